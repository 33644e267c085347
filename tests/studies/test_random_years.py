import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import cohorts
from cohorts import LogNormal, Normal, ParameterError, Resampled, simulate
from cohorts.studies.random_years import Autocorrelated
from cohorts.studies.requests import checked_run
from tests.examples import Warmed

MODEL = Warmed()
UNIFORM = scipy.stats.uniform()
WARMTH = {"warmth": Autocorrelated(Normal(10, 2), 0.8)}
# The years since a fire, of which the model cannot tell the first from the later ones.
TABLE = pd.DataFrame({"staying": [0.1, 0.6, 0.6], "breeding": [2, 0.3, 0.3]})
CHAIN = np.array([[0, 0, 0.25], [1, 0, 0], [0, 1, 0.75]])
FIRES = Resampled(TABLE, transitions=CHAIN)
KINDS = pd.DataFrame([[0.9, 0.3], [0.1, 0.7]], ["wet", "dry"], ["wet", "dry"])
SEEN = pd.DataFrame({"kind": ["dry", "wet", "dry", "wet", "wet"], "warmth": [1, 2, 3, 4, 5]})


def checked(forcing, years=6, initial=None):
    return checked_run(MODEL, years, initial, None, forcing=forcing)[1]


def drawn(forcing, years=6, initial=None, count=20_000):
    return checked(forcing, years, initial).drawn(1, range(count))


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize("forcing", [{"warmth": UNIFORM}, [FIRES, WARMTH]])
def test_a_replicate_is_a_plain_run_however_they_are_batched(forcing):
    own = checked(forcing)
    plain = simulate(MODEL, 6, forcing=forcing, seed=3)
    fourth = simulate(MODEL, 6, forcing=own.of_replicate(3, 4), seed=99)
    for name, values in own.drawn(3, range(5)).items():
        assert np.array_equal(own.drawn(3, range(2, 4))[name], values[2:4])
        assert np.array_equal(plain[name], values[0])
        assert np.array_equal(fourth[name], values[4])
    assert np.unique(values).size == 5 * 7


@pytest.mark.parametrize("kept", [0.8, -0.5])
def test_autocorrelated_draws_are_stationary_from_the_first_year(kept):
    values = drawn({"warmth": Autocorrelated(LogNormal(1, 0.6), kept)})["warmth"]
    np.testing.assert_allclose(values.mean(axis=0), 1, atol=0.015)
    np.testing.assert_allclose(values.std(axis=0), 0.6, atol=0.025)
    logs = np.log(values)
    np.testing.assert_allclose(np.corrcoef(logs.T)[0], kept ** np.arange(7), atol=0.025)
    assert abs(correlation(logs[:-1, -1], logs[1:, 0])) < 0.025  # from one replicate to the next


@pytest.mark.parametrize("law", [Normal(1, 2, minimum=0), scipy.stats.poisson(3), UNIFORM])
def test_without_correlation_the_years_are_those_of_the_distribution_alone(law):
    found, expected = (drawn({"warmth": x}, count=9) for x in (Autocorrelated(law, 0), law))
    np.testing.assert_allclose(found["warmth"], expected["warmth"], rtol=1e-9)


def test_a_markov_sequence_goes_from_the_column_to_the_row_and_begins_stationary():
    rows = drawn(Resampled({"warmth": [0, 1, 2]}, transitions=CHAIN))["warmth"].astype(int)
    shares = [(rows == row).mean(axis=0) for row in range(3)]
    np.testing.assert_allclose(shares, np.outer([1, 1, 4], np.ones(7)) / 6, atol=0.012)
    found = pd.crosstab(rows[:, 1:].ravel(), rows[:, :-1].ravel(), normalize="columns")
    np.testing.assert_allclose(found, CHAIN, atol=0.006)
    assert not found.to_numpy()[CHAIN == 0].any()


def test_weights_choose_among_the_years_of_one_kind():
    values = drawn(Resampled(SEEN, transitions=KINDS, weights=[1, 1, 4, 1, 1]))["warmth"]
    shares = [(values == x).mean() for x in SEEN.warmth]
    np.testing.assert_allclose(shares, [0.05, 0.25, 0.2, 0.25, 0.25], atol=0.008)
    dry = np.isin(values, [1, 3])
    assert dry[:, 1:][dry[:, :-1]].mean() == pytest.approx(0.7, abs=0.01)


