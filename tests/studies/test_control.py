"""Rules that set parameters at each census."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import cohorts
from cohorts import CohortsWarning, Individuals, Mesh, MovingCohorts, ParameterError, parameter
from cohorts.core.errors import Unsupported
from cohorts.engines import registry
from cohorts.models import FoodWeb
from cohorts.studies.control.runs import ControlledReplicates
from tests import zoo
from tests.biomass import Schaefer
from tests.examples import Stock
from tests.fitting.test_worked_cases import pink_ling

slow = pytest.mark.slow
SURVEY = {"error": cohorts.LogNormal(1, 0.3)}
SURVIVAL, FERTILITY = np.array([[0, 0], [0.4, 0.7]]), np.array([[0.2, 1.1], [0, 0]])


class Stages(cohorts.MatrixModel):
    survival, fertility = SURVIVAL, FERTILITY
    error, target = parameter(1.0), parameter(100.0)

    def start(self):
        return cohorts.State(number=[60, 40])

    @cohorts.control
    def rule(self, past):
        wanted = 0.2 * self.error * past.abundance[-5:].mean() / self.target
        return {"harvest_rate": min((wanted + past.harvest_rate[-1]) / 2, 0.9)}


def managed(base, kind="harvest_mortality", stock="abundance"):
    """Its rule looks at the start, five years back, the catch, the survey and itself."""

    class Managed(base):
        error = parameter(1.0)

        @cohorts.control
        def rule(self, past):
            index = past.error[-1] * past[stock][-5:].mean() / past[stock][0]
            landed = np.nansum(past.catch_biomass[-2:]) / past[stock][0]
            return {kind: 0.2 * np.tanh(index + landed) + 0.3 * past[kind][-1]}

    return Managed


def by_the_rule(run, kind, stock):
    """What that rule makes of a finished run's censuses."""
    run, values = run.sel(time=run.time % 1 == 0), [0.0]
    size, catch = run[stock].values, run.catch_biomass.values
    for t, error in enumerate(run.error.values):
        index = error * size[max(t - 4, 0) : t + 1].mean() / size[0]
        landed = np.nansum(catch[max(t - 1, 0) : t + 1]) / size[0]
        values.append(0.2 * np.tanh(index + landed) + 0.3 * values[-1])
    return values[1:]


def case(base, kind="harvest_mortality", stock="abundance", marks=(), **options):
    name = "-".join([base.__name__, kind, *(type(x).__name__ for x in options.values())])
    return pytest.param(base, kind, stock, options, id=name, marks=marks)


class Web(FoodWeb):
    web_seed = 3


CASES = [
    case(zoo.Pulse),
    case(zoo.Sizes, "harvest_rate"),
    case(Schaefer, "harvest_rate", "stock"),
    case(zoo.StockedPulse, "harvest_rate", samples_per_year=3),
    case(zoo.StockedSizes),
    case(zoo.Sizes, method=MovingCohorts()),
    case(zoo.Sizes, "harvest_rate", method=Individuals(area=5)),
    case(zoo.Pulse, method=Individuals(area=5)),
    case(Web, stock="total_biomass", samples_per_year=2),
    case(zoo.Pulse, method=Mesh(), marks=slow),
    case(zoo.Pulse, "harvest_quota", marks=slow),
    case(zoo.Sizes, marks=slow),
    case(zoo.FedClutches, marks=slow),
    case(zoo.ContinuousAndFood, marks=slow),
    case(Schaefer, stock="stock", marks=slow),
]
each_case = pytest.mark.parametrize(("base", "kind", "stock", "options"), CASES)
pytestmark = pytest.mark.filterwarnings("ignore:.*The result is coarse")


def test_a_rule_against_a_loop_in_numpy():
    errors = np.random.default_rng(1).lognormal(0, 0.3, 21)
    numbers, rate, totals, rates = np.array([60.0, 40.0]), 0.0, [], []
    for error in errors:
        totals.append(numbers.sum())
        rates.append(rate := min((0.2 * error * np.mean(totals[-5:]) / 100 + rate) / 2, 0.9))
        numbers = SURVIVAL @ ((1 - rate) * numbers) + FERTILITY @ numbers
    run = cohorts.simulate(Stages(), 20, forcing={"error": errors})
    assert run.abundance.values == approx(totals, rel=1e-12)
    assert run.harvest_rate.values == approx(rates, rel=1e-12)
    assert (run.forced, run.controlled) == ("error", "harvest_rate")


