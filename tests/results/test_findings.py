"""The terminal, the report and `export` say the same of a result."""

import html

import pytest

import adjointdiag as ad
from adjointdiag._results.summary import as_text as summary
from adjointdiag.data import CHANNEL


@pytest.fixture(scope="module")
def sound():
    return ad.invert(CHANNEL, onto=4, layers=[2, 3], resolution="6cells", uncertainty=False)


def said_by_each(result, folder, capsys):
    ad.report(result, folder / "report.html")
    ad.export(result, "mitgcm", folder, force=True)
    texts = summary(result), html.unescape((folder / "report.html").read_text()), capsys.readouterr().out
    return [" ".join(text.split()) for text in texts]


@pytest.mark.parametrize(
    ("changes", "boundary", "words"),
    [
        ({"transport_share": [1.0, 0.5]}, "no-flux", "κ does not carry the eddies' transport"),
        ({"transport_share": [1.0, 0.5]}, "dirichlet", "a fit with Ψ = 0 on the coast does not aim"),
        ({"converged": [True, False], "message": ["", "It stalled."]}, "no-flux", "It stalled."),
        ({"below_noise": [False, True], "sampling_noise": [0.0, 0.9]}, "no-flux", "is partly noise"),
    ],
)
def test_a_finding_reaches_all_three(sound, changes, boundary, words, tmp_path, capsys):
    result = sound.assign({name: ("layer", values) for name, values in changes.items()})
    for text in said_by_each(result.assign_attrs(boundary=boundary), tmp_path, capsys):
        assert words in text
    assert words not in summary(sound)