def test_kinds_may_be_labelled_in_any_way(tmp_path):
    SEEN.to_csv(tmp_path / "seen.csv", index=False)
    expected = drawn(Resampled(SEEN, transitions=KINDS), count=50)["warmth"]
    by_row = KINDS.T.rename_axis(index="from", columns="to")
    dry = SEEN.assign(staying=(SEEN.kind == "dry") * 1).drop(columns="kind")
    for years, transitions in [
        (tmp_path / "seen.csv", KINDS),
        (SEEN.set_index("kind"), KINDS[::-1]),
        ({"warmth": SEEN.set_index("kind").warmth}, KINDS.iloc[:, ::-1]),
        (SEEN, by_row),
        (SEEN, xr.DataArray(by_row)),
        (dry, pd.DataFrame(KINDS.to_numpy())),
    ]:
        found = drawn(Resampled(years, transitions=transitions), count=50)["warmth"]
        assert np.array_equal(found, expected)


def test_sources_are_independent_and_a_later_one_leaves_the_earlier_as_they_were():
    first, second = (Resampled({name: [0, 1]}) for name in ("staying", "breeding"))
    found = drawn([first, second, WARMTH])
    assert abs(np.corrcoef([x.ravel() for x in found.values()]) - np.eye(3)).max() < 0.012
    assert np.array_equal(found["staying"], drawn(first)["staying"])
    assert np.array_equal(found["warmth"], drawn(WARMTH)["warmth"])


def test_tables_and_series_may_be_among_the_sources():
    table = pd.DataFrame({"year": [1990, 1991], "staying": [0.1, 0.2]})
    run = simulate(MODEL, 2, forcing=(table, {"breeding": [1, 2]}, WARMTH), seed=1)
    np.testing.assert_allclose(run.abundance, [1000, 1100, 2420])
    assert run.calendar_year[0] == 1990


@pytest.mark.parametrize("year", [0, 4, 9])
def test_going_on_from_any_census_of_a_file_is_exact(year, tmp_path):
    whole = simulate(MODEL, 20, forcing=[FIRES, WARMTH], seed=3)
    cohorts.save(simulate(MODEL, 9, forcing=[FIRES, WARMTH], seed=3), tmp_path / "first.nc")
    first = cohorts.load(tmp_path / "first.nc")
    initial = first if year == 9 else first.sel(time=year)
    rest = simulate(MODEL, 20 - year, forcing=[FIRES, WARMTH], initial=initial)
    names = ["abundance", "warmth", "staying", "warmth_score_before", "breeding_row_before"]
    assert rest[names].equals(whole[names].sel(time=rest.time))


@pytest.mark.parametrize("past", [[FIRES, WARMTH], {"warmth": [9, 14], "staying": [0.6, 0.1]}])
def test_a_forecast_goes_on_from_the_last_year(past):
    first = simulate(MODEL, 2, forcing=past, seed=3)
    last, futures = first.sel(time=1), drawn([FIRES, WARMTH], initial=first)
    kept = 0.8 ** np.arange(1, 8)
    mean = 10 + (last.warmth.item() - 10) * kept
    np.testing.assert_allclose(futures["warmth"].mean(axis=0), mean, atol=0.05)
    np.testing.assert_allclose(futures["warmth"].std(axis=0), 2 * np.sqrt(1 - kept**2), atol=0.04)
    row = int(first.breeding_row_before[-1]) if isinstance(past, list) else 0
    fires = [np.linalg.matrix_power(CHAIN, n)[0, row] for n in range(1, 8)]
    np.testing.assert_allclose((futures["staying"] == 0.1).mean(axis=0), fires, atol=0.012)


