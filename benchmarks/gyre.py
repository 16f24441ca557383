"""The cost of the gyre model in CPU time, and its stability, from the eddying state of the shipped runs."""

import argparse
import time
from pathlib import Path

from adjointdiag._gyre import PRESETS, Schedule, preset
from adjointdiag._gyre.configuration import DAY
from adjointdiag._gyre.state import begin
from adjointdiag.data import THREE_LAYER

STARTS = {"three-layer": THREE_LAYER, "five-layer": Path(__file__).parents[1] / "cases/data/five_layer.nc"}


def measure(name: str, cells: int, days: int) -> str:
    """One row of the table. The full run is the default one, which is the paper's: 25 000 days."""
    gyre, schedule = preset(name, cells), Schedule()
    state = begin(gyre, schedule, STARTS[name])
    model, stepping, sampling, courant = state.model, 0.0, 0.0, 0.0
    model.advance()  # compiles the kernels
    energy = model.energy()
    for _ in range(days):
        start = time.process_time()
        model.advance(round(DAY / gyre.time_step))
        stepped = time.process_time()
        state.averages.add(0, model.q, model.psi)
        stepping += (stepped - start) / days
        sampling += (time.process_time() - stepped) / days
        courant = max(model.courant_number(), courant)
    hours = (stepping * (schedule.spin_up + schedule.days) + sampling * schedule.days) / 3600
    return (
        f"| {name} | {cells} | {gyre.viscosity:g} | {gyre.time_step:g} | {stepping:.3f} | {sampling:.3f} "
        f"| {hours:.1f} | {courant:.2f} | {100 * (model.energy() / energy - 1):+.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=20, help="model days of each run (default 20)")
    days = parser.parse_args().days
    print(
        "| gyre | cells | ν, m²/s | Δt, s | s for each day | s for each sample | hours for a full run "
        "| largest Courant number | change in energy, % |\n" + "|---" * 9 + "|"
    )
    for name, published in PRESETS.items():
        for cells in (256, published.cells):
            print(measure(name, cells, days), flush=True)


if __name__ == "__main__":
    main()
