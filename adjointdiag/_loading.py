"""Find a closure or a norm from its name: the same on the command line, in Python and in a result."""

import importlib
import inspect
import re
import sys
import types
from pathlib import Path
from typing import Any

from ._plugins import Closure, Norm
from ._support.errors import InputError
from ._support.files import located

CLOSURES: dict[str, tuple[str, dict[str, Any]]] = {
    "gen": ("GEN", {}),
    "pos": ("POS", {}),
    "mixing-length": ("MixingLength", {}),
    "time-scale": ("TimeScale", {}),
    "constant": ("Constant", {}),
    "skew": ("Skew", {}),
    "anisotropic": ("Anisotropic", {}),
    "tensor": ("Tensor", {}),
    "positive-tensor": ("Tensor", {"positive": True}),
    "gm": ("GM", {}),
}
NORMS = {"l2": "L2", "h1": "H10", "h-1": "Hminus1"}
SCHEMES: dict[str, tuple[str, dict[str, Any]]] = {
    "visbeck": ("Visbeck", {}),
    "n2": ("StratificationScaling", {}),
    "ebt": ("EquivalentBarotropic", {}),
    "geometric-integrated": ("IntegratedGEOMETRIC", {}),
    "geometric": ("GEOMETRIC", {}),
    "geometric-field": ("GEOMETRIC", {"constant": False}),
}
_ALIASES = {"sqrte": "mixinglength", "e": "timescale", "tensorpos": "positivetensor"}
_ALIASES |= {"n²": "n2", "n2scaling": "n2", "stratificationscaling": "n2", "equivalentbarotropic": "ebt"}
_ALIASES |= {"integratedgeometric": "geometricintegrated"}


def closure(name: Closure | str | None) -> Closure:
    """Load a built-in name, MODULE:CLASS or FILE.py:CLASS, alone or as ``gm-NAME`` or ``GM(NAME)``.

    Case, hyphens and spaces do not matter in a built-in name. Anything but a name is passed on as it is.
    """
    from . import closures

    if not isinstance(name, str):
        return closures.GEN() if name is None else name
    key = _ALIASES.get(_letters(name), _letters(name))
    for known, (kind, options) in (CLOSURES | SCHEMES).items():
        if key == _letters(known):
            return getattr(closures, kind)(**options)
    inner = re.fullmatch(r"gm-(.+)|gm\((.+)\)", name.strip(), re.IGNORECASE)
    if inner and not Path(name.rpartition(":")[0]).is_file():
        return closures.GM(closure(inner[1] or inner[2]))
    return _plugin(name, Closure, [*CLOSURES, "gm-pos", *(f"gm-{name}" for name in SCHEMES)])


def norm(name: Norm | str | None) -> Norm:
    from . import norms

    if not isinstance(name, str):
        return norms.L2() if name is None else name
    kind = (NORMS | {kind.lower(): kind for kind in NORMS.values()}).get(name.strip().lower())
    return getattr(norms, kind)() if kind else _plugin(name, Norm, list(NORMS))


def _letters(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.lower())


def _plugin(name: str, base: Any, built_in: list[str]) -> Any:
    kind = base.__name__.lower()
    place, _, attribute = name.rpartition(":")
    if not place:
        raise InputError(
            f"there is no {kind} {name!r}. Use {', '.join(built_in)}, MODULE:CLASS or FILE.py:CLASS."
        )
    try:
        members = _members(place)
        found = members.get(attribute)
        plugin = found() if inspect.isclass(found) and issubclass(found, base) else found
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {kind} {name}: {type(error).__name__}: {error}") from error
    if not isinstance(plugin, base):
        others = [key for key, value in members.items() if inspect.isclass(value) and issubclass(value, base)]
        raise InputError(
            f"{place} has no subclass or instance of ad.{base.__name__} called {attribute!r}. "
            f"It has: {', '.join(others) or 'none'}."
        )
    return plugin


def _members(place: str) -> dict[str, Any]:
    """Import a plugin's module. Modules are also looked for beside a file, and in the working folder."""
    path = located(place)
    is_file = place.endswith(".py")
    folders = [path.resolve().parent, Path.cwd()] if is_file else [Path.cwd()]
    sys.path.extend(str(folder) for folder in folders if str(folder) not in sys.path)
    if not is_file:
        return vars(importlib.import_module(place))
    # Under a name of its own, so that a file called closures.py or random.py displaces no other module.
    module = types.ModuleType(f"plugin_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    return vars(module)
