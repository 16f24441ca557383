"""A whole run: spin up, sample, keep checkpoints, and write the means."""

from __future__ import annotations

import shlex
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.files import check_writable, located
from .._support.netcdf import write_netcdf
from .._support.terminal import progress
from .._support.types import PathLike
from .configuration import DAY, Gyre, Schedule
from .output import means
from .snapshots import Snapshots
from .state import State, begin, load_checkpoint, save_checkpoint

DAYS_BETWEEN_ENERGY_RECORDS = 20
STEPS_BETWEEN_CHECKS = 100
# Third-order Adams–Bashforth is stable to 0.72 in a uniform flow. A thin jet can pass that for a while.
RUNAWAY_COURANT_NUMBER = 2.0


def simulate(
    gyre: Gyre,
    schedule: Schedule,
    output: PathLike | None = None,
    *,
    start_from: PathLike | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_minutes: float = 5.0,
    resume: bool = False,
    snapshots: PathLike | None = None,
    compact: bool = False,
) -> xr.Dataset:
    """Run ``gyre`` and return its means, which are also written to ``output`` if that is given.

    A ``checkpoint`` that is named also receives the final state. Otherwise one is kept beside ``output``
    until the means are safe. The other arguments are the options of ``adjointdiag simulate``.
    """
    if not checkpoint_minutes >= 0:
        raise InputError(f"--checkpoint-minutes cannot be {checkpoint_minutes:g}. Give 0 or more.")
    temporary = located(f"{output}.checkpoint") if output is not None and checkpoint is None else None
    checkpoint = located(checkpoint) if checkpoint else temporary
    outputs = {"means": output, "checkpoint": checkpoint, "snapshots": snapshots}
    _check_outputs({kind: path for kind, path in outputs.items() if path is not None}, start_from)
    state = _initial_state(gyre, schedule, start_from, checkpoint, resume)
    spin_up, stride, samples = schedule.in_steps(gyre.time_step)
    history = "\n".join([*state.ancestry, _command(state, output, compact)])
    stream = None if snapshots is None else Snapshots(snapshots, state)

    last_step, saved_at = spin_up + stride * samples, time.monotonic()
    try:
        with progress(last_step) as update:
            for step in _advance(state, spin_up, stride, last_step, checkpoint):
                sample, remainder = divmod(step - spin_up - stride, stride)
                if sample >= 0 and remainder == 0:
                    block = sample * len(state.averages.counts) // samples
                    state.averages.add(block, state.model.q, state.model.psi)
                    if stream:
                        stream.add(sample)
                update(step, f"day {state.day:.0f}, {'averaging' if step > spin_up else 'spinning up'}")
                due = time.monotonic() - saved_at >= 60 * checkpoint_minutes
                if checkpoint is not None and (due or (step == last_step and not temporary)):
                    save_checkpoint(state, checkpoint, history)
                    saved_at = time.monotonic()
    except KeyboardInterrupt as interrupt:
        if checkpoint is not None and Path(checkpoint).exists():
            interrupt.add_note(f"add --resume to the same command to go on from {checkpoint}.")
        raise

    dataset = means(state, history, compact=compact)
    if output is not None:
        write_netcdf(dataset, output)
    if stream:
        stream.finish()
    if temporary:
        temporary.unlink(missing_ok=True)
    return dataset


def _advance(
    state: State, spin_up: int, stride: int, last: int, checkpoint: PathLike | None
) -> Iterator[int]:
    """Step to the end. Yield the count of steps at each sample and now and then between, if all is well."""
    model = state.model
    record = max(1, round(DAYS_BETWEEN_ENERGY_RECORDS * DAY / model.gyre.time_step))
    while model.steps < last:
        to_sample = spin_up + stride * (max(0, model.steps - spin_up) // stride + 1) - model.steps
        with np.errstate(all="ignore"):
            model.advance(min(to_sample, record - model.steps % record, STEPS_BETWEEN_CHECKS))
            if not model.courant_number() < RUNAWAY_COURANT_NUMBER:
                raise InputError(_blow_up_advice(state, checkpoint))
        if model.steps % record == 0 or model.steps == last:
            state.energy.append((state.day, model.energy()))
        yield model.steps


def _blow_up_advice(state: State, checkpoint: PathLike | None) -> str:
    gyre = state.model.gyre
    advice = (
        f"the model blew up before day {np.ceil(state.day):.0f}. Try --time-step {gyre.time_step / 2:g}, "
        f"or a --viscosity above {gyre.viscosity:g}."
    )
    if checkpoint is not None and Path(checkpoint).exists():
        advice += f" The last good state is kept: give a new output, and --start-from {checkpoint}."
    return advice


def _check_outputs(outputs: dict[str, PathLike], start_from: PathLike | None) -> None:
    if len({located(path).resolve() for path in outputs.values()}) < len(outputs):
        raise InputError("the means, the checkpoint and the snapshots share a file. Give each its own name.")
    for kind, path in outputs.items():
        check_writable(path, kind, [] if start_from is None else [start_from])


def _initial_state(
    gyre: Gyre, schedule: Schedule, start_from: PathLike | None, checkpoint: PathLike | None, resume: bool
) -> State:
    saved = checkpoint is not None and Path(checkpoint).exists()
    if saved and not resume:
        raise InputError(f"{checkpoint} holds an earlier run. Add --resume to go on with it, or delete it.")
    if resume and not saved:
        raise InputError(f"there is no checkpoint {checkpoint} to resume. Leave out --resume to begin again.")
    try:
        if resume and checkpoint is not None:
            return load_checkpoint(checkpoint, gyre, schedule)
        return begin(gyre, schedule, start_from)
    except MemoryError as error:
        raise InputError("this run does not fit in memory. Lower --cells or --blocks.") from error


def _command(state: State, output: PathLike | None, compact: bool) -> str:
    """Return the command that repeats this run, with every default spelt out and no folder named."""
    gyre, schedule = state.model.gyre, state.schedule
    options = {
        "--cells": gyre.cells,
        "--viscosity": gyre.viscosity,
        "--time-step": gyre.time_step,
        "--spin-up": schedule.spin_up,
        "--days": schedule.days,
        "--sample-days": schedule.sample_days,
    }
    words = ["adjointdiag", "simulate", gyre.name]
    for option, value in options.items():
        words += [option, str(value).removesuffix(".0")]
    if schedule.blocks:
        words += ["--blocks", str(schedule.blocks)]
    if state.parent:
        words += ["--start-from", state.parent]
    if compact:
        words.append("--compact")
    return shlex.join([*words, "-o", "means.nc" if output is None else Path(output).name])
