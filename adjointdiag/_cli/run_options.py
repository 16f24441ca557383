"""What ``bias``, ``predict`` and ``tune`` share."""

import argparse

from . import input_options


def add(parser: argparse.ArgumentParser, runs: str, *, needs_target: bool = True) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN", help=runs)
    parser.add_argument(
        "--target",
        nargs="+",
        action="extend",
        required=needs_target,
        metavar="DATA",
        help="an eddying run or a climatology, on any grid and depths",
    )
    parser.add_argument(
        "--last",
        metavar="TIME",
        help="the time to average, as in 10years (default: the run's last year, or its last mean if longer)",
    )
    parser.add_argument(
        "--target-last",
        metavar="TIME",
        help="the same for the target (default: all its whole years, or its last span if it drifts)",
    )
    parser.add_argument(
        "--transport",
        action="append",
        metavar="NAME=VALUE+-ERROR",
        help="the goal for amoc, drake, throughflow or a section in Sv, or atlantic-heat in PW; repeatable",
    )
    parser.add_argument(
        "--section",
        action="append",
        metavar="NAME=X0,Y0,X1,Y1[,DEPTH]",
        help="a transport of your own, northward or eastward; repeatable",
    )
    parser.add_argument(
        "--weight", metavar="FILE", help="how much the misfit counts, on the run's grid; --region says where"
    )
    group = parser.add_argument_group("reading the target", "Each is repeatable.")
    for flag, metavar, meaning in (
        ("var", "ROLE=NAME", "as --var, as in temperature=t_mn"),
        ("units", "NAME=UNITS", "as --units"),
        ("kind", "TRACER=KIND", "as in temperature=in-situ or salinity=absolute, if it does not say"),
    ):
        group.add_argument(f"--target-{flag}", action="append", metavar=metavar, help=meaning)
    input_options.add_reading(parser, "reading the run")


def add_linear_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--physics",
        action="append",
        metavar="NAME=VALUE",
        help="a setting of the run that its files lack, as in viscosity=1e3 or kappa_gm=FILE; repeatable",
    )
    parser.add_argument(
        "--lump",
        type=int,
        metavar="N",
        help="solve the linear model on lumps of N × N columns (default: 1, unless the grid is large)",
    )
