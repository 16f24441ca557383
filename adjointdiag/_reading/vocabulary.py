"""The roles that variables play, and what models call them. Names match in any letter case."""

from typing import NamedTuple


class Role(NamedTuple):
    meaning: str
    unit: str | None = None
    """Its SI unit, in which ``q`` is the tracer's. None if any will do."""
    aliases: tuple[str, ...] = ()
    """Other names for it, the best first."""
    standard_names: tuple[str, ...] = ()
    vertical: str | None = "layer"
    """The vertical dimension that it must have, if the data have one."""
    direction: str | None = None
    """For a vector's component or a face's metric: x or y."""
    metric: bool = False


def _vector(meaning: str, unit: str, direction: str, vertical: str = "layer") -> Role:
    return Role(f"{meaning} along {direction}", unit, vertical=vertical, direction=direction)


def _metric(meaning: str, unit: str, direction: str | None, *aliases: str) -> Role:
    return Role(meaning, unit, aliases, vertical=None, direction=direction, metric=True)


ROLES = {
    "x": Role("x or longitude of the tracer points"),
    "y": Role("y or latitude of the tracer points"),
    "q": Role("mean tracer"),
    "flux_x": _vector("eddy flux", "q m s-1", "x"),
    "flux_y": _vector("eddy flux", "q m s-1", "y"),
    "uq": _vector("total flux", "q m s-1", "x"),
    "vq": _vector("total flux", "q m s-1", "y"),
    "u": _vector("mean flow", "m s-1", "x")._replace(
        aliases=("UVEL", "uVeltave", "uoce", "uo", "vozocrtx", "UVELMASS", "umo", "uh", "u_masstr"),
        standard_names=("sea_water_x_velocity", "eastward_sea_water_velocity"),
    ),
    "v": _vector("mean flow", "m s-1", "y")._replace(
        aliases=("VVEL", "vVeltave", "voce", "vo", "vomecrty", "VVELMASS", "vmo", "vh", "v_masstr"),
        standard_names=("sea_water_y_velocity", "northward_sea_water_velocity"),
    ),
    "uu": _vector("mean square of the velocity", "m2 s-2", "x")._replace(aliases=("UVELSQ", "UUtave")),
    "vv": _vector("mean square of the velocity", "m2 s-2", "y")._replace(aliases=("VVELSQ", "VVtave")),
    "flux_divergence": Role("divergence of the eddy flux", "q s-1"),
    "force_function": Role("eddy force function", "q m2 s-1"),
    "eddy_energy": Role("eddy energy", "m2 s-2", ("eke",), ("specific_eddy_kinetic_energy_of_sea_water",)),
    "psi": Role("mean stream function", "m2 s-1", ("streamfunction", "stream_function")),
    "thickness": Role("layer thickness", "m"),
    "coupling": Role("f0 squared over reduced gravity", "m-1", vertical="interface"),
    "stress_x": _vector("interfacial eddy stress", "m2 s-2", "x", "interface"),
    "stress_y": _vector("interfacial eddy stress", "m2 s-2", "y", "interface"),
    "buoyancy_force_function": Role("force function of the eddy buoyancy flux", "m2 s-2"),
    "mask": Role(
        "non-zero where wet",
        aliases=("maskC", "tmask", "maskT", "wet", "mask_rho", "land_mask", "landmask"),
        standard_names=("sea_binary_mask", "land_binary_mask"),
        vertical=None,
    ),
    "spacing_x": _metric("distance between tracer points along x", "m", "x", "dxC", "e1u", "dxCu"),
    "spacing_y": _metric("distance between tracer points along y", "m", "y", "dyC", "e2v", "dyCv"),
    "face_width_x": _metric("width of the faces that u crosses", "m", "x", "dyG", "e2u", "dyCuo", "dyCu"),
    "face_width_y": _metric("width of the faces that v crosses", "m", "y", "dxG", "e1v", "dxCvo", "dxCv"),
    "cell_area": _metric("area of the tracer cells", "m2", None, "rA", "areacello"),
    "cell_thickness": _metric(
        "thickness of the tracer cells", "m", None, "e3t", "e3t_0", "thkcello", "drF", "dzt", "h", "thickness"
    )._replace(vertical="layer"),
    "face_thickness_x": _metric("thickness of the faces that u crosses", "m", "x", "e3u", "e3u_0"),
    "face_thickness_y": _metric("thickness of the faces that v crosses", "m", "y", "e3v", "e3v_0"),
    "cell_fraction": _metric("open fraction of the tracer cells", "1", None, "hFacC"),
    "face_fraction_x": _metric("open fraction of the faces that u crosses", "1", "x", "hFacW"),
    "face_fraction_y": _metric("open fraction of the faces that v crosses", "1", "y", "hFacS"),
    "reference_density": Role("Boussinesq density", "kg m-3", ("Rho_0", "rhozero"), vertical=None),
    "heat_capacity": Role("heat capacity of sea water", "m2 s-2 K-1", ("C_p", "cpocean"), vertical=None),
    "block_duration": Role("length of each time block", vertical=None),
}
BLOCKED = ("q", "flux_x", "flux_y", "u", "v", "eddy_energy", "psi", "stress_x", "stress_y")
ROLES |= {
    f"block_{name}": ROLES[name]._replace(
        meaning=f"{ROLES[name].meaning}, in each time block", aliases=(), standard_names=()
    )
    for name in BLOCKED
}

