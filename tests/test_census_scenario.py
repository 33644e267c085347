import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data" / "census"
HEADER = "size,size_next,survival,repro,output\n"


@pytest.fixture(scope="module")
def script():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "scenarios" / "census_growth_rate.py")))


def test_the_true_growth_rate_is_recovered_from_a_large_census(script):
    z, width = np.linspace(-4, 6, 200, retstep=True)
    growth = norm.pdf(z[:, None], 0.5 + 0.75 * z, np.exp(-0.8 - 0.1 * z))
    young = 0.05 * expit(-2 + 1.5 * z) * np.exp(1 + 0.8 * z)
    kernel = growth * expit(0.4 + 0.7 * z) + norm.pdf(z[:, None], -0.5, 0.5) * young
    true = np.linalg.eigvals(width * kernel).real.max()
    truth = script.Population()
    assert script.growth_rate(truth) == pytest.approx(true, abs=1e-4)
    model = script.fitted(script.simulated(truth, 50_000), truth.limits)
    assert script.growth_rate(model) == pytest.approx(true, abs=0.008)  # 3 standard errors


def test_an_individuals_rows_are_resampled_together(script):
    """So repeating every row leaves the spread as it was, and does not shrink it."""
    census = script.simulated(script.Population(), 300).rename_axis("id").reset_index()
    once, twice = (script.bootstrap(census.loc[census.index.repeat(n)], (-3, 5), 2) for n in (1, 2))
    np.testing.assert_allclose(once, twice, atol=1e-3)
    assert abs(once[0] - once[1]) > 3e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size,next\n1,2\n", "no column 'size_next'"),
        (HEADER + "1,2,1,0,\n\n-0.3,2,1,0,\n", "row 4: size is -0.3.*not a log"),
        (HEADER + "1,2,yes,0,\n", "row 2: survival is yes, but must be 0 or 1"),
        (HEADER + "1,2,0,0,\n", "row 2: it died"),
        (HEADER + "1,2,1,0,\n,2,1,1,3\n", "row 3: size is missing"),
        (HEADER + "1,2,1,0,\n", "Too few individuals"),
    ],
)
def test_a_census_that_makes_no_sense_is_refused(script, tmp_path, text, message):
    (tmp_path / "census.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        script.main(tmp_path / "census.csv")


@pytest.mark.skipif(not DATA.is_dir(), reason="the real censuses are not in this checkout")
@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")  # about the edges
@pytest.mark.parametrize(
    ("name", "survived", "died", "recruits"),
    [("iceplant_ex.csv", 233, 43, 12), ("dataIPMpackHypericumCov.csv", 318, 188, 255)],
)
def test_real_censuses_are_read_in_full(
    script, monkeypatch, capsys, name, survived, died, recruits
):
    """The counts are those that their sources give."""
    monkeypatch.setitem(script.main.__globals__, "draw", lambda *_: None)
    script.main(DATA / name, 2)
    out = capsys.readouterr().out
    assert f"survival {survived + died}, growth {survived}," in out
    assert f"recruits {recruits}." in out
    assert f"grew by {(survived + recruits) / (survived + died):.3f}" in out
    assert ("Do not trust it" in out) == ("Hypericum" in name)  # whose newcomers include adults
    assert "nan" not in out
    assert "SIMULATED" not in out
