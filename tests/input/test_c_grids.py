import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError, InputWarning
from adjointdiag._input.level import field_of
from adjointdiag._input.ocean import open_ocean
from tests.input.samples import Ocean, nodes, read, saved

OCEAN = Ocean()


def assert_is_the_ocean(data, **options):
    with open_ocean(data, ad.ReadOptions(**options)) as source:
        np.testing.assert_array_equal(source.plane.grid.dx, OCEAN.gap["x"][:, 1:-1])
        np.testing.assert_array_equal(source.plane.grid.dy, OCEAN.gap["y"][1:-1])
        for k in range(2):
            level = nodes(source, k)
            np.testing.assert_array_equal(level.wet, OCEAN.wet[k])
            np.testing.assert_allclose(level.forcing.values, OCEAN.outflow(k), rtol=1e-9)


@pytest.mark.parametrize("flow", ["UVEL", "UVELMASS"])
@pytest.mark.parametrize("flux", ["UVELTH", "UTHMASS", "ADVx_TH"])
def test_each_of_mitgcms_fluxes_gives_the_models_own_divergence(flux, flow):
    assert_is_the_ocean(OCEAN.mitgcm(flux, flow))


def test_descending_axes_keep_each_face_between_its_cells():
    backwards = slice(None, None, -1)
    assert_is_the_ocean(OCEAN.mitgcm().isel(YC=backwards, YG=backwards).transpose("XG", "XC", ...))
    means, static = OCEAN.mom6()
    assert_is_the_ocean(xr.merge([means, static]).isel(xh=backwards, xq=backwards))


@pytest.mark.parametrize("symmetric", [True, False])
def test_mom6s_watts_give_the_models_own_divergence(tmp_path, symmetric):
    assert_is_the_ocean(saved(tmp_path, *OCEAN.mom6(symmetric)))


def test_watts_are_never_converted_with_guessed_constants():
    data = xr.merge(OCEAN.mom6()).drop_vars(["Rho_0", "C_p"])
    with pytest.raises(InputError, match=r"--var reference_density=1035 --var heat_capacity="):
        read(data)
    assert_is_the_ocean(data, variables={"reference_density": "1035", "heat_capacity": 3992})


def test_a_transport_is_not_mixed_with_a_velocity_where_the_faces_thickness_is_unknown():
    with pytest.raises(InputError, match="Give both as transports"):
        read(xr.merge(OCEAN.mom6()).drop_vars(["umo", "vmo"]))


def test_nemos_files_give_the_models_own_divergence_in_any_order(tmp_path):
    paths = saved(tmp_path, *OCEAN.nemo())
    assert_is_the_ocean(paths)
    assert_is_the_ocean(paths[::-1])


def test_nemos_staggering_is_seen_in_the_coordinates_alone(tmp_path):
    cells, across, up, mesh = OCEAN.nemo()
    across, up = across.rename(depthu="deptht"), up.rename(depthv="deptht")
    assert_is_the_ocean(saved(tmp_path, cells, across, up, mesh))

    merged = xr.merge([cells, across, up, mesh], compat="override")
    with pytest.raises(InputError, match="--staggering east-north"):
        read(merged)
    assert_is_the_ocean(merged, staggering="east-north")
    with pytest.raises(InputError, match="model's own order"):
        read(merged.isel(y=slice(None, None, -1)), staggering="east-north")


def test_a_curvilinear_c_grid_without_its_metrics_draws_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="will not cancel exactly"):
        read(saved(tmp_path, *OCEAN.nemo()[:3]), variables={"mask": "toce"})


def test_faces_with_no_coordinates_are_placed_by_their_attribute_or_by_the_user():
    data = OCEAN.mitgcm().drop_vars(["XG", "YG"])
    with pytest.raises(InputError, match="cannot tell where UVELTH lies"):
        read(data)
    assert_is_the_ocean(data, staggering="west-south")
    shift = {"c_grid_axis_shift": -0.5}
    assert_is_the_ocean(data.assign_coords(XG=("XG", range(10), shift), YG=("YG", range(8), shift)))


def test_swapped_components_and_b_grids_are_refused():
    data = OCEAN.mitgcm()
    with pytest.raises(InputError, match="not swapped"):
        read(data, variables={"flux_x": "VVELTH", "flux_y": "UVELTH"}, staggering="west-south")
    corners = (("Z", "YG", "XG"), data.UVELTH.values, data.UVELTH.attrs)
    with pytest.raises(InputError, match="B-grid"):
        read(data.assign(flux_x=corners, flux_y=corners))


def test_a_tracer_in_kelvin_is_matched_to_a_flux_of_celsius():
    data = OCEAN.mitgcm()
    assert_is_the_ocean(data.assign(THETA=(data.THETA + 273.15).assign_attrs(units="K")))


def test_values_on_faces_that_touch_land_never_come_through():
    data = OCEAN.mitgcm()
    for name, fraction in (("UVELTH", "hFacW"), ("UVEL", "hFacW"), ("VVELTH", "hFacS"), ("THETA", "hFacC")):
        data[name] = data[name].where(data[fraction] > 0, 77.0)
    assert_is_the_ocean(data)
    assert np.nanmax(field_of(open_ocean(data), "UVEL", 1)) < 1


