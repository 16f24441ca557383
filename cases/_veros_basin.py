"""A small Veros ocean: a basin with a re-entrant channel in its south. It runs in the current folder.

GM's κ is that of kappa.nc, if the folder has one, and otherwise 1000 m²/s.
"""

from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from veros import VerosSetup, veros_routine
from veros.core import eke

DAY, YEAR = 86400.0, 360 * 86400.0
THICKNESS = np.array([80.0, 120, 160, 220, 300, 380, 460, 540])[::-1]  # Veros counts from the floor
RESTORING = 30 * DAY
SETTINGS = {
    "identifier": "basin",
    **{
        "nx": 16,
        "ny": 20,
        "nz": len(THICKNESS),
        "y_origin": -58.0,
        "coord_degree": True,
        "enable_cyclic_x": True,
    },
    **{"dt_mom": 3600.0, "dt_tracer": DAY, "runlen": 8 * YEAR, "restart_output_filename": ""},
    **{"enable_hor_friction": True, "A_h": 2e5, "enable_bottom_friction": True, "r_bot": 1e-5},
    **{"enable_implicit_vert_friction": True, "kappaM_0": 1e-3, "kappaH_0": 3e-5},
    **{"enable_neutral_diffusion": True, "K_iso_0": 500.0, "K_iso_steep": 200.0},
    **{"enable_skew_diffusion": True, "K_gm_0": 1000.0, "iso_slopec": 5e-3, "iso_dslope": 2e-3},
    **{"eq_of_state_type": 1, "enable_conserve_energy": False},
}


class Basin(VerosSetup):
    @veros_routine
    def set_parameter(self, state: Any) -> None:
        state.settings.update(SETTINGS)

    @veros_routine
    def set_grid(self, state: Any) -> None:
        vs = state.variables
        vs.dxt, vs.dyt, vs.dzt = np.full_like(vs.dxt, 3.0), np.full_like(vs.dyt, 2.0), THICKNESS

    @veros_routine
    def set_coriolis(self, state: Any) -> None:
        vs = state.variables
        vs.coriolis_t = 2 * state.settings.omega * np.sin(np.radians(vs.yt)) * np.ones_like(vs.coriolis_t)

    @veros_routine
    def set_topography(self, state: Any) -> None:
        """A wall from the north, which goes on across the channel as a ridge."""
        vs = state.variables
        meridian, north = np.meshgrid(np.arange(len(vs.xt)) == 2, vs.yt > -46, indexing="ij")
        vs.kbot = np.where(meridian, np.where(north, 0, 3), 1)

    @veros_routine
    def set_initial_conditions(self, state: Any) -> None:
        vs = state.variables
        profile = np.exp(vs.zt / 700)
        vs.temp = (2 + (_surface(vs.yt)[:, None] - 2) * profile)[..., None] * vs.maskT[
            ..., None
        ] + 0 * vs.temp
        vs.salt = 35.0 * vs.maskT[..., None] + 0 * vs.salt
        vs.surface_taux = 0.1 * np.sin(np.pi * (vs.yt + 60) / 30) * vs.maskU[:, :, -1]
        vs.K_iso = np.full_like(vs.K_iso, state.settings.K_iso_0)
        vs.K_gm = _kappa() if Path("kappa.nc").exists() else np.full_like(vs.K_gm, state.settings.K_gm_0)

    @veros_routine
    def set_forcing(self, state: Any) -> None:
        vs = state.variables
        departure = _surface(vs.yt) - vs.temp[:, :, -1, vs.tau]
        vs.forc_temp_surface = vs.dzt[-1] / RESTORING * departure * vs.maskT[:, :, -1]

    @veros_routine
    def set_diagnostics(self, state: Any) -> None:
        averages = state.diagnostics["averages"]
        averages.output_variables = "temp", "salt", "u", "v"
        averages.sampling_frequency, averages.output_frequency = 10 * DAY, 4 * YEAR

    @veros_routine
    def after_timestep(self, state: Any) -> None:
        pass


def _surface(latitude: np.ndarray) -> np.ndarray:
    """The temperature to which the surface is restored."""
    return 3 + 17 * (latitude + 60) / 40


def _kappa() -> np.ndarray:
    """From (level from the top, y, x) at tracer points, to Veros's (x, y, top of each cell) with a halo."""
    with h5netcdf.File("kappa.nc") as file:
        kappa = file["kappa"][...][::-1].T
    on_top = (kappa + np.dstack([kappa[..., 1:], kappa[..., -1:]])) / 2
    return np.pad(np.pad(on_top, [(2, 2), (0, 0), (0, 0)], "wrap"), [(0, 0), (2, 2), (0, 0)], "edge")


if __name__ == "__main__":
    eke.set_eke_diffusivities = lambda state: None  # which would put the constant back at every step
    model = Basin()
    model.setup()
    model.run()
