"""What the plots show, read back from their pixels and their artists."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from adjointdiag import InputError, plots
from adjointdiag._results.drawing import colours, figures
from adjointdiag._results.drawing.labels import result_names


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    red, green, blue, _ = np.asarray(canvas.buffer_rgba())[::-1][row, column].astype(int)
    if red == green == blue:
        return "grey" if 100 < red < 200 else "blank"
    return "red" if red > blue else "blue"


def in_kilometres(result):
    return result.assign_coords({n: (n, result[n].values / 1e3, {"units": "kilometers"}) for n in "xy"})


def across_the_meridian(result):
    east, north = (340 + result.x.values / 1e5) % 360, result.y.values / 1e5
    return result.assign_coords(
        x=("x", east, {"units": "degrees_east"}), y=("y", north, {"units": "degrees_north"})
    )


def curvilinear(result):
    lon, lat = xr.broadcast((340 + result.x / 1e5 + 180) % 360 - 180, result.y / 1e5)
    wet = result.kappa.notnull().all("layer")
    located = result.assign_coords(nav_lon=lon.where(wet).drop_attrs(), nav_lat=lat.where(wet).drop_attrs())
    return located.drop_vars(["x", "y"]).rename(x="a", y="b")


# Each layout, and where the basin's south-west corner and extent then lie on the axes.
LAYOUTS = {
    "metres": (lambda result: result, 0, 4000, 3000),
    "kilometres": (in_kilometres, 0, 4000, 3000),
    "descending": (
        lambda result: result.isel(x=slice(None, None, -1), y=slice(None, None, -1)),
        0,
        4000,
        3000,
    ),
    "transposed": (lambda result: result.transpose(..., "x", "y"), 0, 4000, 3000),
    "across the meridian": (across_the_meridian, 340, 40, 30),
    "curvilinear, with gaps": (curvilinear, -20, 40, 30),
    "no coordinates": (lambda result: result.drop_vars(["x", "y"]).transpose(..., "x", "y"), 0, 39, 29),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_map_puts_each_sign_and_the_land_in_its_place(layout, make_result, ax):
    change, west, width, height = LAYOUTS[layout]
    result = make_result()
    result.kappa[:, 20:26, 6:14] = np.nan
    assert plots.kappa(change(result), 2, ax=ax) is ax
    places = [(0.25, 0.2), (0.75, 0.2), (0.25, 0.78), (0.75, 0.78)]
    assert [colour_at(ax, west + x * width, y * height) for x, y in places] == ["red", "blue", "grey", "blue"]
    assert ax.get_xlim() == pytest.approx((west, west + width), abs=0.02 * width)
    assert ax.get_ylim() == pytest.approx((0, height), abs=0.02 * height)


def test_colours_are_centred_on_zero_and_ignore_an_outlier(make_result, ax):
    result = make_result()
    result.kappa[1, 3, 3] = 1e9
    mesh = plots.kappa(result, 2, ax=ax).collections[0]
    assert -mesh.norm.vmin == mesh.norm.vmax == pytest.approx(2000, rel=0.01)
    assert (mesh.colorbar.extend, mesh.colorbar.ax.get_ylabel()) in [
        (e, "κ (m² s⁻¹)") for e in ("max", "both")
    ]


def test_lightness_of_the_signed_colours_is_linear_and_symmetric():
    rgb = colours.SIGNED(np.arange(colours.SIGNED.N))[:, :3]
    luminance = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92) @ (
        0.2126,
        0.7152,
        0.0722,
    )
    lightness = 116 * np.cbrt(luminance) - 16
    straight = np.interp(
        np.linspace(-1, 1, len(rgb)), [-1, 0, 1], [lightness[0], lightness.max(), lightness[0]]
    )
    assert np.abs(lightness - straight).max() < 1.5


def test_black_line_is_the_zero_contour_of_the_jet_and_not_the_coast(make_result, ax):
    result = make_result()
    result.jet[:, 0] = np.random.default_rng(0).normal(0, 1e-12, 30)
    x, y = np.concatenate([path.vertices for path in plots.kappa(result, ax=ax).collections[1].get_paths()]).T
    np.testing.assert_allclose(y / 3000, 0.4 + 0.2 * x / 4000)


def test_mismatch_has_the_relative_error_as_its_root_mean_square(make_result, ax):
    result = make_result(gm=True)
    shown = plots.mismatch(result, 3, ax=ax).collections[0].get_array().reshape(30, 40)
    assert shown.min() >= 0
    assert np.sqrt(np.average(shown**2, weights=result.cell_area.values)) == pytest.approx(0.1)


def test_stipples_lie_where_students_t_cannot_tell_the_sign(make_result, ax):
    result = make_result(trust=True)
    dotted = np.unique(plots.kappa(result, 1, ax=ax, stipple=True).collections[-1].get_offsets()[:, 0])
    critical = 3.182  # two-sided 95 %, three degrees of freedom
    np.testing.assert_allclose(dotted, result.x[abs(result.kappa[0, 0]) < critical * 200] / 1e3)


def test_level_that_is_flagged_or_dry_says_so(make_result, ax):
    result = make_result().assign_coords(depth=("layer", [5.0, 50.0, 500.0], {"units": "m"}))
    result.status[1:], result.kappa[2] = ["not converged", "dry"], np.nan
    assert plots.kappa(result, 2, ax=ax).get_title() == "layer 2, 50 m: not converged"
    ax.clear()
    assert [text.get_text() for text in plots.kappa(result, 3, ax=ax).texts] == ["dry"]


def test_one_selected_layer_is_drawn_like_the_whole(make_result, ax):
    assert plots.kappa(make_result(trust=True).sel(layer=2), ax=ax, stipple=True).get_title() == "layer 2"


def test_bars_have_each_levels_value_and_hatch_those_not_converged(make_result, ax):
    layers, interfaces = make_result(trust=True), make_result(gm=True)
    layers.converged[1] = False
    bars = sorted(plots.statistics([layers, interfaces], ax=ax).patches, key=lambda bar: bar.get_x())
    assert [bar.get_height() for bar in bars] == [-50, -50, 50, 50, 150]
    assert [bool(bar.get_hatch()) for bar in bars] == [False, False, True, False, False]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "1|2", "2", "2|3", "3"]
    assert np.array(ax.collections[0].get_segments())[0, :, 1].tolist() == [-62, -38]


def test_history_has_one_line_for_a_search_that_interfaces_share(make_result, ax):
    line, coarse, target = plots.history(make_result(gm=True), ax=ax).lines
    np.testing.assert_array_equal(line.get_ydata(), [500, 3000, 7500, np.nan])
    assert (coarse.get_ydata()[0], target.get_ydata()[0]) == (500, 7500)


def test_sweep_is_in_order_with_the_chosen_trial_ringed(make_result, ax):
    lines = {line.get_label(): line for line in plots.errors(make_result(trust=True), ax=ax).lines}
    np.testing.assert_allclose(lines["out of sample"].get_xydata(), [[5000, 19], [800, 17], [100, 22]])
    np.testing.assert_allclose(lines["chosen"].get_xydata(), [[800, 17]])
    ax.clear()
    assert plots.l_curve(make_result(gm=True, trust=True), 2, ax=ax).lines[-1].get_xydata().tolist() == [
        [1, 10]
    ]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda result: plots.kappa(result, 0), "no layer 0. Choose from 1, 2, 3"),
        (lambda result: plots.kappa(result, stipple=True), "time blocks"),
        (lambda result: plots.kappa(result, limit=-1), "positive number"),
        (lambda result: plots.field(result.kappa), "Select one level"),
        (lambda result: plots.statistics(result, "kappa"), "no result has a statistic"),
        (lambda result: plots.history(result, "speed"), "Choose from roughness"),
        (plots.resolution, "uncertainty=True"),
        (plots.errors, "auto"),
    ],
)
def test_what_cannot_be_drawn_is_named_with_its_remedy(draw, words, make_result):
    with pytest.raises(InputError, match=words):
        draw(make_result())


def test_dollars_from_a_file_are_not_read_as_mathematics(make_result, ax, tmp_path):
    results = [make_result(1, closure=r"$\nonsense{$"), make_result(1, closure="_private")]
    results[0].kappa.attrs["units"] = r"$\frac$"
    figures.save_kappa(results, tmp_path / "kappa.png")  # mathtext would refuse either
    names = [text.get_text() for text in plots.statistics(results, ax=ax).get_legend().get_texts()]
    assert names == [r"\$\nonsense{\$", "_private"]


def test_results_are_named_by_what_tells_them_apart(make_result):
    results = [make_result(), make_result(norm="H10"), make_result(gm=True), make_result(gm=True)]
    assert result_names(results) == ["GEN, L2", "GEN, H10", "GM(GEN) (1)", "GM(GEN) (2)"]


def test_many_levels_wrap_into_rows(make_result, tmp_path):
    for layers in (5, 12):
        figures.save_kappa(make_result(layers, shape=(6, 8)), tmp_path / f"{layers}.png")
    five, twelve = (imread(tmp_path / f"{layers}.png").shape for layers in (5, 12))
    assert twelve[1] == pytest.approx(five[1], rel=0.1)
    assert twelve[0] > 2.3 * five[0]


def test_plot_without_axes_makes_a_pyplot_figure(make_result):
    import matplotlib.pyplot as plt

    ax = plots.resolution(make_result(trust=True))
    assert ax.figure is plt.gcf()
    assert ax.collections[0].get_clim() == pytest.approx((50, 500))
    plt.close(ax.figure)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_profile_goes_down_with_its_error_bars_whatever_the_sign_of_the_inputs_depth(make_result, sign):
    depths = ("layer", sign * np.array([10.0, 100.0, 1000.0]), {"units": "m"})
    ax = plots.profile(make_result(trust=True).assign_coords(depth=depths))
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[-50, 10], [50, 100], [150, 1000]])
    np.testing.assert_allclose(ax.collections[0].get_segments()[0], [[-62, 10], [-38, 10]])
    assert ax.yaxis_inverted()