def test_a_40_10_rule_on_pink_ling():
    class Managed(type(pink_ling())):
        @cohorts.control
        def rule(self, past):
            depletion = past.births[-1] / past.births[0]
            return {"harvest_rate": 0.265587 * np.clip((depletion - 0.1) / 0.3, 0, 1)}

    end = cohorts.simulate(Managed(log_recruits=13.2794896), 200).isel(time=-1)
    found = [end[name].item() for name in ("harvest_rate", "births", "catch_biomass")]
    assert found == approx([0.2020919, 1227.177, 333.362], rel=3e-6)


@each_case
def test_a_run_obeys_its_rule_and_is_the_forced_run(base, kind, stock, options, tmp_path):
    model, options = managed(base, kind, stock)(), options | {"forcing": SURVEY, "seed": 1}
    run = cohorts.simulate(model, 9, **options)
    values = run[kind].sel(time=range(10)).values
    assert values == approx(by_the_rule(run, kind, stock), rel=1e-12)

    class Forced(type(model)):
        rule = None

    forced = cohorts.simulate(Forced(), 9, **options | {"forcing": SURVEY | {kind: values}})
    xr.testing.assert_allclose(run, forced, rtol=1e-9)

    part = None
    for years in (4, 2, 3):  # the rule looks back beyond the part before
        cohorts.save(cohorts.simulate(model, years, initial=part, **options), tmp_path / "run.nc")
        part = cohorts.load(tmp_path / "run.nc")
    for name in (kind, stock, "catch_biomass"):
        np.testing.assert_array_equal(part[name], run[name].sel(time=part.time))


@each_case
def test_each_replicate_obeys_the_rule_and_is_its_plain_run(base, kind, stock, options):
    model, options = managed(base, kind, stock)(), options | {"seed": 1}
    runs = cohorts.simulate(model, 6, forcing=SURVEY, replicates=4, **options)
    last = runs.sel(replicate=3, drop=True)
    censuses = last.sel(time=range(7))
    assert censuses[kind].values == approx(by_the_rule(last, kind, stock), rel=1e-9)
    if not isinstance(options.get("method"), Individuals):
        plain = cohorts.simulate(model, 6, forcing={"error": censuses.error.values}, **options)
        xr.testing.assert_allclose(last, plain[list(last)], rtol=1e-8)


def counting(base):
    class Counting(base):
        error, cull, last_cull = parameter(1.0), parameter(0.5), parameter(None, lag_of="cull")

        @cohorts.control
        def rule(self, past):
            return {
                "cull": self.error
                + past.marked[-1] / past.abundance[-1]
                + past.marked[:-1].sum() / 1e3
            }

    return Counting


class MarkedCohorts(counting(zoo.Pulse)):
    @cohorts.summary
    def marked(self, lake):
        return self.cull * lake.total(lambda fish: fish.age >= 1)


class MarkedSizes(counting(zoo.Sizes)):
    @cohorts.summary
    def marked(self, population):
        return self.cull * population.total()


@pytest.mark.parametrize("model", [MarkedCohorts(), MarkedSizes()], ids=repr)
def test_the_rule_sees_this_census_under_the_old_values_and_the_result_has_the_new(
    model, monkeypatch
):
    batches, begin = [], ControlledReplicates.begin
    monkeypatch.setattr(
        ControlledReplicates,
        "begin",
        lambda x, draws: batches.append(len(draws)) or begin(x, draws),
    )
    runs = cohorts.simulate(model, 5, forcing=SURVEY, replicates=3, seed=1)
    assert sum(batches) == 1 + 3  # the shortcut has passed its check
    assert runs.marked.values == approx((runs.cull * runs.abundance).values)
    assert runs.last_cull.values == approx(runs.cull.shift(time=1, fill_value=0.5).values)
    earlier = runs.marked.cumsum("time") - runs.marked
    assert runs.cull.values == approx((runs.error + runs.last_cull + earlier / 1e3).values)


