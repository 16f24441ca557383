"""The built-in closures: each is a formula for κ in F = −κ∇q̄."""

from dataclasses import dataclass, field

from ._plugins import Closure, Control, Expression, Fields
from ._solve.compat import ufl
from ._support.errors import InputError

__all__ = [
    "GEN",
    "GEOMETRIC",
    "GM",
    "POS",
    "Anisotropic",
    "Constant",
    "EquivalentBarotropic",
    "IntegratedGEOMETRIC",
    "MixingLength",
    "Skew",
    "StratificationScaling",
    "Tensor",
    "TimeScale",
    "Visbeck",
]


_BACKGROUND = "GM_background_K in MITgcm, and KHTH in MOM6"


class GEN(Closure):
    """κ = ξ, of either sign."""

    controls = (Control(units="m2 s-1", setting=_BACKGROUND),)

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return xi


class POS(Closure):
    """κ = ξ², never negative."""

    controls = (Control(units="m s-0.5"),)

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return xi**2


class MixingLength(Closure):
    """κ = √E ξ, where E is the eddy energy and ξ a length."""

    controls = (Control(units="m"),)

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return ufl.sqrt(fields["eddy_energy"]) * xi


class TimeScale(Closure):
    """κ = E ξ, where E is the eddy energy and ξ a time."""

    controls = (Control(units="s"),)

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return fields["eddy_energy"] * xi


class Constant(GEN):
    """κ is one number for each level."""

    controls = (Control(units="m2 s-1", scalar=True, setting=_BACKGROUND),)


class Skew(Closure):
    """F = −κ∇q̄ − σ ẑ×∇q̄, with two fields. Any function of q̄ can be added to σ unseen."""

    controls = (Control("kappa", units="m2 s-1"), Control("sigma", units="m2 s-1"))

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        kappa, sigma = xi
        return ufl.as_matrix([[kappa, -sigma], [sigma, kappa]])


@dataclass(frozen=True)
class Anisotropic(Closure):
    """A tensor with one κ along the mean flow and another across it.

    The flow comes from ``psi``, or else from ``u`` and ``v``. Where it is slower than ``min_speed``
    (m s⁻¹) it has no direction to speak of, and the tensor tends to the isotropic ``across``.
    """

    min_speed: float = 1e-4
    controls = (Control("across", units="m2 s-1"), Control("along", units="m2 s-1"))

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        across, along = xi
        flow = (
            ufl.perp(ufl.grad(fields["psi"]))
            if "psi" in fields
            else ufl.as_vector([fields["u"], fields["v"]])
        )
        direction = ufl.outer(flow, flow) / (ufl.dot(flow, flow) + self.min_speed**2)
        return across * ufl.Identity(2) + (along - across) * direction


@dataclass(frozen=True, kw_only=True)
class Tensor(Closure):
    """F = −K∇q̄, with four fields. It takes several tracers to determine them.

    If ``positive``, K = S² + σ ẑ× for a symmetric S, so its symmetric part cannot be negative.
    """

    positive: bool = False

    def __post_init__(self) -> None:
        if self.positive:  # S starts isotropic, at a size that is searched for
            starts = {"isotropic": None, "stretch": 0.0, "shear": 0.0, "twist": 0.0}
            controls = [Control(name, units="m s-0.5", initial=start) for name, start in starts.items()]
        else:
            controls = [Control(name, units="m2 s-1") for name in ("xx", "xy", "yx", "yy")]
        object.__setattr__(self, "controls", tuple(controls))

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        if not self.positive:
            return ufl.as_matrix([xi[:2], xi[2:]])
        isotropic, stretch, shear, twist = xi
        root = ufl.as_matrix([[isotropic + stretch, shear], [shear, isotropic - stretch]])
        return root * root + 2 * isotropic * twist * ufl.as_matrix([[0, -1], [1, 0]])

    @property
    def name(self) -> str:
        return "PositiveTensor" if self.positive else "Tensor"


@dataclass(frozen=True, kw_only=True)
class GEOMETRIC(Closure):
    """κ = α E N/M² (Marshall, Maddison and Berloff 2012), for use as ``GM(GEOMETRIC())``.

    M² is |∇b̄|. Between quasi-geostrophic layers a distance w apart, with coupling c = f₀²/g′,
    N/M² = √(w/c) / |∇(ψ̄ₖ − ψ̄ₖ₊₁)|. α is one number for each interface, or a field if ``constant`` is false.
    ``min_gradient`` (s⁻²), or between such layers ``min_shear`` (m s⁻¹), keeps κ finite where M² vanishes.
    """

    constant: bool = True
    min_shear: float = 1e-4
    min_gradient: float = 1e-10

    def __post_init__(self) -> None:
        object.__setattr__(self, "controls", (Control("alpha", units="1", scalar=self.constant),))

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        gradient_squared = ufl.dot(ufl.grad(fields.mean), ufl.grad(fields.mean))
        if "coupling" in fields:
            ratio = fields["thickness"] / fields["coupling"] / (gradient_squared + self.min_shear**2)
        else:
            ratio = fields["stratification"] / (gradient_squared + self.min_gradient**2)
        return xi * fields["eddy_energy"] * ufl.sqrt(ratio)

    @property
    def name(self) -> str:
        return "GEOMETRIC" if self.constant else "GEOMETRIC field"


