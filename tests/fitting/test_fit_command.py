"""`cohorts fit`, and the plots of what it saves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cohorts
from cohorts import ParameterError, plots
from tests import fitted_models
from tests.fitted_models import Bream, samples_of
from tests.test_cli import command  # noqa: F401

BREAM = f"fit {fitted_models.__file__}:Bream"


def tables():
    run, rng = cohorts.simulate(Bream(), 10), np.random.default_rng(1)
    index = pd.DataFrame({"year": range(2000, 2011), "effort": 1})
    index["cpue"] = 0.1 * run.abundance * rng.lognormal(0, 0.1, 11)
    return index, samples_of(run.isel(time=slice(3, 8)), "number", 200, rng, 2000)


@pytest.fixture(scope="module")
def result():
    index, lengths = tables()
    observations = [
        cohorts.Observed(index, "abundance", column="cpue", scale=True),
        cohorts.ObservedSizes(lengths, sample_size=150),
    ]
    bounds = {"natural_survival": (0.4, 0.9)}
    return cohorts.fit(Bream(), observations, bounds, intervals="profile", seed=1, starts=1)


def test_the_command_gives_what_the_function_gives(command, result):  # noqa: F811
    index, lengths = tables()
    index.to_csv("index.csv", index=False)
    lengths.rename(columns={"count": "n"}).to_csv("lengths.csv", index=False)
    status, out, errors = command(
        f"{BREAM} --observed index.csv of=abundance,column=cpue,scale=true "
        "--sizes lengths.csv sample_size=150,count=n --estimate natural_survival=0.4:0.9 "
        "--intervals profile --seed 1 --starts 1 -o fit.nc --plot fit.png"
    )
    assert (status, errors) == (0, [])
    xr.testing.assert_allclose(cohorts.load("fit.nc"), result)
    assert f"natural_survival  {result.estimate.item():.5g}" in out
    assert "cpue_scale" in out and Path("fit.png").stat().st_size


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--estimate growth_rate=0.1:0.4", "--observed or --sizes"),
        (
            "--observed index.csv of=abundance,column=cpue --estimate growth_rate=0.3",
            "growth_rate=50:800",
        ),
        ("--observed index.csv column=cpue --estimate growth_rate=0:1", "an observation of"),
        (
            "--observed index.csv of=abundance,eror=normal --estimate growth_rate=0:1",
            "mean 'error'",
        ),
        (
            "--observed index.csv of=abundance --estimate growth_rate=0:1 -o index.csv",
            "named twice",
        ),
    ],
)
def test_a_wrong_command_is_told_in_one_line(words, message, command):  # noqa: F811
    tables()[0].to_csv("index.csv", index=False)
    status, _, errors = command(f"{BREAM} {words}")
    assert status and len(errors) == 1 and message in errors[0]


def test_the_plots_show_the_fit(result):
    seen, fitted = plots.fitted(result).lines
    assert (seen.get_ydata() == result.cpue_observed).all()
    assert (fitted.get_ydata() == result.cpue_fitted).all()
    assert (plots.residuals(result).lines[-1].get_ydata() == result.cpue_residual).all()
    assert plots.residuals(result, "sizes").get_ylabel() == "length (cm)"
    titles = [ax.get_title() for ax in plots.size_frequencies(result)]
    assert titles == [f"{year}, n = 150" for year in range(2003, 2008)]
    assert plots.profiles(result)[0].get_xlabel() == "natural survival"
    assert len(plots.overview(result)) == 4


def test_a_plot_says_what_the_fit_lacks(result):
    with pytest.raises(ParameterError, match="no size frequencies named 'cpue'"):
        plots.size_frequencies(result, "cpue")
    with pytest.raises(ParameterError, match='intervals="profile"'):
        plots.profiles(result.drop_vars("profile"))
