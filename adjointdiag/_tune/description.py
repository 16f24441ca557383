"""Say what `bias`, `predict` and `tune` would make of an input, for `inspect`."""

from .._input.files import Data
from .._input.needs import Obstacle
from .._input.options import ReadOptions
from .._input.seawater import kinds_of
from .._support.errors import InputError
from .coarse_model import CoarseModel
from .run import Run

Work = dict[str, tuple[str, list[Obstacle]]]


def describe_run(data: Data, reading: ReadOptions) -> tuple[Work, dict[str, list[str]]]:
    """Return whether each command can take it as its run, and under headings what they would use."""
    try:
        run = Run.read(data, reading)
    except InputError as error:
        return dict.fromkeys(("bias", "predict, tune"), ("no", [Obstacle.of(error)])), {}
    kinds = kinds_of(run.ocean)
    used = [f"{spec} is the {kinds[name]} {name}." for name, (spec, _) in run.ocean.seawater.items()]
    sections = {"As a run": [*used, f"It is averaged over {run.period}."]}
    try:
        settings = CoarseModel.of(run, {}).settings
    except InputError as error:
        return {"bias": ("yes", []), "predict, tune": ("no", [Obstacle.of(error)])}, sections
    sections["Its settings"] = [*settings.lines, *settings.assumptions, *settings.doubts]
    return {"bias": ("yes", []), "predict, tune": ("yes", [])}, sections
