"""DOLFIN and dolfin-adjoint, which the paper's finite elements and the stock tape need."""

import fcntl
import importlib
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from unittest import mock

from ..._support.errors import StackError
from . import INSTALL_DOLFIN, compile_listeners, has_dolfin, pyadjoint

_PATIENCE = 20.0  # seconds; compiling one form takes a few

# DOLFIN starts MPI on import. Left alone, Open MPI then forks a daemon, probes the network and makes a
# session folder. That serves no process that a launcher did not start, and several race for the folder.
_LAUNCHED = any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"))
_ALONE = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_orte_create_session_dirs": "0",
}

try:
    with (
        warnings.catch_warnings(),
        mock.patch.dict(os.environ, ({} if _LAUNCHED else _ALONE) | dict(os.environ)),
    ):
        warnings.simplefilter("ignore")  # FFC uses pkg_resources and other things long deprecated
        if "dolfin" not in sys.modules:
            import petsc4py
            from mpi4py import MPI

            # Each rank works alone. PETSc would otherwise wait at its start for all the others.
            petsc4py.init(["adjointdiag", "-no_signal_handler"], comm=MPI.COMM_SELF)
        import dolfin
        from petsc4py import PETSc  # noqa: F401
except (ImportError, RuntimeError, ValueError) as error:
    _fault = f"cannot be imported ({error})" if has_dolfin() else "is not installed"
    raise StackError(
        f"this fit uses the paper's finite elements, and their library DOLFIN {_fault}.\n"
        f"To do without it, add --boundary no-flux, and leave out --tape stock.\n{INSTALL_DOLFIN}"
    ) from error


def dolfin_adjoint() -> Any:
    """Import the stock annotation. That is slow, and replaces the working tape."""
    tape = pyadjoint.get_working_tape()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        module = importlib.import_module("dolfin_adjoint")
    if tape is not None:
        pyadjoint.set_working_tape(tape)
    return module


def _hush(record: logging.LogRecord) -> bool:
    """Pass FFC's announcement of a compilation to the listeners, in place of the terminal."""
    if "just-in-time" in str(record.msg):
        for listener in compile_listeners:
            listener()
    return record.levelno >= logging.ERROR


for _name in ("FFC", "UFL", "UFL_LEGACY"):
    logging.getLogger(_name).addFilter(_hush)


_has_turn = False


@contextmanager
def compiling() -> Iterator[None]:
    """Take turns at the form cache, so that parallel workers compile each form once."""
    import dijitso

    global _has_turn
    if _has_turn:
        yield
        return
    folder = Path(dijitso.validate_params({})["cache"]["cache_dir"])
    try:
        lock = _turn(folder / "adjointdiag.lock")
    except OSError as error:
        raise StackError(
            f"cannot write DOLFIN's form cache {folder}: {error.strerror}. "
            "Set DIJITSO_CACHE_DIR to a writable folder."
        ) from error
    with lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        _has_turn = True
        try:
            yield
        finally:
            _has_turn = False


def _turn(path: Path) -> IO[str]:
    """Lock that file. A holder that overstays, as a suspended run does, is left with a lock on no file.

    The lock only saves work: dijitso's renames are atomic without it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    while True:
        lock = path.open("a")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with lock:
                if abs(time.time() - os.fstat(lock.fileno()).st_mtime) > _PATIENCE:
                    path.unlink(missing_ok=True)
            time.sleep(0.02)
            continue
        except OSError:  # some cluster file systems have no locks
            return lock
        os.utime(lock.fileno())
        return lock


def compiled(form: Any) -> Any:
    """Compile a UFL form, to assemble it many times."""
    with compiling():
        ready = dolfin.Form(form)
    ready._integrals = form.integrals()  # Debian 13's assemble reads this, even from a compiled form
    return ready


def function_space(mesh: Any, element: Any, constraint: Any = None) -> Any:
    """Make a space that is numbered as the mesh is. DOLFIN's renumbering is slow, and no use to us."""
    reorder = dolfin.parameters["reorder_dofs_serial"]
    dolfin.parameters["reorder_dofs_serial"] = False
    try:
        with compiling():
            return dolfin.FunctionSpace(mesh, element, constrained_domain=constraint)
    finally:
        dolfin.parameters["reorder_dofs_serial"] = reorder
