import numpy as np
import pytest
from scipy.stats import binom, uniform

import cohorts
from cohorts import Individuals, MatrixModel, Resampled, State, extinction_risk
from tests.data_files import published
from tests.engines.test_mesh_replicates import Ages
from tests.engines.test_stages_alone import Birds
from tests.examples import Bertalanffy, Fish, Memoryless

WALK = MatrixModel(matrix=[[1]]), Resampled({"matrix": [[[2]], [[0.5]]]})
PLANT = MatrixModel(
    survival=[[0.1, 0], [0.3, 0.6]], fertility=np.zeros((2, 2)), stages=["seed", "adult"]
)
YEARS = Resampled({"fertility": [[[0, 3], [0, 0]], np.zeros((2, 2))], "harvest_rate": [0, 0.1]})


def assert_near(found, expected):
    error = np.sqrt(expected * (1 - expected) / found.attrs["replicates"])
    assert (abs(found.risk.values - expected) <= 3 * error + 1e-12).all()


def test_a_random_walk_passes_first_as_the_reflection_principle_says():
    """To have been 4 halvings down is to be there or below now, or to mirror one who is below."""
    found = extinction_risk(WALK[0], 30, threshold=100, forcing=WALK[1], replicates=50_000, seed=1)
    steps = np.arange(31)
    assert_near(found, sum(binom.cdf((steps - down) // 2, steps, 0.5) for down in (4, 5)))
    assert found.risk_se[-1] == pytest.approx(np.sqrt(0.473 * 0.527 / 50_000), rel=1e-2)


@pytest.mark.parametrize(
    ("threshold", "first", "expected"),
    [(500, 0, [0.0225, 0.1540, 0.4264]), (10, 1, [0.0213, 0.1620, 0.4548])],
)
def test_the_heather_of_morris_and_doak(threshold, first, expected):
    matrices = list(published("hudsonia_matrices").values())
    heather = MatrixModel(matrix=matrices[0])
    found = extinction_risk(
        heather,
        50,
        threshold=threshold,
        of=heather.stages[first:],
        initial=State(number=[4264, 3, 30, 16, 25, 5]),
        forcing=Resampled({"matrix": matrices}),
        replicates=10_000,
        seed=1,
    )
    assert_near(found.sel(time=[30, 40, 50]), np.array(expected))


@pytest.mark.parametrize(
    ("model", "forcing", "of", "function"),
    [
        (PLANT, YEARS, None, lambda run: run.abundance),
        (PLANT, YEARS, ["adult"], lambda run: run.number.sel(stage="adult")),
        (Memoryless(), Resampled({"breeding": [0, 1]}), None, lambda run: run.abundance),
        (Birds(), Resampled({"chicks": [0.2, 1.5]}), ["old"], lambda run: run.stage_number[:, 1]),
    ],
)
def test_the_shortcut_gives_what_plain_runs_give(model, forcing, of, function, monkeypatch):
    options = {"threshold": 200, "forcing": forcing, "replicates": 25}
    options["initial"] = cohorts.simulate(model, 1, forcing=forcing, seed=2)
    plain = extinction_risk(model, 10, of=function, **options)
    monkeypatch.setattr("cohorts.core.replicates.PlainReplicates.advance", None)
    monkeypatch.setattr("cohorts.engines.mesh.mesh_replicates._MOST_AT_ONCE", 10)
    assert extinction_risk(model, 10, of=of, **options).equals(plain)
    assert 0.1 < plain.risk[-1] < 0.9
    assert plain.time[0] == 1


def test_the_first_replicate_is_the_run_of_that_seed():
    for seed in range(5):
        run = cohorts.simulate(PLANT, 20, forcing=YEARS, seed=seed)
        found = extinction_risk(PLANT, 20, threshold=300, forcing=YEARS, seed=seed, replicates=1)
        np.testing.assert_array_equal(found.risk, np.maximum.accumulate(run.abundance.values < 300))


@pytest.mark.slow
def test_individuals_die_out_as_a_branching_process_does_in_any_worker():
    start = State(cohorts.Cohorts(number=[2], length=[4.5]))
    options = {"threshold": 0, "initial": start, "method": Individuals(area=1), "seed": 1}
    found = extinction_risk(Memoryless(breeding=0.4), 5, replicates=200, workers=2, **options)
    gone = [0.0]
    for _ in range(5):  # the generating function of one survivor or none, and Poisson young
        gone.append((0.5 + 0.5 * gone[-1]) * np.exp(0.4 * (gone[-1] - 1)))
    assert_near(found, np.array(gone) ** 2)
    assert extinction_risk(Memoryless(breeding=0.4), 5, replicates=200, **options).equals(found)


def test_a_cohort_model_with_a_random_mortality():
    class Mortal(Fish):
        death_rate: float = cohorts.parameter(0)

        def mortality(self, fish, lake):
            return self.death_rate / self.season_length

    forcing = {"death_rate": cohorts.LogNormal(1, 0.5)}
    median = 1 / np.sqrt(1.25)
    found = extinction_risk(
        Mortal(), 1, threshold=np.exp(-median), forcing=forcing, replicates=100, seed=1
    )
    assert_near(found, np.array([0, 0.5]))


@pytest.mark.parametrize(("rtol", "risk"), [(1e-3, 1), (1e-12, 0)])
def test_every_replicate_is_run_with_the_rtol(rtol, risk):
    def accuracy(run):
        return 1 - abs(run.max_length - (100 - 90 * np.exp(-4 * run.time)))

    found = extinction_risk(
        Bertalanffy(eggs=0, growth_rate=4),
        1,
        threshold=1 - 1e-9,
        of=accuracy,
        initial=State(cohorts.Cohorts(number=[5], length=[10], age=1)),
        forcing=Resampled({"death_rate": [0.5, 1]}),
        rtol=rtol,
        replicates=4,
        seed=1,
    )
    assert found.risk.values.tolist() == [0, risk]


def test_a_population_of_newborn_is_not_extinct():
    """It starts with five of them, which never breed."""
    options = {"method": Individuals(volume=1), "replicates": 60, "seed": 1}
    found = extinction_risk(Bertalanffy(death_rate=0.9, eggs=0), 2, threshold=0, **options)
    assert_near(found, (1 - np.exp(-0.9 * np.arange(3))) ** 5)


def test_an_event_is_not_skipped():
    class Stocked(MatrixModel):
        def event(self, state, year):
            return state.replace(number=np.maximum(state.number, 150))

    found = extinction_risk(
        Stocked(matrix=[[1]]), 8, threshold=100, forcing=WALK[1], replicates=30, seed=1
    )
    assert not found.risk.any()


def test_a_start_below_the_threshold_is_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="already below"):
        extinction_risk(PLANT, 3, threshold=2000, forcing=YEARS, seed=1)


def test_replicates_that_fail_are_named_and_the_rest_are_kept():
    """1,000 become 1,000 × staying, which is refused above 1 at either of the two censuses."""
    model, forcing = Memoryless(breeding=1e-9), {"staying": uniform(0, 2)}
    told = r"of 200 replicates failed and are left out: 0, .*biases.*from 0\.\d+ to 0\.\d+.*staying"
    with pytest.warns(cohorts.CohortsWarning, match=told):
        found = extinction_risk(
            model, 1, threshold=500, forcing=forcing, replicates=200, seed=2, workers=1
        )
    assert found.attrs["replicates"] + found.attrs["replicates_failed"] == 200
    assert found.attrs["replicates"] == pytest.approx(50, abs=3 * binom.std(200, 0.25))
    assert found.risk[-1] == pytest.approx(0.5, abs=3 * found.risk_se[-1].item())
    with pytest.raises(cohorts.ParameterError, match="staying must be"):
        extinction_risk(model, 1, threshold=500, forcing={"staying": uniform(2, 1)})


@pytest.mark.parametrize("finished", [0, 5])
def test_ctrl_c_keeps_the_risk_of_the_replicates_that_finished(finished):
    calls = iter(range(finished + 1, -1, -1) if finished else [0])  # the first is run twice

    def counted(run):
        if not next(calls, 1):
            raise KeyboardInterrupt
        return run.abundance

    options = {"threshold": 900, "of": counted, "forcing": YEARS, "seed": 1, "workers": 1}
    with pytest.raises(cohorts.Interrupted) as stop:
        extinction_risk(PLANT, 9, **options)
    if finished:
        part = stop.value.partial
        assert (part.attrs["status"], part.attrs["replicates"]) == ("partial", finished)
        assert part.equals(extinction_risk(PLANT, 9, replicates=finished, **options))
    else:
        assert stop.value.partial is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forcing": None}, "Nothing is random"),
        ({"threshold": -1}, "threshold must be >= 0"),
        ({"replicates": 0}, "replicates must be from 1"),
        ({"replicates": 10**9}, "100,000,000 at most"),
        ({"of": "adult"}, r"For a stage, write of=\[...\]"),
        ({"of": ["adults"]}, "some of the stages"),
        ({"of": "number"}, "one number for each time"),
        ({"of": lambda run: run.mass}, "of failed"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_a_bad_call_is_refused(options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        extinction_risk(PLANT, 3, **{"threshold": 1, "forcing": YEARS} | options)


def test_underflow_is_not_silently_taken_for_extinction():
    def risk(factors):
        forcing, start = Resampled({"matrix": [[[x]] for x in factors]}), State(number=[8.0])
        options = {"initial": start, "forcing": forcing, "replicates": 20, "seed": 1}
        return extinction_risk(WALK[0], 100, threshold=0, **options).risk[-1]

    with pytest.warns(cohorts.CohortsWarning, match="underflow"):
        risk([1e-4, 1e-5])
    assert risk([0.0, 0.5]) == 1


def test_a_risk_is_that_of_a_simulation_in_numpy(monkeypatch):
    monkeypatch.setattr("cohorts.core.replicates.PlainReplicates.advance", None)
    count, random, sigma = 20_000, np.random.default_rng(7), np.sqrt(np.log(2))
    numbers, least = np.full((4, count), 250.0), np.full(count, np.inf)
    for _ in range(20):
        spawners, survivors = numbers[2:].sum(axis=0), 0.6 * numbers
        strength = random.lognormal(-(sigma**2) / 2, sigma, count)
        young = 2 * strength * spawners / (1 + spawners / 200)
        numbers = np.array([young, survivors[0], survivors[1], survivors[2] + survivors[3]])
        least = np.minimum(least, numbers[2:].sum(axis=0))
    expected = np.mean(least < 70)
    options = {"forcing": {"strength": cohorts.LogNormal(1, 1)}, "replicates": count, "seed": 1}
    found = extinction_risk(Ages(), 20, threshold=70, of="spawners", **options)
    assert 0.1 < expected < 0.9
    assert abs(found.risk[-1] - expected) < 3 * np.sqrt(2) * found.risk_se[-1]
    runs = cohorts.simulate(Ages(), 20, **options)
    assert (runs.spawners.min("time") < 70).mean() == found.risk[-1]