def test_what_the_past_holds_after_a_run_without_the_rule():
    seen = {}

    class Unmanaged(Stages):
        rule = None

    class Watching(Stages):
        def rule(self, past):
            seen.update({x: past[x].copy() for x in ("time", "harvest_rate", "catch_number")})
            return {"harvest_rate": past.time[-1] / 10}

    before = cohorts.simulate(Unmanaged(harvest_rate=0.05), 2)
    run = cohorts.simulate(Watching(harvest_rate=0.01), 2, initial=before)
    assert seen["time"].tolist() == [0, 1, 2, 3, 4]
    assert seen["harvest_rate"].tolist() == [0.05, 0.05, 0.05, 0.2, 0.3]
    np.testing.assert_equal(seen["catch_number"], [*before.catch_number[:2], *run.catch_number])


def test_a_start_without_its_past_is_warned_of():
    run = cohorts.simulate(Stages(), 6)
    with pytest.warns(CohortsWarning, match="no censuses before time 6"):
        cohorts.simulate(Stages(), 2, initial=run.isel(time=-1))
    again = cohorts.simulate(Stages(), 2, initial=run.sel(time=slice(None, 4)))
    np.testing.assert_array_equal(again.harvest_rate, run.harvest_rate[4:])


def test_other_studies_go_on_from_a_run_with_its_past():
    before = cohorts.simulate(Stages(), 6)
    options = {"initial": before, "forcing": SURVEY, "seed": 1}
    runs = cohorts.simulate(Stages(), 8, replicates=30, **options)
    errors = np.append(np.ones(6), runs.error[7])
    whole = cohorts.simulate(Stages(), 14, forcing={"error": errors})
    assert runs.abundance[7].values == approx(whole.abundance[6:].values)

    level = runs.abundance.min("time").median().item()
    risk = cohorts.extinction_risk(Stages(), 8, threshold=level, replicates=30, **options)
    assert risk.risk[-1] == 0.5

    swept = cohorts.sweep(Stages(), {"target": [80, 100]}, 8, workers=1, **options)
    assert swept.harvest_rate.sel(target=100).values == approx(runs.harvest_rate[0].values)
    assert (swept.harvest_rate[:, 0].diff("target") < 0).all()


@slow
def test_replicates_on_workers():
    model, options = managed(zoo.Pulse)(), {"forcing": SURVEY, "seed": 1, "replicates": 600}
    here, there = (cohorts.simulate(model, 3, workers=n, **options) for n in (1, 2))
    xr.testing.assert_allclose(here, there, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:The residuals")  # which are only rounding here
def test_a_fit_finds_a_parameter_of_the_rule():
    counts = cohorts.simulate(Stages(target=70), 12).abundance.to_series()
    observed = cohorts.Observed(counts, of="abundance", sd=0.01)
    fit = cohorts.fit(Stages(), [observed], {"target": (30, 300)}, starts=1, workers=1)
    assert fit.estimate.item() == approx(70, rel=1e-3)


def test_numerical_error_runs_the_rule():
    model = managed(zoo.Sizes)()
    both = cohorts.numerical_error(model, 8)
    assert both.catch_biomass[1, 1:].values == approx(
        cohorts.simulate(model, 8, method=Mesh(classes=50)).catch_biomass[1:].values
    )


@pytest.mark.parametrize("base", [zoo.Pulse, zoo.Sizes])
def test_a_value_that_is_not_allowed_is_refused_and_the_years_are_kept(base):
    class Greedy(base):
        error = parameter(1.0)

        @cohorts.control
        def rule(self, past):
            return {"effort": -1 if past.time[-1] == 3 and self.error > 1.4 else 1}

    refusal = "In year 3: The rule's values cannot be used. effort must be > 0, not -1"
    with pytest.raises(cohorts.SimulationError, match=refusal) as stop:
        cohorts.simulate(Greedy(error=2), 6)
    np.testing.assert_equal(stop.value.partial.effort.values, [1, 1, 1, np.nan])

    options = {"forcing": SURVEY, "seed": 1, "replicates": 40}
    errors = cohorts.simulate(Stages(), 6, **options).error.sel(time=3).values
    first = np.argmax(errors > 1.4)
    with pytest.raises(cohorts.SimulationError, match=f"{first} failed. {refusal}") as stop:
        cohorts.simulate(Greedy(), 6, **options)
    assert stop.value.partial.sizes["replicate"] == first > 0


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda past: 0.2, "Faulty.rule failed: it must return a dictionary"),
        (lambda past: {"harvest_rate": past.abundance}, "harvest_rate must be one number"),
        (lambda past: {"harvest_rate": past.abundanc[-1]}, "Did you mean 'abundance'"),
        (lambda past: {"harvest_rat": 0.1}, "no parameter 'harvest_rat' to control"),
        (lambda past: {"harvest_max_rate": 0.1}, "needs a value for the time before"),
        (lambda past: {"fertility": 0.1}, "fertility is not one number"),
        (lambda past: {"target": np.nan}, "In year 0.*must be a finite number"),
        (lambda past: {"error": 1}, "error is both forced and set by a rule"),
        (lambda past: {"target": 1} if past.time[-1] < 2 else {}, "year 2.*now sets nothing"),
        (lambda past: past.abundance.sort(), "read-only"),
    ],
)
def test_a_faulty_rule_is_refused(answer, message):
    class Faulty(Stages):
        def rule(self, past):
            return answer(past)

    with pytest.raises(cohorts.CohortsError, match=message):
        cohorts.simulate(Faulty(harvest_rate=0), 4, forcing=SURVEY, seed=1)