CONSTANTS = ("reference_density", "heat_capacity")
"""Roles that may be given as a number, in SI units."""

FLOW, EDDY_FLUX, TOTAL_FLUX, SQUARES = ("u", "v"), ("flux_x", "flux_y"), ("uq", "vq"), ("uu", "vv")

VECTORS = (
    ("flux_x", "flux_y"),
    ("uq", "vq"),
    ("u", "v"),
    ("stress_x", "stress_y"),
    ("block_flux_x", "block_flux_y"),
    ("block_u", "block_v"),
    ("block_stress_x", "block_stress_y"),
)

FORCINGS = (("flux_x", "flux_y"), ("uq", "vq"), ("flux_divergence",), ("force_function",))
"""The ways to say what the eddies do, the best first."""


class Tracer(NamedTuple):
    """A kind of tracer: what it is called, and what its total fluxes along x and y are called."""

    names: tuple[str, ...]
    standard_names: tuple[str, ...]
    products: tuple[tuple[str, str], ...]


TRACERS = (
    *(Tracer((f"TRAC{n:02d}",), (), ()) for n in range(1, 100)),
    Tracer(("pv", "potential_vorticity", "tracer"), (), ()),
    Tracer(
        ("theta", "temp", "contemp", "temperature", "toce", "thetao", "votemper", "Ttave", "T"),
        ("sea_water_potential_temperature", "sea_water_conservative_temperature", "sea_water_temperature"),
        (
            ("UVELTH", "VVELTH"),
            ("UTHMASS", "VTHMASS"),
            ("ADVx_TH", "ADVy_TH"),
            ("UTtave", "VTtave"),
            ("T_adx", "T_ady"),
            ("ut", "vt"),
        ),
    ),
    Tracer(
        ("salt", "abssalt", "salinity", "soce", "so", "vosaline", "Stave", "S"),
        ("sea_water_salinity", "sea_water_practical_salinity", "sea_water_absolute_salinity"),
        (
            ("UVELSLT", "VVELSLT"),
            ("USLTMASS", "VSLTMASS"),
            ("ADVx_SLT", "ADVy_SLT"),
            ("UStave", "VStave"),
            ("S_adx", "S_ady"),
            ("us", "vs"),
        ),
    ),
)

# What a name tells that the units do not. All in lower case.
TIMES_FRACTION = {"uvelmass", "vvelmass", "uthmass", "vthmass", "usltmass", "vsltmass"}
TIMES_FRACTION |= {f"{u}trac{n:02d}" for u in "uv" for n in range(1, 100)}
"""MITgcm's fluxes that have been multiplied by the open fraction of the face."""
INTEGRATED = {"advx_th", "advy_th", "advx_slt", "advy_slt", "t_adx", "t_ady", "s_adx", "s_ady"}
INTEGRATED |= {"umo", "vmo", "uh", "vh", "u_masstr", "v_masstr"}
"""Fluxes that have been integrated over the face."""
C_GRID_NAMES = TIMES_FRACTION | INTEGRATED | {"uvel", "vvel", "uoce", "voce", "vozocrtx", "vomecrty"}
C_GRID_NAMES |= {"uvelth", "vvelth", "uvelslt", "vvelslt", "uveltave", "vveltave", "uttave", "vttave"}
"""Variables that their model writes on faces, and that are therefore never presumed to lie on nodes."""
WEST_SOUTH = {"dxc", "dyc", "dxg", "dyg", "hfacw", "hfacs"}
EAST_NORTH = {"e1u", "e2u", "e1v", "e2v", "e3u", "e3v", "e3u_0", "e3v_0"}
EAST_NORTH |= {"dxcu", "dycu", "dxcv", "dycv", "dycuo", "dxcvo"}
"""The faces on which each model's metrics lie, where there are as many faces as cells."""
