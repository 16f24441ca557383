"""Run the quasi-geostrophic double gyre, and write the time means that `invert` reads."""

import argparse

from .._support.terminal import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("gyre", choices=("three-layer", "five-layer"))
    parser.add_argument("-o", "--output", required=True, metavar="MEANS.nc")

    add = parser.add_argument_group("the model").add_argument
    add("--cells", type=int, default=256, metavar="N", help="cells along each side (default 256: 15 km)")
    add("--viscosity", type=float, metavar="NU", help="in m2/s (default: enough for the cells)")
    add("--time-step", type=float, metavar="SECONDS", help="(default: short enough for the cells)")
    add("--start-from", metavar="FILE", help="the means or checkpoint of a run on any grid (default: rest)")

    add = parser.add_argument_group("the averages").add_argument
    add("--spin-up", type=float, default=20000.0, metavar="DAYS", help="days before them (default 20000)")
    add("--days", type=float, default=5000.0, help="days that they cover (default 5000)")
    add("--sample-days", type=float, default=1.0, metavar="DAYS", help="days between samples (default 1)")
    add("--blocks", type=int, default=0, metavar="N", help="also keep those of N consecutive blocks of time")
    add("--snapshots", metavar="FILE", help="also write u, v, q and psi at every sample")
    add("--compact", action="store_true", help="round away digits that the inversion cannot feel")

    add = parser.add_argument_group("checkpoints").add_argument
    add("--checkpoint", metavar="FILE", help="keep it here (default: MEANS.nc.checkpoint, until the end)")
    add("--checkpoint-minutes", type=float, default=5.0, metavar="M", help="time between them (default 5)")
    add("--resume", action="store_true", help="go on from the checkpoint, bit for bit")


def run(arguments: argparse.Namespace) -> None:
    from .._gyre import Schedule, preset, simulate

    means = simulate(
        preset(arguments.gyre, arguments.cells, viscosity=arguments.viscosity, time_step=arguments.time_step),
        Schedule(arguments.spin_up, arguments.days, arguments.sample_days, arguments.blocks),
        arguments.output,
        start_from=arguments.start_from,
        checkpoint=arguments.checkpoint,
        checkpoint_minutes=arguments.checkpoint_minutes,
        resume=arguments.resume,
        snapshots=arguments.snapshots,
        compact=arguments.compact,
    )
    print(printable(f"Wrote {arguments.output}: {means.title} of {means.averaging_days:g} days."))
