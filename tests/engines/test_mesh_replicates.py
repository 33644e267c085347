"""Replicates that share a recorded year, against a plain run for each."""

import math

import numpy as np
import pytest
from scipy.stats import uniform

import cohorts
from cohorts import LogNormal, MatrixModel, Resampled, State
from cohorts.core.replicates import PlainReplicates
from cohorts.engines import registry
from cohorts.engines.mesh.mesh_replicates import MeshReplicates
from cohorts.models import PikeCannibalism, PikeMaternal
from tests.engines.test_stages_alone import Beetles
from tests.examples import Stock, slow
from tests.studies.test_replicates import BREEDING, PLANT, YEARS, assert_pausing, chance_of


class Ages(cohorts.IntegralProjectionModel):
    strength = cohorts.parameter(1, above=0)
    trait = cohorts.Category("age", range(4))

    def survival(self):
        return 0.6

    def growth(self, age):
        return np.minimum(age + 1, 3)

    def fecundity(self, age):
        return 1.0 * (age >= 2)

    def offspring_survival(self, population):
        return 2 * self.strength / (1 + self.spawners(population) / 200)

    def offspring(self):
        return 0

    @cohorts.summary()
    def spawners(self, population):
        return population.total(self.fecundity)


class Growing(Stock):
    gain = cohorts.parameter(1)

    def growth(self, length):
        return cohorts.Normal(2 + 0.5 * length + self.gain, 1)

    def offspring(self):
        return cohorts.Normal(3, 1)


class Switching(Stock):
    """It has four ways through its year, and one of them cannot be recorded."""

    def survival(self, population):
        if population.total() < 900:
            return 0.6 if self.breeding > 0.7 else 0.7
        return 0.4 if self.breeding < 1.2 else math.exp(-self.breeding)


class Deceiving(Stock):
    """A stand-in is no float, so a recording takes the wrong way."""

    def fecundity(self):
        return min(self.breeding, 1) if isinstance(self.breeding, float) else self.breeding


class Frail(Stock):
    def survival(self):
        return self.breeding / 1.4

    def start(self):
        return State(cohorts.Cohorts(number=[100], length=[9 * self.breeding]))


def both(model, forcing, years, count):
    chance = chance_of(model, years, forcing)
    draws = chance.drawn(range(count))
    first = draws.model_at(model, 0, 0)
    run = registry.run(first, draws.request_at(model, chance.request, 0))
    by_stage = "number" if isinstance(model, MatrixModel) else "stage_number"
    shapes = {
        name: x.shape[1:]
        for name, x in run.series().items()
        if name == by_stage or (x.shape == (1,) and name != "time")
    }
    ours = MeshReplicates(first, chance.request, shapes)
    plain = PlainReplicates(model, chance.request, shapes, registry.run)
    for engine in (ours, plain):
        engine.begin(draws)
        engine.advance(years)
    assert ours.failures.keys() == plain.failures.keys()
    assert "abundance" in shapes
    for name, expected in plain.series().items():
        found, expected = (
            np.delete(x, [*ours.failures], 0) for x in (ours.series()[name], expected)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-9, err_msg=name)
    return ours, plain


GAINS = Resampled({"gain": [0, 0.5, 1]})
FIRES = Resampled(
    {"matrix": [[[0.2, 3], [0.2, 0.8]], [[0.1, 0], [0.1, 0.6]]]}, transitions=[[0.8, 1], [0.2, 0]]
)


@pytest.mark.parametrize(
    ("model", "forcing"),
    [
        (Ages(harvest_mortality=0.2), {"strength": LogNormal(1, 0.6)}),
        (Beetles(), {"adult_death": uniform(0.5, 0.4)}),
        (Stock(), {"harvest_quota": uniform(0, 900)}),
        (Growing(), [GAINS, BREEDING]),
        (PLANT, YEARS),
        (PLANT, {"harvest_mortality": uniform(0, 1)}),
        (MatrixModel(matrix=np.eye(2)), FIRES),
        slow(PikeCannibalism(mesh_size=150), {"recruitment_slope": LogNormal(4e-4, 2e-4)}),
    ],
)
@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_recorded_years_give_what_plain_runs_give(model, forcing, monkeypatch):
    monkeypatch.setattr(MeshReplicates, "_plain_years", None)
    monkeypatch.setattr("cohorts.compiler.replay.batch_machine._MOST_LANES", 16)
    assert not both(model, forcing, 4, 19)[0].failures


@pytest.mark.parametrize(
    ("model", "forcing"),
    [
        (Switching(), BREEDING),
        (Deceiving(), BREEDING),
        (Growing(), {"gain": uniform(0, 1)}),
        slow(PikeMaternal(mesh_size=40), Resampled({"temperature": [10, 11]})),
    ],
)
@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
def test_what_cannot_be_recorded_is_done_in_plain_years(model, forcing):
    assert not both(model, forcing, 4, 19)[0].failures


def test_failures_are_those_of_plain_runs():
    ours, plain = both(Frail(), BREEDING, 4, 30)
    later = {place: text for place, text in plain.failures.items() if "survival" in text}
    assert 0 < len(later) < len(plain.failures) < 30
    assert later.items() <= ours.failures.items()


def test_they_pause_and_are_copied():
    chance = chance_of(Stock(harvest_rate=0.2), 4, BREEDING)
    shapes = {"abundance": (), "recruits": (), "catch_number": ()}
    assert_pausing(MeshReplicates(chance.model, chance.request, shapes), chance, "breeding")
