"""What a closure and a norm need and how they behave, found by calling them on a mesh of a few cells."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..._plugins import VARIES, Closure, FieldName, Norm, are_controls, axes, is_field, is_shared
from ..._support.errors import InputError
from ..._support.types import Array
from ..compat import ufl
from ..mesh.cells import Cells
from ..mesh.mesh import Mesh
from ..mesh.observations import Level
from .expressions import degrees
from .forms import ClosureForm, NormForm, Variables, blaming
from .operators import Space


def space_on(mesh: Mesh) -> Space:
    """Return the space for a mesh. DOLFIN is imported only for one that needs it."""
    if isinstance(mesh, Cells):
        from .volumes import CellSpace

        return CellSpace(mesh)
    from .elements import ElementSpace

    return ElementSpace(mesh)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Signature:
    closure_fields: tuple[FieldName, ...]
    norm_fields: tuple[FieldName, ...]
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
    normalised: tuple[int, ...]
    """The numbers whose size another control could make up for, as in a map times a profile."""
    digest: str
    """Changes when either formula does, or a number in it."""

    @classmethod
    def of(cls, closure: Closure, norm: Norm, lacks: Callable[[FieldName], str], mesh: Mesh) -> "Signature":
        """Try the plugins, and report every fault in them and every variable that they lack.

        ``lacks`` gives the remedy for a field that cannot be read, and is empty for one that can.
        """
        check_controls(closure)
        space, ones = space_on(mesh), np.ones(mesh.size)

        available = set()

        def ask(name: str) -> bool:
            if not lacks(name):
                available.add(name)
            return name in available

        variables = Variables(ask, lambda name: ones)
        kappa = ClosureForm(closure, space, Level(mesh, mesh.active, ones[None], ones[None]), variables)
        distance = NormForm(norm, space, variables)
        for kind, plugin, fields in (("closure", closure, kappa.fields), ("norm", norm, distance.fields)):
            if missing := list(filter(lacks, fields.read)):
                what = ", ".join(repr(name) if isinstance(name, str) else str(name) for name in missing)
                remedies = " ".join(dict.fromkeys(map(lacks, missing)))
                raise InputError(f"the {kind} {plugin.name} needs {what}, which the input lacks. {remedies}")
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
            normalised=_normalised(closure, space, ask),
            digest=_digest(closure, kappa, norm, distance),
        )


def _normalised(closure: Closure, space: Space, has: Callable[[str], bool]) -> tuple[int, ...]:
    """Find the profiles to normalise, which would grow for ever as smoothing shrank their map.

    A number p can stand in for a control m if (∂κ/∂p)/(∂κ/∂m) is f(p) g(m), whatever the fields are.
    """
    controls, mesh, generator = closure.controls, space.mesh, np.random.default_rng(0)
    pairs = [
        (p, m)
        for p, m in permutations(range(len(controls)), 2)
        if not is_field(controls[p]) and (is_shared(controls[p]) or is_shared(controls[m]))
    ]
    if not pairs:
        return ()
    level = Level(mesh, mesh.active, *generator.uniform(1, 2, (2, 1, mesh.size)))
    form = ClosureForm(closure, space, level, Variables(has, lambda name: generator.uniform(1, 2, mesh.size)))
    usual, units = np.array([control.initial or 1.0 for control in controls]), np.eye(len(controls))

    def kappa(factors: Array) -> Array:
        for function, value in zip(form.controls, usual * factors, strict=True):
            space.assign(function, np.full(mesh.size, value))
        return form.nodal_kappa()

    def ratio(p: int, m: int, factors: Array) -> Array:
        by_p, by_m = (kappa(factors + 1e-4 * units[k]) - kappa(factors - 1e-4 * units[k]) for k in (p, m))
        return by_p / by_m

    found: list[int] = []
    for p, m in sorted(pairs, key=lambda pair: axes(controls[pair[0]]) != "z"):
        with np.errstate(all="ignore"):
            corners = np.array(
                [ratio(p, m, 1 + a * units[p] + b * units[m]) for a in (0, 0.5) for b in (0, 0.5)]
            )
            uniform = np.allclose(corners / corners[:, :1], 1.0, rtol=1e-4)
            separable = np.allclose(corners[0] * corners[3] / (corners[1] * corners[2]), 1.0, rtol=1e-4)
        if uniform and separable and not {p, m} & {*found}:
            found.append(p)
    return tuple(found)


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
    if not (controls and are_controls(controls)):
        raise InputError(f"{closure.name}.controls must be a tuple of ad.Control, not {controls!r}.")
    names = [control.name for control in controls]
    if len(set(names)) < len(names) or not all(str(name).isidentifier() for name in names):
        raise InputError(f"the controls of {closure.name} need distinct names, each one word: {names}.")
    if any(name == "rms" or name.endswith("standard_error") for name in names):
        raise InputError(f"a control of {closure.name} has the name of a statistic. Rename it: {names}.")
    for control in controls:
        if control.varies not in (None, *VARIES) or (control.scalar and is_field(control)):
            raise InputError(
                f"{control.name} in {closure.name} must vary in one of {', '.join(map(repr, VARIES))}, and "
                f"a scalar only in 'z' or 'none'; not in {control.varies!r}."
            )
    if not all(0 < control.weight < np.inf for control in controls):
        raise InputError(f"the weights of the controls of {closure.name} must be positive.")
    if closure.roughness_of not in ("kappa", "xi", None):
        raise InputError(
            f"{closure.name}.roughness_of must be 'kappa' or 'xi', not {closure.roughness_of!r}."
        )