@pytest.mark.parametrize("base", [zoo.Pulse, zoo.Sizes, zoo.Continuous, Schaefer])
def test_studies_that_do_not_run_the_rule_refuse_it(base):
    model = managed(base)()
    for study, parts in registry.STUDIES.items():
        assert parts == ("run",) or "`rule = None`" in registry.why_not(model, study)
    with pytest.raises(Unsupported, match="its rule 'rule' changes parameters"):
        cohorts.equilibrium(model)
    with pytest.raises(ParameterError, match="until_settled does not apply"):
        cohorts.simulate(model, 10, until_settled=True)


def test_a_controlled_parameter_cannot_be_swept():
    with pytest.raises(ParameterError, match="harvest_rate is set by a rule"):
        cohorts.sweep(Stages(), {"harvest_rate": [0.1, 0.2]}, 3, workers=1)


def test_a_runs_overview_ends_with_what_the_rule_has_set():
    run = cohorts.simulate(Stages(), 5)
    assert cohorts.plots.overview(run)[-1].lines[0].get_ydata() == approx(run.harvest_rate.values)


def test_the_figure_of_rules_has_their_risk_and_yield():
    options = {"forcing": SURVEY, "seed": 1, "replicates": 20}
    runs = {str(x): cohorts.simulate(Stages(target=x), 10, **options) for x in (50, 70)}
    axes = cohorts.plots.overview(cohorts.compare(runs), threshold=80)
    for point, own in zip(axes[2].lines, runs.values(), strict=True):
        risk = np.mean(own.abundance.values[:, 1:].min(axis=1) < 80)
        assert point.get_xydata()[0] == approx([own.catch_number.values[:, 1:].mean(), risk])
    with pytest.raises(ParameterError, match="threshold and of are for"):
        cohorts.plots.overview(runs["50"], threshold=80)


class TwoFleets(zoo.Pulse):
    angling, net_quota, error = parameter(0.3), parameter(0.5), parameter(1.0)
    anglers = cohorts.Fleet(mortality="angling", retention=0.6, release_mortality=0.2)
    nets = cohorts.Fleet(quota="net_quota")

    @cohorts.on_days(0.5)
    def stocking(self, state):
        return state.replace(state.cohorts + cohorts.Cohorts(number=[5], length=6, age=30))

    @cohorts.control
    def rule(self, past):
        by_anglers = np.nan_to_num(past.catch_biomass_by_fleet[-1, 0])
        return {"net_quota": by_anglers / 2, "angling": self.angling * self.error}


