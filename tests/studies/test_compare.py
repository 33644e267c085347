import numpy as np
import pytest
import xarray as xr

import cohorts
from cohorts import Individuals, Mesh, MovingCohorts
from cohorts.models import FoodWeb, Perch, PikeCannibalism
from tests.examples import Bertalanffy, Soay, killer_whale
from tests.studies.test_equilibrium import Annual


def test_three_methods_side_by_side(tmp_path):
    methods = {"mesh": Mesh(), "cohorts": MovingCohorts(), "individuals": Individuals(area=1e4)}
    model = PikeCannibalism(offspring_length_variance=3)
    runs = {
        name: cohorts.simulate(model, 60, method=method, seed=1) for name, method in methods.items()
    }
    both = cohorts.compare(runs)
    for name, run in runs.items():
        one, late = both.sel(model=name), run.abundance.values[30:]
        np.testing.assert_array_equal(one.abundance, run.abundance)
        assert one.late_mean.sel(summary="abundance") == pytest.approx(late.mean())
        assert one.late_cv.sel(summary="abundance") == pytest.approx(late.std() / late.mean())
        mean_length = (one.size_distribution * one.length).sum("size_class")
        np.testing.assert_allclose(mean_length, run.mean_length, atol=1)
    cohorts.save(both, tmp_path / "a.nc")
    xr.testing.assert_identical(cohorts.load(tmp_path / "a.nc"), both)
    assert [len(ax.lines) for ax in cohorts.plots.overview(both)] == [3, 3, 3]


def test_what_differs_is_converted_or_said(giants):
    pike = cohorts.simulate(PikeCannibalism(mesh_size=125), 20)
    with pytest.warns(cohorts.CohortsWarning) as said:
        both = cohorts.compare({"pike": pike, "perch": giants})
    assert "abundance (1, 1/L)" in str(said[0].message)
    assert "perch just after spawning" in str(said[1].message)
    perch, censuses = (
        both.sel(model="perch").dropna("time", subset=["abundance"]),
        giants.isel(time=slice(0, None, 4)),
    )
    np.testing.assert_allclose(perch.mean_length, censuses.mean_length / 10)
    assert both.mean_length.units == both.length.units == "cm"
    assert perch.abundance[5:].mean() == pytest.approx(1)
    assert perch.late_unit.sel(summary="abundance") == "1/L"
    assert "max_length" not in both
    np.testing.assert_allclose(
        (perch.size_distribution * perch.length).sum("size_class"), perch.mean_length, atol=1.1
    )


def test_densities_per_cubic_metre_become_per_litre(giants):
    other = giants.assign(total_biomass=(giants.total_biomass * 1e6).assign_attrs(units="mg/m3"))
    both = cohorts.compare({"a": giants, "b": other})
    np.testing.assert_allclose(both.total_biomass[0], both.total_biomass[1])


def test_runs_with_nothing_in_common_are_refused():
    with pytest.raises(cohorts.ParameterError, match="nothing in common"):
        cohorts.compare(
            {"web": cohorts.simulate(FoodWeb(), 1), "sheep": cohorts.simulate(Soay(), 30)}
        )
    with pytest.raises(cohorts.ParameterError, match="by name"):
        cohorts.compare([1])


def test_the_estimated_error_is_the_true_one():
    found = cohorts.numerical_error(Bertalanffy(eggs=0, growth_rate=4), 10, rtol=1e-3)
    exact = 100 - 90 * np.exp(-4 * np.arange(1, 11))
    true = abs(found.max_length.sel(model="as asked")[1:] - exact).max() / exact.mean()
    assert found.early_error.sel(summary="max_length") == pytest.approx(true.item(), rel=0.1)

    found = cohorts.numerical_error(PikeCannibalism(mesh_size=125), 1500)
    assert found.mean_error.sel(summary="abundance") == pytest.approx(
        2240.57788 / 2240.57426 - 1, rel=0.01
    )
    assert found.regime_survives


def test_a_regime_that_the_solver_made_does_not_survive():
    """Just past its threshold the Ricker map has a small 2-cycle, which a loose rtol hides."""
    found = cohorts.numerical_error(Annual(rate=2.001), 5000, rtol=1e-3)
    assert found.regime.values.tolist() == ["fixed point", "cycle"]
    assert not found.regime_survives


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Perch(), {"method": Individuals(volume=1e9)}, "by chance"),
        (Perch(), {"rtol": 1e-13}, "cannot be refined"),
        (killer_whale(), {}, "run exactly"),
    ],
)
def test_what_cannot_be_refined_is_refused(model, options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.numerical_error(model, 5, **options)


def test_an_environment_variable_that_all_runs_have_is_compared():
    runs = {
        name: cohorts.simulate(Perch.preset(name), 2) for name in ("four_year", "single_cohort")
    }
    both = cohorts.compare(runs)
    assert both.resource.values.tolist() == [run.resource.values.tolist() for run in runs.values()]
    assert "resource" in both.summary
