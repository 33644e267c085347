import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cohorts
from cohorts import MatrixModel, Resampled, simulate, stochastic_growth_rate
from tests.data_files import published
from tests.examples import Bertalanffy, Memoryless

TABLE = pd.DataFrame(
    {"year": [1990, 1995, 1991], "staying": [0.1, 0.2, 0.3], "breeding": [1, 2, 3]}
)
GOOD, POOR = np.array([[0.1, 3], [0.5, 0.8]]), np.array([[0, 0.4], [0.2, 0.6]])
PLANT = MatrixModel(matrix=GOOD, stages=["seed", "adult"])


def test_whole_rows_are_drawn_with_their_weights():
    weights = pd.Series([0.75, 0.25, 0], pd.Index([1991, 1990, 1995], name="year"))
    run = simulate(Memoryless(), 400, forcing=Resampled(TABLE, weights=weights), seed=1)
    np.testing.assert_allclose(run.breeding, 10 * run.staying)
    assert set(run.breeding.values) == {1, 3}
    assert (run.breeding == 3).mean() == pytest.approx(0.75, abs=3 * np.sqrt(0.75 * 0.25 / 400))
    np.testing.assert_allclose(run.abundance[1:], 1000 * np.cumprod(1.1 * run.breeding[:-1].values))


@pytest.mark.parametrize("columns", [["year", "breeding"], ["breeding"]])
def test_row_numbers_pair_a_sorted_table_with_its_weights(columns):
    table = TABLE.assign(chance=[0, 1, 0])
    by_year, backwards = table.sort_values("year"), table[::-1]

    def drawn(years, weights=None):
        return simulate(Memoryless(), 9, forcing=Resampled(years, weights=weights), seed=1)

    for weights in (by_year.chance, backwards.chance):
        assert (drawn(by_year[columns], weights).breeding == 2).all()
    with pytest.warns(cohorts.CohortsWarning, match="weights has the row numbers"):
        assert (drawn(by_year[columns], table.chance).breeding == 2).all()
    for one, other in [(table, by_year), (by_year, table)]:
        with pytest.warns(cohorts.CohortsWarning, match="breeding has the row numbers"):
            run = drawn({"staying": one.staying, "breeding": other.breeding})
        np.testing.assert_allclose(run.breeding, 10 * run.staying)


def test_ctrl_c_keeps_the_growth_over_the_years_that_were_done(monkeypatch):
    def count(self):
        self.done += 1
        if self.done == 130:  # of which 100 are for settling
            raise KeyboardInterrupt

    monkeypatch.setattr("cohorts.core.progress.Progress.count", count)
    factors = np.linspace(1, 2, 50)
    with pytest.raises(cohorts.Interrupted) as stop:
        stochastic_growth_rate(
            MatrixModel(matrix=[[1]]), 50, forcing={"matrix": factors[:, None, None]}
        )
    assert stop.value.partial.attrs["years"] == 30
    assert stop.value.partial.intrinsic_rate == pytest.approx(np.log(factors[:30]).mean())


def test_every_form_gives_the_same_run(tmp_path):
    TABLE.to_csv(tmp_path / "years.csv", index=False)
    dated = TABLE.set_index("year")
    forms = [
        tmp_path / "years.csv",
        dated,
        {"staying": [0.1, 0.2, 0.3], "breeding": np.array([1, 2, 3])},
        {"staying": dated.staying, "breeding": dated.breeding.sort_index().to_xarray()},
    ]
    expected = simulate(Memoryless(), 9, forcing=Resampled(TABLE), seed=4)
    for form in forms:
        assert simulate(Memoryless(), 9, forcing=Resampled(form), seed=4).equals(expected)
    assert not simulate(Memoryless(), 9, forcing=Resampled(TABLE), seed=5).equals(expected)


def test_matrices_are_aligned_by_their_labels():
    stages = {"destination": ["seed", "adult"], "origin": ["seed", "adult"]}
    stack = xr.DataArray([GOOD, POOR], {"plot": ["a", "b"], **stages})
    shuffled = stack.isel(origin=[1, 0]).transpose("origin", "plot", "destination")
    runs = [
        simulate(PLANT, 9, forcing=Resampled({"matrix": form}), seed=1)
        for form in ([GOOD, POOR], shuffled, [x.to_pandas()[::-1] for x in stack])
    ]
    assert runs[0].equals(runs[1])
    assert runs[0].equals(runs[2])