def test_a_rule_sets_the_efforts_of_fleets():
    runs = cohorts.simulate(TwoFleets(), 5, forcing=SURVEY, replicates=3, seed=1)
    anglers, nets = runs.catch_biomass_by_fleet.fillna(0).transpose("fleet", ...).values
    assert nets[:, 1:] == approx(anglers[:, :-1] / 2, rel=1e-5)
    efforts = runs.mortality_by_fleet.sel(fleet="anglers").values
    assert efforts[:, 1:] == approx(0.3 * runs.error.values[:, :-1])
    last = runs.sel(replicate=2, drop=True)
    plain = cohorts.simulate(TwoFleets(), 5, forcing={"error": last.error.values})
    xr.testing.assert_allclose(last, plain[list(last)], rtol=1e-8)


def test_no_model_is_made_for_each_replicate_and_year():
    made = []

    class Counted(TwoFleets):
        def check(self):
            made.append(self)

    counts = []
    for replicates in (4, 20):
        cohorts.simulate(Counted(), 3, forcing=SURVEY, replicates=replicates, seed=1)
        counts.append(len(made) - sum(counts))
    assert counts[1] - counts[0] < 16 * 3


class Pond(cohorts.MatrixModel):
    survival = ((0, 0), (0.5, 0.8))
    fertility = ((0, 1.2), (0, 0))
    angling = cohorts.parameter(0.3)
    anglers = cohorts.Fleet(mortality="angling")
    nets = cohorts.Fleet(mortality=0.1)


class Creeping(Pond):
    @cohorts.control
    def rule(self, past):
        return {"angling": 1.1 * past.angling[-1]}


def test_a_rule_goes_on_from_the_values_of_a_sweeps_point():
    grid = cohorts.sweep(Pond(), {"angling": [0.05, 0.6]}, years=2, workers=1)
    run = cohorts.simulate(Creeping(), 1, initial=grid.sel(angling=0.05))
    assert run.angling[0] == pytest.approx(0.055)


def test_the_past_has_each_fleet_by_its_name():
    class Trapped(Pond):
        anglers, traps = None, cohorts.Fleet(mortality="angling")

        @cohorts.control
        def rule(self, past):
            nets, traps = past.mortality_by_fleet[1]
            return {"angling": nets + traps}

    run = cohorts.simulate(Trapped(), 1, initial=cohorts.simulate(Pond(), 3))
    assert run.angling[0] == pytest.approx(0.1)


def test_years_without_a_fishery_have_caught_nothing():
    class Closed(Pond):
        anglers = nets = None

    class Opened(Pond):
        @cohorts.control
        def rule(self, past):
            return {"angling": 0.2 + past.catch_number[-2:].sum()}

    run = cohorts.simulate(Opened(), 1, initial=cohorts.simulate(Closed(), 3))
    assert run.angling[0] == 0.2


def test_a_rule_reads_the_lag_of_what_it_sets():
    class Lagged(Pond):
        last_angling = cohorts.parameter(None, lag_of="angling")

        @cohorts.control
        def rule(self, past):
            return {"angling": 1.1 * self.last_angling}

    np.testing.assert_allclose(cohorts.simulate(Lagged(), 2).angling, 0.3 * 1.1 ** np.arange(1, 4))


def test_an_ipms_rule_is_swept_under_a_varying_forcing():
    class Surveyed(Stock):
        share = cohorts.parameter(0.1)

        @cohorts.control
        def rule(self, past):
            return {"harvest_rate": self.share * past.breeding[-1]}

    forcing = {"breeding": [1, 0.8, 1.2]}
    grid = cohorts.sweep(Surveyed(), {"share": [0.1, 0.2]}, years=3, forcing=forcing, workers=1)
    np.testing.assert_allclose(grid.harvest_rate[:, :3], np.outer([0.1, 0.2], [1, 0.8, 1.2]))


def test_each_run_has_its_own_threshold_and_its_own_replicates_in_the_figure():
    chance = {"forcing": {"angling": cohorts.LogNormal(0.1, 0.01)}, "seed": 1}
    runs = {
        size: cohorts.simulate(
            Pond(), 3, initial=cohorts.State(number=[size, size]), replicates=count, **chance
        )
        for size, count in [(1, 3), (100, 5)]
    }
    points = cohorts.plots.overview(cohorts.compare(runs))[2].lines
    for point, own in zip(points, runs.values(), strict=True):
        np.testing.assert_allclose(point.get_xydata(), [[own.catch_number.mean(), 0]])
