"""The real MOM6's eddying channel: four means of 120 days on 48 × 40 × 6 cells."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad

RUN = Path(__file__).with_name("data") / "mom6_channel"
FILES = [RUN / "ocean_mean.nc", RUN / "ocean_static.nc"]
NORTHWARD_HEAT = [26.31, 43.97, 46.40, 43.11, 32.77, 32.03]
"""TW, by the eddies in each layer, away from the sponges. It was worked out apart from the package."""


def test_the_eddies_heat_transport_is_the_models_and_auto_carries_it():
    result, static = ad.invert(FILES), xr.load_dataset(FILES[1], decode_times=False)
    with xr.open_dataset(FILES[0], decode_times=False) as means:
        thickness = means["thkcello"].mean("time").where(lambda h: h > 0.01).mean(["xh", "yh"]).values
    watts = (static["Rho_0"] * static["C_p"]).item() * thickness
    # The last row has no northern face. Of the others, four at each end lie in the sponges.
    northward = watts * result["eddy_transport_y"].values[:, 4:-5].mean(axis=1) / 1e12
    np.testing.assert_allclose(northward, NORTHWARD_HEAT, rtol=0.005)
    assert ((result["transport_share"] > 0.8) & (result["transport_share"] < 1.25)).all()


def test_gm_is_refused_on_hybrid_layers(tmp_path):
    folder = shutil.copytree(RUN, tmp_path / "run")
    means = xr.load_dataset(FILES[0], decode_times=False)
    means["zl"].attrs["long_name"] = "Layer z-rho"
    means.to_netcdf(folder / "ocean_mean.nc")
    with pytest.raises(ad.InputError, match="hybrid"):
        ad.invert([folder / path.name for path in FILES], closure="gm")


def test_a_file_with_no_records_yet_is_named(tmp_path):
    xr.load_dataset(FILES[0], decode_times=False).isel(time=slice(0)).drop_encoding().to_netcdf(
        tmp_path / "new.nc", unlimited_dims=["time"]
    )
    with pytest.raises(ad.InputError, match=r"new\.nc has no records"):
        ad.invert([tmp_path / "new.nc", FILES[1]])
