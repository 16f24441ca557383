"""The roles that variables play. `_models` says what each model calls them."""

from typing import NamedTuple


class Role(NamedTuple):
    meaning: str
    unit: str | None = None
    """Its SI unit, in which ``q`` is the tracer's. None if any will do."""
    vertical: str | None = "layer"
    """The vertical dimension that it must have, if the data have one."""
    direction: str | None = None
    """For a vector's component or a face's metric: x or y."""
    metric: bool = False


def _pair(names: str, meaning: str, unit: str, vertical: str = "layer") -> dict[str, Role]:
    roles = zip(names.split(), "xy", strict=True)
    return {name: Role(f"{meaning} along {axis}", unit, vertical, axis) for name, axis in roles}


def _of_faces(name: str, meaning: str, unit: str | None) -> dict[str, Role]:
    flows = {"x": "u", "y": "v"}
    return {
        f"{name}_{axis}": Role(meaning.format(u, axis), unit, None, axis, True) for axis, u in flows.items()
    }


ROLES = {
    "x": Role("x or longitude of the tracer points"),
    "y": Role("y or latitude of the tracer points"),
    "q": Role("mean tracer"),
    **_pair("flux_x flux_y", "eddy flux", "q m s-1"),
    **_pair("uq vq", "total flux", "q m s-1"),
    **_pair("u v", "mean flow", "m s-1"),
    **_pair("uu vv", "mean square of the velocity", "m2 s-2"),
    "flux_divergence": Role("divergence of the eddy flux", "q s-1"),
    "force_function": Role("eddy force function", "q m2 s-1"),
    "eddy_energy": Role("eddy energy", "m2 s-2"),
    "psi": Role("mean stream function", "m2 s-1"),
    "thickness": Role("layer thickness", "m"),
    "coupling": Role("f0 squared over reduced gravity", "m-1", "interface"),
    **_pair("stress_x stress_y", "interfacial eddy stress", "m2 s-2", "interface"),
    "buoyancy_force_function": Role("force function of the eddy buoyancy flux", "m2 s-2"),
    "temperature": Role("temperature, for GM"),
    "salinity": Role("salinity, for GM"),
    "convecting": Role("share of the time that the top of a cell convects", vertical=None),
    **_pair("stream_x stream_y", "eddy stream function", "m2 s-1", "interface"),
    **_pair("transport_x transport_y", "mean transport of a layer", "m s-1"),
    **_pair("velocity_x velocity_y", "mean velocity, not weighted by thickness,", "m s-1"),
    **_pair("face_area_x face_area_y", "mean area of the faces", "m2"),
    "mask": Role("non-zero where wet", vertical=None),
    "open_edge": Role("non-zero where water may leave the grid", "1", None, metric=True),
    **_of_faces("spacing", "distance between tracer points along {1}", "m"),
    **_of_faces("face_width", "width of the faces that {} crosses", "m"),
    "cell_area": Role("area of the tracer cells", "m2", None, metric=True),
    "cell_thickness": Role("thickness of the tracer cells", "m", metric=True),
    **_of_faces("face_thickness", "thickness of the faces that {} crosses", "m"),
    "cell_fraction": Role("open fraction of the tracer cells", "1", None, metric=True),
    **_of_faces("face_fraction", "open fraction of the faces that {} crosses", "1"),
    **_of_faces("face_mask", "non-zero on the open faces that {} crosses", "1"),
    "reference_density": Role("Boussinesq density", "kg m-3", None),
    "heat_capacity": Role("heat capacity of sea water", "m2 s-2 K-1", None),
    "thermal_expansion": Role("thermal expansion of a linear equation of state", "K-1", None),
    "haline_contraction": Role("haline contraction of the same, for each psu or g/kg", None, None),
    "coriolis": Role("Coriolis parameter", "s-1", None, metric=True),
    "coriolis_f0": Role("its value on a plane, where y is 0", "s-1", None),
    "coriolis_beta": Role("its gradient along y", "m-1 s-1", None),
    "fill_value": Role("number that marks land, if the files do not declare it", vertical=None),
    "block_duration": Role("length of each time block", vertical=None),
}

FLOW, EDDY_FLUX, TOTAL_FLUX, SQUARES = ("u", "v"), ("flux_x", "flux_y"), ("uq", "vq"), ("uu", "vv")
STRESS, STREAM = ("stress_x", "stress_y"), ("stream_x", "stream_y")
TRANSPORT, VELOCITY = ("transport_x", "transport_y"), ("velocity_x", "velocity_y")
FACE_AREA = "face_area_x", "face_area_y"
OF_THE_PLANE = "spacing_x", "spacing_y", "face_width_x", "face_width_y", "cell_area"
ON_FACES = [(False, True), (True, False)]
"""Whether u and then v of a C-grid lie on faces, along y and along x."""
OTHER = "other_"
"""Begins the name of a variable that plays no role."""

BLOCKED = ("q", *EDDY_FLUX, *FLOW, "eddy_energy", "psi", *STRESS, *VELOCITY, *FACE_AREA)
ROLES |= {
    f"block_{name}": Role(f"{ROLES[name].meaning}, in each time block", *ROLES[name][1:]) for name in BLOCKED
}

COEFFICIENTS = ("thermal_expansion", "haline_contraction", "coriolis_f0", "coriolis_beta")
FILL = "fill_value"
CONSTANTS = ("reference_density", "heat_capacity", FILL, *COEFFICIENTS)
"""Roles that may be given as a number, in SI units. The coefficients may have any sign."""
SCORED = "kappa"
"""Not a role in the data: it names the variable in the file that ``score`` is given."""
SEAWATER = ("temperature", "salinity")
"""Roles that hold a choice of tracer."""

VECTORS = (
    EDDY_FLUX,
    TOTAL_FLUX,
    FLOW,
    STRESS,
    *((f"block_{x}", f"block_{y}") for x, y in (EDDY_FLUX, FLOW, STRESS)),
)
ON_NODES = "q", "psi", "flux_divergence", "force_function", "buoyancy_force_function"

FORCINGS = (EDDY_FLUX, TOTAL_FLUX, ("flux_divergence",), ("force_function",))
"""The ways to say what the eddies do, the best first."""
OF_FORCINGS = tuple(role for roles in FORCINGS for role in roles)
OF_TRACER = ("q", *OF_FORCINGS, "block_q", "block_flux_x", "block_flux_y")
"""The roles that belong to one tracer."""
