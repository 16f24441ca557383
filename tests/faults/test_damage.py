"""A damaged run folder gives the true κ, or a message that names the file."""

import contextlib
import random

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._models.mitgcm.settings import RunSettings
from adjointdiag._models.mitgcm.tiles import Tile
from tests.faults.folder import LINEAR, SHAPE, STEMS, diagnostics, fit, is_true, state, write_means, write_run
from tests.tune import ocean

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*does not carry the eddies",
    "ignore:.*This κ is too far",
    "ignore:.*They are points that hFacC says are water",
)

GRID = "XC", "YC", "RC", "DRF", "DXC", "DYC", "DXG", "DYG", "RAC", "hFacC", "hFacW", "hFacS"


def overwritten(path, chance, value):
    """A block of points, or a stripe, in one field or in all."""
    values = np.fromfile(path, ">f4")
    if values.size < SHAPE[1] * SHAPE[2]:
        values[chance.randrange(values.size)] = value
    else:
        maps = values.reshape(-1, *SHAPE[1:])
        first = 3 * chance.randrange(max(len(maps) // 3, 1))
        row = chance.randrange(2, 6)
        column = chance.randrange(2, 8)
        which = chance.choice([slice(None), slice(first, first + 3)])
        place = chance.choice(
            [np.s_[row : row + 5, column : column + 5], np.s_[:, column], np.s_[row:, :], np.s_[:, :]]
        )
        maps[(which, *place)] = value
    values.tofile(path)


DAMAGE = {
    "NaN": lambda path, chance: overwritten(path, chance, np.nan),
    "zeros": lambda path, chance: overwritten(path, chance, 0.0),
    "fill": lambda path, chance: overwritten(path, chance, chance.choice([-999.0, 1e20, -1e34, 9.96921e36])),
    "cut short": lambda path, chance: path.write_bytes(
        path.read_bytes()[: chance.randrange(path.stat().st_size)]
    ),
    "doubled": lambda path, chance: path.write_bytes(2 * path.read_bytes()),
    "swapped": lambda path, chance: np.fromfile(path, ">f4").byteswap().tofile(path),
    "noise": lambda path, chance: path.write_bytes(chance.randbytes(path.stat().st_size)),
    "lost": lambda path, chance: path.unlink(),
    "no header": lambda path, chance: path.with_suffix(".meta").unlink(),
    "empty header": lambda path, chance: path.with_suffix(".meta").write_text(""),
}


def test_the_sound_folder_gives_its_kappa_in_silence(tmp_path):
    result, said = fit(write_run(tmp_path / "run"))
    assert is_true(result) and not said


@pytest.mark.parametrize("seed", range(120))
def test_random_damage_gives_the_true_kappa_or_names_the_file(seed, tmp_path):
    chance, folder = random.Random(seed), write_run(tmp_path / "run")
    kind, stem = list(DAMAGE)[seed % len(DAMAGE)], chance.choice(chance.choice([STEMS, GRID]))
    DAMAGE[kind](folder / f"{stem}.data", chance)
    result, said = fit(folder)
    assert is_true(result) or stem in said, (kind, stem, said, result and result["kappa_mean"].item())


@pytest.mark.parametrize("value", [0.0, np.nan, 1e20, 4e4])
def test_tuning_names_a_damaged_mean_of_its_target(value, tmp_path):
    run, target = ocean.write_run(tmp_path / "run"), ocean.write_run(tmp_path / "target")
    values = np.fromfile(path := target / "state.0000007200.data", ">f4").reshape(-1, *ocean.SHAPE)
    values[0, :, 2:6] = value
    values.tofile(path)
    with pytest.raises(ad.InputError, match=path.name):
        ad.bias(run, target)


def test_a_stripe_in_every_records_flux_is_refused(tmp_path):
    def striped(record):
        fields = state(record)
        fields["UVELTH"][..., 8] = 0
        return fields

    result, said = fit(write_run(tmp_path / "run", striped))
    assert result is None and "UVELTH does not go with UVEL" in said


def test_a_kappa_that_no_ocean_has_is_flagged(tmp_path, gyre):
    with pytest.warns(ad.ConvergenceWarning, match="IMPLAUSIBLE"):
        wrong = gyre.assign(
            {name: gyre[name].copy(data=1e12 * gyre[name].values) for name in ("flux_x", "flux_y")}
        )
        result = ad.invert(wrong, closure="constant", layers=2, boundary="no-flux")
    assert result["status"].item() == "implausible" and not result["converged"].item()
    with pytest.raises(ad.InputError, match="size that an ocean can have"):
        ad.score(gyre, -1e18)


def test_litter_in_the_folder_and_an_odd_path_change_nothing(tmp_path):
    folder = write_run(tmp_path / "café au lait")
    for suffix in ("meta", "data"):
        (folder / f"._{STEMS[0]}.{suffix}").write_bytes(b"\0\5\x16\7")
    output = folder.with_suffix(".nc")
    assert (
        main(
            [
                "invert",
                str(folder),
                "--tracer",
                "THETA",
                "--closure",
                "constant",
                "--layer",
                "2",
                "-o",
                str(output),
            ]
        )
        == 0
    )
    assert is_true(ad.open_result(output))


def test_records_of_other_intervals_are_not_paired_by_their_order(tmp_path):
    folder = write_run(tmp_path / "run")
    write_means(folder, lambda record: {"THETA": state(record)["THETA"]})
    for record in range(3):
        fluxes = {name: values for name, values in state(record).items() if name[0] in "UV"}
        interval = 100.0 * record + 90, 100.0 * record + 100
        ocean.write_mds(
            folder, f"flux.{100 * record + 100:010d}", list(fluxes.values()), list(fluxes), interval
        )
    result, said = fit(folder)
    assert result is None and "not at the same times" in said


PIECES = [
    *"=,'\"()[]{};&/*:#!\n\0é-",
    "",
    "0",
    "-1",
    "1e999",
    "9" * 20,
    "NaN",
    ".TRUE.",
    "3*",
    "(1,1)",
    "(0:)",
    "%x",
]


def mangled(text, chance):
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(PIECES) + text[at + chance.choice([0, 0, 1, 3, 20]) :]
    return text


def test_a_mangled_header_is_read_or_refused_by_name(tmp_path):
    meta, chance = write_run(tmp_path / "run") / f"{STEMS[0]}.meta", random.Random(0)
    sound, read = meta.read_text(), 0
    for _ in range(1000):
        meta.write_text(mangled(sound, chance))
        try:
            tile = Tile.read(meta, "state")
        except ad.InputError as error:
            assert STEMS[0] in str(error)
        else:
            read += all(tile.values(name).shape == SHAPE for name in tile.fields)
    assert 50 < read < 900


@pytest.mark.parametrize("name", ["data", "data.diagnostics"])
def test_a_mangled_namelist_is_read_or_refused_by_name(name, tmp_path):
    folder, chance = write_run(tmp_path / "run"), random.Random(1)
    diagnostics(folder, " levels(1:2,1)=1.,2.,", " fileFlags(1)='  h',")
    sound, refused = (folder / name).read_text() if name != "data" else LINEAR, 0
    for _ in range(500):
        (folder / name).write_text(mangled(sound, chance))
        try:
            settings = RunSettings([folder])
            settings.check()
            settings.levels("state"), settings.flags("state"), settings.text("data", "eosType")
            assert np.isfinite(settings.number("data", "tAlpha").value)
        except ad.InputError as error:
            assert str(folder / name) in str(error)
            refused += 1
    assert 10 < refused < 450


def test_no_mangled_setting_gives_a_traceback_in_tuning(tmp_path):
    folder, chance, read = ocean.write_run(tmp_path / "run"), random.Random(2), 0
    for _ in range(30):
        name = chance.choice(list(ocean.NAMELISTS))
        (folder / name).write_text(mangled(ocean.NAMELISTS[name], chance))
        with contextlib.suppress(ad.InputError):
            read += bool(np.isfinite(ocean.mean_for(folder, np.full(ocean.SHAPE, 900.0))).all())
        (folder / name).write_text(ocean.NAMELISTS[name])
    assert 5 < read < 30
