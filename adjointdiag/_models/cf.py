"""Names that no model owns: plain words, and those of the CF conventions and CMIP."""

from typing import ClassVar

from .base import Model, Tracer

STANDARD_NAMES = {
    "u": ("sea_water_x_velocity", "eastward_sea_water_velocity"),
    "v": ("sea_water_y_velocity", "northward_sea_water_velocity"),
    "eddy_energy": ("specific_eddy_kinetic_energy_of_sea_water",),
    "mask": ("sea_binary_mask", "land_binary_mask"),
}
QUANTITIES = {
    "sea_water_conservative_temperature": "conservative temperature",
    "sea_water_potential_temperature": "potential temperature",
    "sea_water_temperature": "in-situ temperature",
    "sea_water_absolute_salinity": "absolute salinity",
    "sea_water_reference_salinity": "reference salinity",
    "sea_water_preformed_salinity": "preformed salinity",
    "sea_water_practical_salinity": "practical salinity",
    "sea_water_salinity": "practical salinity",
    "sea_surface_temperature": "surface",
    "sea_surface_salinity": "surface",
}
"""The tracers that are known by their standard names."""
KINDS = {
    "temperature": ("in-situ", "potential", "conservative"),
    "salinity": ("practical", "reference", "absolute", "preformed"),
}
PLAIN_TEMPERATURE = "temp|temperature|T"
"""Pattern: names that models give to the potential temperature, and atlases to that in situ."""


class CF(Model):
    name = "cf"
    names: ClassVar = {
        "x,y": "lon,lat longitude,latitude x,y",
        "u,v": "uo,vo umo,vmo",
        "eddy_energy": "eke",
        "psi": "streamfunction stream_function",
        "mask": "land_mask landmask",
        "cell_area": "areacello",
        "cell_thickness": "thkcello thickness",
    }
    tracers = (
        Tracer("pv potential_vorticity tracer"),
        Tracer("bigthetao CT", "conservative temperature", "ut,vt"),
        Tracer(
            "theta temp temperature thetao T ptemp ptemp_an pot_temp pottmp", "potential temperature", "ut,vt"
        ),
        Tracer("salt salinity so S sal psal", "practical salinity", "us,vs"),
        Tracer("SA", "absolute salinity"),
        Tracer("tos sos sst sss", "surface"),
    )
    totals = "u{},v{} u_{},v_{}"
    integrated = "[uv]mo"
