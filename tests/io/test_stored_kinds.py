"""The kinds of result that release 0.3 added, as it stored them. All go on as closed forms say."""

import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import cohorts
from cohorts import parameter
from tests.noisy_stocks import CHANCE, Gompertz, Ricker

FORMATS = Path(__file__).parents[1] / "data" / "formats"
KINDS = "biomass", "cycle", "fit_process_error", "fleets_rule", "replicates"


def stored(kind):
    return cohorts.load(FORMATS / f"1_{kind}.nc")


class Algae(cohorts.BiomassModel, yearly=False):
    season_length = parameter(2, unit="day")
    algae = cohorts.environment(unit="mg")

    def start(self):
        return cohorts.State(algae=0.1)

    def renewal(self, lake):
        return {"algae": 0.5 * lake.algae * (1 - lake.algae)}


class Netted(cohorts.CohortModel):
    effort = parameter(0.4)
    length = cohorts.individual_state(unit="cm")
    nets = cohorts.Fleet(mortality="effort")
    lines = cohorts.Fleet(mortality=0.1)

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[100], length=[10], age=[1]))

    def newborn(self):
        return 1

    def growth(self, fish):
        return 1

    def mortality(self, fish):
        return 0.2

    def fecundity(self, fish):
        return 0

    @cohorts.control
    def rule(self, past):
        return {"effort": 0.4 / len(past.abundance)}


@pytest.mark.parametrize("kind", KINDS)
def test_each_is_drawn(kind):
    assert cohorts.plots.overview(stored(kind))


def test_a_biomass_model_in_days():
    run = cohorts.simulate(Algae(), 2, initial=stored("biomass"))
    assert run.elapsed.values.tolist() == [6, 8, 10]
    assert run.algae.values == approx(1 / (1 + 9 * np.exp(-0.5 * run.elapsed.values)), rel=1e-5)


def test_fleets_under_a_rule():
    run = cohorts.simulate(Netted(), 1, initial=stored("fleets_rule"))
    deaths = 0.3 + 0.4 / np.arange(1, 5)
    assert run.abundance[-1] == approx(100 * np.exp(-deaths.sum()), rel=1e-5)
    died = run.abundance[0] - run.abundance[1]
    assert run.catch_number_by_fleet[-1].values == approx(
        [died.item() * 0.1 / deaths[-1]] * 2, rel=1e-5
    )


def test_a_cycle():
    cycle, model = stored("cycle"), Ricker(r=math.exp(2.2), sigma=0)
    assert cycle.abundance.sum() == approx(2 * 2.2)  # as two steps of the map return to the start
    assert cohorts.equilibrium(model, period=2, initial=cycle).abundance.max() == approx(
        cycle.abundance.max()
    )


def test_replicates():
    runs = stored("replicates")
    logs, shocks = np.log(runs.abundance.values), runs.shock.values
    assert logs[:, 1:] == approx(math.exp(-0.1) * logs[:, :-1] + 0.1 * shocks[:, :-1])


def test_a_fit_with_process_error():
    fit = stored("fit_process_error")
    runs = cohorts.simulate(Gompertz(r=0.3), 1, initial=fit, forcing=CHANCE, workers=1)
    logs = math.exp(-0.3) * np.log(fit.last_abundance) + fit.draws[:, 0] * fit.last_shock
    assert np.log(runs.abundance[:, 1].values) == approx(logs.values)
