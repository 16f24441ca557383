"""Predict what another κ would do to a coarse run's mean, without running the model."""

import argparse

from . import run_options


def configure(parser: argparse.ArgumentParser) -> None:
    run_options.add(parser, "the run's folder or files", needs_target=False)
    parser.add_argument(
        "--kappa",
        required=True,
        metavar="VALUE|FILE",
        help="m²/s, a result of invert or tune, or the model's own κ file",
    )
    parser.add_argument("-o", "--output", metavar="STATE.nc")
    parser.add_argument(
        "--coefficient",
        choices=["gm", "redi"],
        type=str.lower,
        help="the one that κ replaces (default: gm, or whichever was tuned)",
    )
    run_options.add_linear_model(parser)


def run(arguments: argparse.Namespace) -> int:
    from .._api.predict import predict

    result = predict(
        arguments.runs,
        arguments.kappa,
        arguments.target,
        coefficient=arguments.coefficient,
        physics=run_options.physics(arguments),
        lump=arguments.lump,
        **run_options.keywords(arguments),
    )
    return run_options.conclude(result, arguments.output)
