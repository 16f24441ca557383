"""The only module that imports DOLFIN, UFL, pyadjoint and moola, with every workaround that they need."""

import fcntl
import importlib
import logging
import os
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from ._errors import StackError

# DOLFIN starts MPI on import. Left alone, Open MPI then forks a daemon and probes the network, which
# takes most of a second and serves no process that was not started by a launcher.
_LAUNCHED = any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"))
_ALONE = (
    {}
    if _LAUNCHED
    else {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
)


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


try:
    with warnings.catch_warnings(), mock.patch.dict(os.environ, _ALONE | dict(os.environ)):
        warnings.simplefilter("ignore")  # FFC uses pkg_resources and other things long deprecated
        if "dolfin" not in sys.modules:
            import petsc4py
            from mpi4py import MPI

            # Each rank works alone. PETSc would otherwise wait at its start for all the others.
            petsc4py.init(["adjointdiag", "-no_signal_handler"], comm=MPI.COMM_SELF)
        import dolfin
        from petsc4py import PETSc  # noqa: F401
except (ImportError, RuntimeError) as error:
    raise StackError(
        f"DOLFIN cannot be imported ({error}). Install the distribution's python3-dolfin, and make the "
        "environment with '/usr/bin/python3 -m venv --system-site-packages'. 'adjointdiag doctor' says more."
    ) from error

# Debian 12's DOLFIN is built on "ufl" and Debian 13's on "ufl_legacy". Ask it which.
_UFL = dolfin.grad.__module__.partition(".")[0]
ufl: Any = importlib.import_module(_UFL)
for _part in ("algorithms.apply_algebra_lowering", "algorithms.apply_derivatives", "corealg.map_dag"):
    importlib.import_module(f"{_UFL}.{_part}")

try:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pyadjoint

        # moola imports IPython without declaring or using it, and knows UFL by one name only.
        _ipython = types.SimpleNamespace(embed=None)
        with _standing_in({"IPython": _ipython, "ufl": ufl, "ufl.form": sys.modules[f"{_UFL}.form"]}):
            import moola
except ImportError as error:
    raise StackError(f"{error}. Run scripts/setup, or install adjointdiag again with pip.") from error

# moola's Newton-CG prints a debugging line at every inner iteration.
moola.algorithms.newton_cg.print = lambda *_: None

LOCK = threading.RLock()
"""DOLFIN and pyadjoint keep global state, so the threads of one process take turns."""


def dolfin_adjoint() -> Any:
    """The stock annotation. It is slow to import, and replaces the working tape when it is."""
    tape = pyadjoint.get_working_tape()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        module = importlib.import_module("dolfin_adjoint")
    if tape is not None:
        pyadjoint.set_working_tape(tape)
    return module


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
        if previous is not None:
            pyadjoint.set_working_tape(previous)


_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call ``listener`` whenever a form is not in the cache and has to be compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _hush(record: logging.LogRecord) -> bool:
    """FFC announces each compilation on standard output. Tell the listeners in place of the terminal."""
    if "just-in-time" in str(record.msg):
        for listener in _listeners:
            listener()
    return record.levelno >= logging.ERROR


for _name in ("FFC", "UFL", "UFL_LEGACY"):
    logging.getLogger(_name).addFilter(_hush)


_has_turn = False


@contextmanager
def compiling() -> Iterator[None]:
    """Take turns at the form cache, so that parallel workers compile each form once and read it whole."""
    import dijitso

    global _has_turn
    if _has_turn:
        yield
        return
    folder = Path(dijitso.validate_params({})["cache"]["cache_dir"])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "adjointdiag.lock").open("a")
    except OSError as error:
        raise StackError(
            f"cannot write DOLFIN's form cache {folder}: {error.strerror}. "
            "Set DIJITSO_CACHE_DIR to a writable folder."
        ) from error
    with lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        with suppress(OSError):  # some cluster file systems have no locks; dijitso's renames are still atomic
            fcntl.flock(lock, fcntl.LOCK_EX)
        _has_turn = True
        try:
            yield
        finally:
            _has_turn = False


def compiled(form: Any) -> Any:
    """A UFL form ready to assemble many times."""
    with compiling():
        ready = dolfin.Form(form)
    ready._integrals = form.integrals()  # Debian 13's assemble reads this, even from a compiled form
    return ready


def function_space(mesh: Any, element: Any, constraint: Any = None) -> Any:
    """Numbered as the mesh is: DOLFIN's renumbering is slow, and of no use to our solvers."""
    reorder = dolfin.parameters["reorder_dofs_serial"]
    dolfin.parameters["reorder_dofs_serial"] = False
    try:
        with compiling():
            return dolfin.FunctionSpace(mesh, element, constrained_domain=constraint)
    finally:
        dolfin.parameters["reorder_dofs_serial"] = reorder
