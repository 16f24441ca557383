"""Find a closure or a norm from the way that it is named on the command line."""

import importlib
import inspect
import sys
import types
from pathlib import Path
from typing import Any

from ._errors import InputError
from ._files import located
from ._plugins import Closure, Norm

CLOSURES = {
    "gen": "GEN",
    "pos": "POS",
    "sqrt-e": "MixingLength",
    "e": "TimeScale",
    "constant": "Constant",
    "skew": "Skew",
    "anisotropic": "Anisotropic",
}
NORMS = {"l2": "L2", "h1": "H10", "h-1": "Hminus1"}


def closure(name: str) -> Closure:
    """A built-in name, MODULE:CLASS or FILE.py:CLASS. The prefix ``gm-`` puts any of them inside GM."""
    from . import closures

    key = name.strip().lower()
    if key in CLOSURES:
        return getattr(closures, CLOSURES[key])()
    if key == "gm":
        return closures.GM()
    if key in ("gm-geometric", "gm-geometric-field"):
        return closures.GM(closures.GEOMETRIC(constant=key == "gm-geometric"))
    if key.startswith("gm-") and not Path(name.rpartition(":")[0]).is_file():
        return closures.GM(closure(name.strip()[3:]))
    return _plugin(name, Closure, [*CLOSURES, "gm", "gm-pos", "gm-geometric"])


def norm(name: str) -> Norm:
    from . import norms

    key = name.strip().lower()
    return getattr(norms, NORMS[key])() if key in NORMS else _plugin(name, Norm, list(NORMS))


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
    """Modules are also looked for beside a file, and in the working folder."""
    path = located(place)
    is_file = place.endswith(".py")
    folders = [path.resolve().parent] * is_file + [Path.cwd()]
    sys.path.extend(str(folder) for folder in folders if str(folder) not in sys.path)
    if not is_file:
        return vars(importlib.import_module(place))
    # Under a name of its own, so that a file called closures.py or random.py displaces no other module.
    module = types.ModuleType(f"plugin_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    return vars(module)