def test_eddy_fluxes_on_faces_need_no_tracer_to_find_their_nodes_and_land():
    means, static = OCEAN.mom6()
    for name, dims in (("x", ("zl", "yh", "xq")), ("y", ("zl", "yq", "xh"))):
        transport = np.where(OCEAN.open[name] > 0, OCEAN.eddy[name] * OCEAN.area(name), np.nan)
        static[f"flux_{name}"] = dims, transport, {"units": "degC m3 s-1"}
    level = nodes(open_ocean(static.drop_vars("wet").assign(h=means.h.fillna(5))), 1, tracer=False)
    np.testing.assert_array_equal(level.wet, OCEAN.wet[1])
    np.testing.assert_allclose(level.forcing.values, OCEAN.outflow(1))


def c_grid(x_faces, y_faces, flux_x, flux_y, units=("m", "m")):
    x, y = ((faces[1:] + faces[:-1]) / 2 for faces in (x_faces, y_faces))
    across, up = {"units": units[0]}, {"units": units[1]}
    return xr.Dataset(
        {
            "flux_x": (("yc", "xg"), flux_x(x_faces, y[:, None])),
            "flux_y": (("yg", "xc"), flux_y(x, y_faces[:, None])),
        },
        {
            "xc": ("xc", x, across),
            "xg": ("xg", x_faces, across),
            "yc": ("yc", y, up),
            "yg": ("yg", y_faces, up),
        },
    )


def test_a_curl_cancels_on_a_stretched_global_grid_with_no_metrics_given():
    random = np.random.default_rng(0)
    lon = np.linspace(0, 360, 25) + 4 * np.sin(np.linspace(0, 2 * np.pi, 25))
    lat = np.cumsum(random.uniform(5, 10, 15)) - 60
    corners = random.normal(size=(15, 25))
    corners[:, -1] = corners[:, 0]
    data = c_grid(
        lon,
        lat,
        lambda x, y: -np.diff(corners, axis=0) / np.diff(lat)[:, None],
        lambda x, y: np.diff(corners, axis=1) / np.diff(lon) / np.cos(np.radians(y)),
        ("degrees_east", "degrees_north"),
    )
    for faces in (slice(None), slice(1, None), slice(None, -1)):
        outflow = nodes(open_ocean(data.isel(xg=faces)), 0, tracer=False).forcing.values
        assert abs(outflow[1:-1]).max() < 1e-12 * 111e3


def test_the_force_function_converges_at_second_order_on_a_stretched_c_grid():
    errors = []
    for cells in (16, 32, 64):
        even = np.linspace(0, 1, cells + 1)
        faces = 1e6 * (even + 0.08 * np.sin(2 * np.pi * even))
        first, last = faces[:2].mean(), faces[-2:].mean()  # the coast is on the outermost tracer points
        k = np.pi / (last - first)

        def wave(x, k=k, first=first):
            return np.sin(k * (x - first)), k * np.cos(k * (x - first))

        # F = −∇Ψ, plus a rotational part several times as large.
        data = c_grid(
            faces,
            faces,
            lambda x, y: -wave(x)[1] * wave(y)[0] - 1e-5 * np.cos(2e-6 * x + 3e-6 * y) * 3,
            lambda x, y: -wave(x)[0] * wave(y)[1] + 1e-5 * np.cos(2e-6 * x + 3e-6 * y) * 2,
        )
        result = ad.force_function(data).force_function.squeeze()
        errors.append(abs(result - wave(data.yc)[0] * wave(data.xc)[0]).max().item())
    rates = np.log2(np.divide(errors[:-1], errors[1:]))
    assert (rates > 1.85).all(), (errors, rates)


def test_files_of_different_periods_draw_a_warning(tmp_path):
    cells, across, up, mesh = OCEAN.nemo()
    parts = (part.assign_coords(time_counter=[year]) for part, year in ((cells, 1), (across, 2), (up, 2)))
    with pytest.warns(InputWarning, match="different times"):
        read(saved(tmp_path, *parts, mesh))


def test_oceananigans_names_on_the_sphere_are_known(tmp_path):
    names = {"xh": "λ_caa", "xq": "λ_faa", "yh": "φ_aca", "yq": "φ_afa", "zl": "z_aac", "thetao": "T"}
    data = xr.merge(OCEAN.mom6()).rename(names)
    for name in ("λ_caa", "λ_faa", "φ_aca", "φ_afa"):
        data[name].attrs = {}
    assert_is_the_ocean(saved(tmp_path, data))
    assert open_ocean(data).plane.frame.wrap(OCEAN.theta[0])["φ_aca"].units == "degrees_north"


@pytest.mark.parametrize("wrong", ["east-north", "none"])
def test_a_staggering_that_contradicts_the_file_draws_a_warning(wrong):
    data, remedy = OCEAN.mitgcm(), "contradicts its coordinates.*use --staggering west-south"
    assert_is_the_ocean(data, staggering="west-south")
    shift = {"c_grid_axis_shift": -0.5}
    for form in (data, data.assign_coords(XG=("XG", range(10), shift), YG=("YG", range(8), shift))):
        with pytest.warns(InputWarning, match=remedy):
            open_ocean(form, ad.ReadOptions(staggering=wrong))
    with pytest.warns(InputWarning, match=remedy):
        open_ocean(data.assign(UVELTH=data.UVELTH.assign_attrs(staggering=wrong)))