@pytest.mark.parametrize(
    ("model", "years"),
    [
        (PLANT, {"matrix": [GOOD, POOR]}),
        (Bertalanffy(), {"death_rate": [0.5, 1], "eggs": [0, 1e-5]}),
    ],
)
def test_a_run_resumes_exactly_from_a_file(model, years, tmp_path):
    whole = simulate(model, 12, forcing=Resampled(years), seed=3)
    cohorts.save(simulate(model, 5, forcing=Resampled(years), seed=3), tmp_path / "first.nc")
    rest = simulate(model, 7, forcing=Resampled(years), initial=cohorts.load(tmp_path / "first.nc"))
    assert rest.abundance.equals(whole.abundance.sel(time=rest.time))


def test_a_sweep_has_the_same_draws_in_its_workers_and_knows_its_store(tmp_path):
    def sweep(years):
        options = {"forcing": Resampled({"breeding": years}), "store": tmp_path / "a.sweep"}
        return cohorts.sweep(Memoryless(), {"staying": [0.1, 0.5]}, 2, seed=2, workers=2, **options)

    years = np.linspace(1, 2, 50)
    alone = simulate(Memoryless(), 2, forcing=Resampled({"breeding": years}), seed=2)
    np.testing.assert_array_equal(sweep(years).abundance.sel(staying=0.5), alone.abundance)
    with pytest.raises(cohorts.CohortsError, match="forcing"):
        sweep(np.append(years[:-1], 3))


def test_the_heather_of_morris_and_doak():
    matrices = list(published("hudsonia_matrices").values())
    model, years = MatrixModel(matrix=matrices[0]), Resampled({"matrix": matrices})
    found = stochastic_growth_rate(model, 10_000, forcing=years, seed=1, elasticities=True)
    assert found.intrinsic_rate == pytest.approx(-0.03658, abs=3 * found.intrinsic_rate_se.item())
    staying = found.kernel_elasticity.values.diagonal()[2:]
    assert staying == pytest.approx([0.0560, 0.0807, 0.1693, 0.3331], abs=0.004)


def test_stochastic_elasticities_are_the_slopes_of_the_long_product():
    drawn = np.array([GOOD, POOR])[np.random.default_rng(0).integers(2, size=40)]
    found = stochastic_growth_rate(PLANT, 40, forcing={"matrix": drawn}, elasticities=True)

    def rate(factors):
        return np.log(abs(np.linalg.eigvals(np.linalg.multi_dot(drawn[::-1] * factors))).max()) / 40

    nudges = 1e-5 * np.eye(4).reshape(4, 2, 2)
    slopes = np.reshape([(rate(1 + h) - rate(1 - h)) / 2e-5 for h in nudges], (2, 2))
    np.testing.assert_allclose(found.kernel_elasticity, slopes, atol=1e-8)
    np.testing.assert_allclose(found.class_elasticity, slopes.sum(axis=0), atol=1e-8)


@pytest.mark.parametrize(
    ("model", "years", "weights", "message"),
    [
        (PLANT, [GOOD, POOR], None, "names the parameters"),
        (PLANT, {"matrix": GOOD}, None, r"shape \(2, 2\) for each year"),
        (PLANT, {"survival": [POOR]}, None, "made without survival"),
        (PLANT, {"matrix": [GOOD, POOR * np.nan]}, None, "Row 1 .* finite"),
        (PLANT, {"matrix": [GOOD, POOR]}, [1], "weights must be 2 numbers"),
        (PLANT, {"matrix": [GOOD, POOR]}, [2, -1], "weights must be 2 numbers"),
        (Memoryless(), {"staying": [0.1], "breeding": [1, 2]}, None, "the same years"),
        (Memoryless(), {"stayin": [0.1]}, None, "Did you mean 'staying'"),
        (Memoryless(), TABLE.assign(staying=[0.1, 2, 0.3]), None, "Row '1995'"),
        (Memoryless(), TABLE.assign(rain=1), None, "'rain', which is no parameter"),
        (
            Memoryless(),
            {"staying": pd.Series([0.1], [1990]), "breeding": pd.Series([1], [1991])},
            None,
            "other years",
        ),
    ],
)
def test_what_cannot_be_drawn_is_refused(model, years, weights, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        simulate(model, 3, forcing=Resampled(years, weights=weights))