@dataclass(frozen=True, kw_only=True)
class IntegratedGEOMETRIC(Closure):
    """κ = α ∫E dz / ∫(M²/N) dz, with one α for the whole ocean (Mak et al. 2022).

    The formula, and the floor on the mean growth rate (s⁻¹), are those of MITgcm's gmredi_calc_geom.F. The
    usual α is the default of MOM6's MOM_thickness_diffuse.F90.
    """

    min_growth_rate: float = 1e-7
    controls = (
        Control(
            "alpha",
            units="1",
            varies="none",
            published=0.05,
            setting="GEOM_alpha in MITgcm, and MEKE_GEOMETRIC_ALPHA in MOM6",
        ),
    )

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        growth_rate = ufl.Max(fields.depth_mean("eady_growth_rate"), self.min_growth_rate)
        return xi * fields.depth_mean("eddy_energy") / growth_rate


@dataclass(frozen=True, kw_only=True)
class Visbeck(Closure):
    """κ = α L² ⟨M²/N⟩, with the mean taken over the top ``depth`` metres (Visbeck et al. 1997).

    The formula and the defaults are those of MITgcm's gmredi_calc_tensor.F and gmredi_readparms.F. The
    usual α is from data.gmredi in its tutorial_tracer_adjsens.
    """

    length: float = 200e3
    depth: float = 1000.0

    def __post_init__(self) -> None:
        setting = (
            f"GM_Visbeck_alpha in MITgcm, with GM_Visbeck_length = {self.length:g} and GM_Visbeck_depth = "
            f"{self.depth:g}. It caps κ at GM_Visbeck_maxVal_K, and adds GM_background_K"
        )
        alpha = Control("alpha", units="1", varies="none", published=0.015, setting=setting)
        object.__setattr__(self, "controls", (alpha,))

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return xi * self.length**2 * fields.depth_mean("eady_growth_rate", above=self.depth)


@dataclass(frozen=True, kw_only=True)
class StratificationScaling(Closure):
    """κ = κ₀ N²/N²₀, where N²₀ is that just below the mixed layer (Ferreira, Marshall and Heimbach 2005).

    The ratio is kept between ``floor`` and 1, as in POP2's hmix_gm.F90. The usual κ₀ is its default at 1°.
    """

    floor: float = 0.1
    controls = (
        Control(
            "kappa",
            units="m2 s-1",
            varies="none",
            published=3000.0,
            setting="ah_bolus in POP2, in cm²/s, with kappa_thic_choice = 'bfre'",
        ),
    )

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return xi * ufl.Max(ufl.Min(fields["relative_stratification"], 1.0), self.floor)


class EquivalentBarotropic(Closure):
    """κ = κ₀ φ(z), where φ is the gravest mode that vanishes at the floor, and is 1 at the top.

    That is the structure of MOM6's MOM_wave_speed.F90, which has no usual κ₀.
    """

    controls = (
        Control(
            "kappa", units="m2 s-1", varies="none", setting="KHTH in MOM6, with KHTH_USE_EBT_STRUCT = True"
        ),
    )

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return xi * fields["equivalent_barotropic_mode"]


@dataclass(frozen=True)
class GM(Closure):
    """Gent–McWilliams on the interfaces, with κ from ``closure``.

    The eddy streamfunction is κ times the isopycnal slope. Between quasi-geostrophic layers, that is the
    stress S = −c κ ∇(ψ̄ₖ − ψ̄ₖ₊₁).
    """

    closure: Closure = field(default_factory=GEN)

    def __post_init__(self) -> None:
        if not isinstance(self.closure, Closure) or isinstance(self.closure, GM):
            raise InputError(f"GM goes round another closure, as in GM(POS()), not round {self.closure!r}.")
        object.__setattr__(self, "controls", self.closure.controls)
        object.__setattr__(self, "roughness_of", self.closure.roughness_of)

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return self.closure.diffusivity(xi, fields)

    @property
    def name(self) -> str:
        return f"GM({self.closure.name})"
