"""What a closure and a norm need and how they behave, found by calling them on a mesh of a few cells."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._compat import ufl
from .._mesh.cells import Cells
from .._mesh.mesh import Mesh
from .._mesh.observations import Level
from .._plugins import Closure, Control, Norm
from .._support.errors import InputError
from .expressions import degrees
from .forms import ClosureForm, NormForm, Variables, blaming
from .space import Space


def space_on(mesh: Mesh) -> Space:
    """DOLFIN is imported only for a mesh that needs it."""
    if isinstance(mesh, Cells):
        from .volumes.space import CellSpace

        return CellSpace(mesh)
    from .elements.space import ElementSpace

    return ElementSpace(mesh)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Signature:
    closure_fields: tuple[str, ...]
    norm_fields: tuple[str, ...]
    available: frozenset[str]
    """The names that they asked after and the input has."""
    linear: bool
    """Whether J is quadratic in ξ."""
    even: bool
    """Whether κ(−ξ) = κ(ξ), for a closure with one control."""
    roughness_of_kappa: bool
    nodal: bool
    """Whether κ is a scalar that its values at the nodes describe exactly."""
    tensor: bool
    digest: str
    """Changes when either formula does, or a number in it."""

    @classmethod
    def of(cls, closure: Closure, norm: Norm, has: Callable[[str], bool], mesh: Mesh) -> "Signature":
        """Every fault in a plugin, and every variable that it lacks, is reported from here."""
        check_controls(closure)
        space, ones = space_on(mesh), np.ones(mesh.size)

        available = set()

        def ask(name: str) -> bool:
            available.update([name] if has(name) else [])
            return name in available

        kappa = ClosureForm(
            closure,
            space,
            Level(mesh, mesh.active, ones[None], ones[None]),
            Variables(ask, lambda name: ones),
        )
        distance = NormForm(norm, space, Variables(ask, lambda name: ones))
        for kind, plugin, read in (
            ("closure", closure, kappa.fields.read),
            ("norm", norm, distance.fields.read),
        ):
            if missing := [name for name in read if not ask(name)]:
                raise InputError(
                    f"the {kind} {plugin.name} needs {', '.join(map(repr, missing))}, which the input lacks. "
                    f"Add it, or say which variable it is with --var {missing[0]}=NAME."
                )
        for control, function in zip(closure.controls, kappa.controls, strict=True):
            if degrees(kappa.kappa, [function]) <= {0}:
                raise InputError(
                    f"the closure {closure.name} does not use {control.name}: there is nothing to fit."
                )
        if degrees(distance.density, distance.variables) <= {0, 1}:
            raise InputError(
                f"the norm {norm.name} has no minimum. Its density should grow as the mismatch squared."
            )

        quadratic = degrees(distance.density, distance.variables) == {2} and all(
            degrees(source, distance.variables) == {1} for source, _ in distance.potentials
        )
        alone = len(kappa.controls) == 1 and not kappa.fields.read
        alone &= kappa.fields.mean not in ufl.algorithms.extract_coefficients(kappa.kappa)
        return cls(
            closure_fields=tuple(kappa.fields.read),
            norm_fields=tuple(distance.fields.read),
            available=frozenset(available),
            linear=quadratic and degrees(kappa.kappa, kappa.controls) <= {0, 1},
            even=len(kappa.controls) == 1 and degrees(kappa.kappa, kappa.controls) <= {0, 2},
            roughness_of_kappa=alone if closure.roughness_of is None else closure.roughness_of == "kappa",
            nodal=alone and not kappa.kappa.ufl_shape and degrees(kappa.kappa, kappa.controls) <= {0, 1},
            tensor=bool(kappa.kappa.ufl_shape),
            digest=_digest(closure, kappa, norm, distance),
        )


def _digest(closure: Closure, kappa: ClosureForm, norm: Norm, distance: NormForm) -> str:
    with blaming(closure, "closure"):
        parts = [kappa.load().fingerprint()]
    with blaming(norm, "norm"):
        for density in (distance.density, *(source for source, _ in distance.potentials)):
            parts.append(distance.space.functional(density, distance.variables).fingerprint())
    formulae, numbers = ([item for part in kind for item in part] for kind in zip(*parts, strict=True))
    return hashlib.sha256(repr((formulae, numbers)).encode()).hexdigest()


def check_controls(closure: Closure) -> None:
    controls = closure.controls
    if not (
        isinstance(controls, tuple | list) and controls and all(isinstance(c, Control) for c in controls)
    ):
        raise InputError(f"{closure.name}.controls must be a tuple of ad.Control, not {controls!r}.")
    names = [control.name for control in controls]
    if len(set(names)) < len(names) or not all(str(name).isidentifier() for name in names):
        raise InputError(f"the controls of {closure.name} need distinct names, each one word: {names}.")
    if any(name == "rms" or name.endswith("standard_error") for name in names):
        raise InputError(f"a control of {closure.name} has the name of a statistic. Rename it: {names}.")
    if not all(0 < control.weight < np.inf for control in controls):
        raise InputError(f"the weights of the controls of {closure.name} must be positive.")
    if closure.roughness_of not in ("kappa", "xi", None):
        raise InputError(
            f"{closure.name}.roughness_of must be 'kappa' or 'xi', not {closure.roughness_of!r}."
        )