def test_a_past_that_does_not_fit_is_warned_of():
    first = simulate(MODEL, 1, forcing={"warmth": [-1], "staying": [0.6]})
    with pytest.warns(cohorts.CohortsWarning, match="which kind of year"):
        checked(FIRES, initial=first)
    with pytest.warns(cohorts.CohortsWarning, match="beyond the range"):
        checked({"warmth": Autocorrelated(UNIFORM, 0.5)}, initial=first)
    with pytest.warns(cohorts.CohortsWarning, match="lacks the year before"):
        checked(WARMTH, initial=first.sel(time=1))


def test_a_sweep_goes_on_alike_and_its_store_knows_the_chain(tmp_path):
    def sweep(chain):
        forcing = Resampled(TABLE, transitions=chain)
        options = {"initial": first, "store": tmp_path / "a.sweep", "workers": 1, "seed": 1}
        return cohorts.sweep(MODEL, {"warmth": [1, 2]}, 4, forcing=forcing, **options)

    first = simulate(MODEL, 3, forcing=FIRES, seed=1)
    alone = simulate(MODEL, 4, forcing=FIRES, initial=first)
    for _ in range(2):
        np.testing.assert_array_equal(sweep(CHAIN).abundance.sel(warmth=2), alone.abundance)
    with pytest.raises(cohorts.CohortsError, match="forcing"):
        sweep([[0, 0, 0.2501], [1, 0, 0], [0, 1, 0.7499]])


def test_the_risk_of_two_bad_years_running():
    years = Resampled({"matrix": [[[1]], [[0.1]]]}, transitions=KINDS.to_numpy())
    model, start = cohorts.MatrixModel(matrix=[[1]]), cohorts.State(number=[1])
    options = {"initial": start, "forcing": years, "seed": 1, "replicates": 400, "workers": 1}
    found = cohorts.extinction_risk(model, 2, threshold=0.05, **options)
    assert found.risk[-1] == pytest.approx(0.25 * 0.7, abs=0.057)  # 3 standard errors


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        (lambda: Autocorrelated(UNIFORM, 1), "above -1 and below 1"),
        (lambda: Autocorrelated(UNIFORM, np.nan), "above -1 and below 1"),
        (lambda: Autocorrelated([1, 2], 0.5), "takes a distribution"),
        (lambda: Autocorrelated(Normal(0, -1), 0.5), "sd above 0"),
        (lambda: Autocorrelated(UNIFORM, 0.5), "forcing is a dictionary"),
        (lambda: [FIRES, {"staying": UNIFORM}], "gives staying twice"),
        (lambda: {"staying": FIRES}, "names its own parameters"),
        (lambda: Resampled(TABLE, transitions=CHAIN.T), "transpose it"),
        (lambda: Resampled(TABLE, transitions=np.full((3, 3), 0.33)), "0 has 0.99"),
        (lambda: Resampled(TABLE, transitions=CHAIN[:2]), "square matrix"),
        (lambda: Resampled(TABLE, transitions=[[2, 1], [-1, 0]]), "square matrix"),
        (lambda: Resampled(TABLE, transitions=[[1, 0.5], [0, 0.5]]), "reducible"),
        (lambda: Resampled(TABLE, transitions=KINDS), r"2 kinds of year \(.*3 years"),
        (lambda: Resampled(TABLE, transitions=CHAIN, weights=[1, 2, 3]), "years of one kind"),
        (lambda: Resampled(SEEN, transitions=KINDS, weights=[0, 1, 0, 1, 1]), "one above 0"),
        (
            lambda: Resampled({"warmth": [1, 0]}, transitions=pd.DataFrame(KINDS.to_numpy())),
            "row numbers and by warmth",
        ),
    ],
)
def test_bad_forcing_is_refused(forcing, message):
    with pytest.raises(ParameterError, match=message):
        checked(forcing())


def test_each_replicate_has_its_own_sequence():
    years = Resampled({"matrix": [[[1]], [[0.1]]]}, transitions=KINDS.to_numpy())
    model, start = cohorts.MatrixModel(matrix=[[1]]), cohorts.State(number=[1])
    runs = simulate(model, 2, initial=start, forcing=years, seed=1, replicates=400, workers=1)
    assert (runs.abundance.sel(time=2) < 0.05).mean() == pytest.approx(0.25 * 0.7, abs=0.057)
