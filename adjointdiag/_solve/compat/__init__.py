"""The only importer of UFL, pyadjoint, moola and DOLFIN, with every workaround that they need.

The first three come from PyPI. DOLFIN does not, and only ``elements`` imports it.
"""

import importlib
import importlib.metadata
import importlib.util
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._support.errors import StackError

INSTALL_DOLFIN = (
    "To install it on Debian: sudo apt-get install python3-dolfin g++\n"
    "Then install adjointdiag into: /usr/bin/python3 -m venv --system-site-packages FOLDER"
)


def has_dolfin() -> bool:
    """Tell whether DOLFIN is installed, without importing it, which starts MPI."""
    return importlib.util.find_spec("dolfin") is not None


def _ufl_name() -> str:
    """Name the UFL that DOLFIN is built on: "ufl" in Debian 12, and "ufl_legacy" later."""
    spec = importlib.util.find_spec("dolfin")
    source = Path(spec.origin).read_text(errors="replace") if spec and spec.origin else ""
    return "ufl" if "from ufl import" in source else "ufl_legacy"


@contextmanager
def _standing_in(modules: dict[str, Any]) -> Iterator[None]:
    """Lend these modules to an import, where no module of that name is loaded."""
    lent = {name: module for name, module in modules.items() if name not in sys.modules}
    sys.modules.update(lent)
    try:
        yield
    finally:
        for name in lent:
            del sys.modules[name]


class _OnFirstUse:
    """DOLFIN, for those parts of moola that a user's own program may call."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(".elements", __name__).dolfin, name)


try:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # UFL uses things long deprecated
        _UFL = _ufl_name()
        # It asks pkg_resources for its own version, and Python no longer comes with that.
        _versions = types.SimpleNamespace(get_distribution=importlib.metadata.distribution)
        with _standing_in({"pkg_resources": _versions}):
            ufl: Any = importlib.import_module(_UFL)
        # Libraries such as hIPPYlib try this name first, and pip's copy is not the one that DOLFIN knows.
        sys.modules.setdefault("ufl_legacy", ufl)
        for _part in ("algorithms.apply_algebra_lowering", "algorithms.apply_derivatives", "corealg.map_dag"):
            importlib.import_module(f"{_UFL}.{_part}")
        import pyadjoint

        # moola imports IPython and DOLFIN for parts that we never call, and knows UFL by one name only.
        _unused = {"IPython": types.SimpleNamespace(embed=None), "dolfin": _OnFirstUse()}
        with _standing_in(_unused | {"ufl": ufl, "ufl.form": sys.modules[f"{_UFL}.form"]}):
            import moola
except ImportError as error:
    raise StackError(f"{error}. Install adjointdiag again with pip.") from error

# moola's Newton-CG prints a debugging line at every inner iteration.
moola.algorithms.newton_cg.print = lambda *_: None

LOCK = threading.RLock()
"""DOLFIN and pyadjoint keep global state, so the threads of one process take turns."""


@contextmanager
def recording(tape: Any) -> Iterator[None]:
    """Annotate onto ``tape``, and leave the caller's own tape and annotation as they were."""
    previous, annotating = pyadjoint.get_working_tape(), pyadjoint.annotate_tape()
    pyadjoint.set_working_tape(tape)
    if not annotating:
        pyadjoint.continue_annotation()
    try:
        yield
    finally:
        if not annotating:
            pyadjoint.pause_annotation()
        # With no tape to go back to, pyadjoint would keep ours, and anyone could then clear it.
        pyadjoint.set_working_tape(pyadjoint.Tape() if previous is None else previous)


compile_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call ``listener`` whenever a form is not in the cache and has to be compiled."""
    compile_listeners.append(listener)
    try:
        yield
    finally:
        compile_listeners.remove(listener)
