"""Dealing out points in batches, to workers on a made-up clock. And keeping only some variables."""

import heapq
import itertools
from contextlib import closing

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.core.progress import Progress
from cohorts.io.results.records import Record
from cohorts.io.results.store import Store
from cohorts.models import Perch, PikeCannibalism
from cohorts.parallel import batches
from cohorts.parallel.pool import Pool
from cohorts.studies.sweeps.grid import Grid
from cohorts.studies.sweeps.job import Job
from tests.examples import Bertalanffy, Soay


class Pretend:
    """A point takes `cost(point)`. Its warning lists the points that it was carried through."""

    seconds = 1.0

    def __init__(self, count, cost):
        self.count, self.cost = count, cost
        self.now = self.clock = 0.0
        self.free_at, self.under_way, self.outcomes, self.points = [0.0] * count, [], [], []

    def perf_counter(self):
        return self.clock

    def run_point(self, task):
        self.clock += self.cost(task.number)
        self.points.append(task.number)
        return Record("", f"{task.before.warning if task.before else ''} {task.number}")

    def hand_out(self, handed):
        for batch in handed:
            self.clock = max(self.now, heapq.heappop(self.free_at))
            self.outcomes.append(batch.run(self.run_point))
            heapq.heappush(self.free_at, self.clock)
            heapq.heappush(self.under_way, (self.clock, len(self.outcomes), batch))

    def finished(self):
        self.now, number, batch = heapq.heappop(self.under_way)
        return [(batch, self.outcomes[number - 1])]


def dealt(workers, shape, carry=False, done=()):
    grid = Grid(Bertalanffy(), {"eggs": range(shape[0]), "death_rate": range(shape[1])})
    with closing(Store(None)) as store, pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "time", workers)
        store.begin({}, {})
        for point in done:
            store.add(point, Record("", f"stored {point}"))
        store.commit()
        tasks = grid.tasks("death_rate" if carry is True else carry or None)
        Pool(workers).map_into(store, tasks, Progress(False), "point")
        return [store.get(point).warning.split() for point in range(grid.count)]


@given(
    st.tuples(st.integers(1, 12), st.integers(1, 12)),
    st.sampled_from([False, "eggs", "death_rate"]),
    st.integers(1, 5),
    st.lists(st.sampled_from([0.001, 0.001, 0.1, 3]), min_size=1),
    st.sets(st.integers(0, 143), max_size=10),
)
def test_each_missing_point_is_run_once_and_from_the_one_before(shape, carry, count, costs, done):
    points = np.arange(shape[0] * shape[1]).reshape(shape)
    done = {point for point in done if point < points.size}
    workers = Pretend(count, lambda point: costs[point % len(costs)])
    found = dealt(workers, shape, carry, done)
    assert sorted(workers.points) == sorted(set(points.flat) - done)
    for row in {False: points.reshape(-1, 1), "eggs": points.T, "death_rate": points}[carry]:
        history = []
        for point in row:
            history = ["stored", str(point)] if point in done else [*history, str(point)]
            assert found[point] == history


@pytest.mark.parametrize("carry", [False, True])
@pytest.mark.parametrize(
    "cost",
    [lambda _: 0.01, lambda x: 0.001 if x < 2900 else 0.3, lambda x: 0.3 if x < 100 else 0.001],
    ids=["even", "dearer", "cheaper"],
)
def test_batches_are_few_and_short_and_leave_no_long_tail(cost, carry):
    workers = Pretend(4, cost)
    dealt(workers, (600, 5), carry)
    assert len(workers.outcomes) < 250
    assert max(outcome.seconds for outcome in workers.outcomes) <= 1.301
    assert workers.now < sum(map(cost, range(3000))) / 4 + 1.5


def test_a_batch_of_large_results_ends_early():
    tasks = [batches.Task(point, {}) for point in range(100)]
    outcome = batches.Batch(tasks).run(lambda _: Record("", "", " " * 3_000_000))
    assert len(outcome.records) == 2


@pytest.mark.parametrize("workers", [1, 2])
def test_variables_are_those_of_the_whole_sweep_even_with_carry(workers):
    over = {"growth_rate": [0.4, 0.5], "death_rate": [0.9, 50, 0.8, 0.7, 0.6, 0.5]}
    call = {"years": 4, "keep": 2, "carry": True}
    whole = cohorts.sweep(Bertalanffy(), over, **call, workers=1)
    cut = cohorts.sweep(Bertalanffy(), over, **call, variables=["births"], workers=workers)
    kept = ["births", "regime", "period", "carried", "failure", "warning"]
    xr.testing.assert_identical(cut, whole[kept])
    assert cut.carried[0].values.tolist() == [False, True, False, True, True, True]


@pytest.mark.parametrize("model", [Perch(), PikeCannibalism(mesh_size=125)], ids=["perch", "pike"])
def test_a_store_of_some_variables_goes_on_from_its_last_census(model, tmp_path, monkeypatch):
    over = {"voracity" if isinstance(model, Perch) else "offspring_length_variance": [3, 4, 5, 6]}
    call = {"years": 2, "carry": True, "variables": "abundance", "store": tmp_path / "a"}
    run, calls = Job.run, itertools.count()

    def interrupted(job, task):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return run(job, task)

    monkeypatch.setattr(Job, "run", interrupted)
    with pytest.raises(cohorts.Interrupted, match="Only 2 of"):
        cohorts.sweep(model, over, **call)
    whole = cohorts.sweep(model, over, 2, carry=True)
    xr.testing.assert_identical(cohorts.sweep(model, over, **call).abundance, whole.abundance)
    for variables in (None, ["abundance", "number"]):
        with pytest.raises(cohorts.FileError, match=r"differs in: variables\."):
            cohorts.sweep(model, over, **call | {"variables": variables})


def test_a_store_does_not_mention_variables_unless_they_are_given(tmp_path):
    cohorts.sweep(Bertalanffy(), {"eggs": [0]}, 1, store=tmp_path / "a")
    assert "variables" not in Store(tmp_path / "a").description()[0]


def test_no_variables_leaves_the_regimes():
    grid = cohorts.sweep(Bertalanffy(), {"death_rate": [50]}, 2, variables=[])
    assert set(grid.variables) == {"death_rate", "regime", "period", "failure", "warning"}
    assert grid.regime.item() == "extinct"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 2, "variables": ["abundanse"]}, "Did you mean 'abundance'"),
        ({"years": 2, "variables": [1]}, "takes names"),
        ({"years": 2, "variables": True}, "takes names"),
        ({"analysis": lambda _: xr.Dataset({"yield": 1}), "variables": "yeild"}, "mean 'yield'"),
    ],
)
def test_a_misspelt_variable_is_refused_before_a_store_is_made(options, message, tmp_path):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.sweep(Bertalanffy(), {"eggs": range(9)}, store=tmp_path / "a", **options)
    assert not (tmp_path / "a").exists()


def test_a_variable_that_the_first_point_lacks_can_be_kept():
    def analysis(model):
        return xr.Dataset(
            {"other": 0} | ({"odds": 1 / model.recruitment} if model.recruitment else {})
        )

    grid = cohorts.sweep(Soay(), {"recruitment": [0, 0.5]}, analysis=analysis, variables=["odds"])
    np.testing.assert_array_equal(grid.odds, [np.nan, 2])
    assert "other" not in grid
