"""Many runs of one trial that differ in their process error, and what each predicts."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.model import Model, spec
from cohorts.core.replicates import PlainReplicates, Replicates
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.studies.fitting.observation import REPLICATE, Arrays, Observation
from cohorts.studies.fitting.process_error import ProcessError
from cohorts.studies.forcing import year_before
from cohorts.studies.replicates.batches import Chance


class Reading(NamedTuple):
    """What the observations read of a run."""

    observations: list[Observation]
    run: Arrays  # a plain one, for the dimensions and the coordinates
    names: tuple[str, ...]  # of the variables that are read
    needs_whole_run: bool = False  # as does a function that divides by the mean over all years

    @property
    def has_functions(self) -> bool:
        return any(callable(x.of) for x in self.observations)


class TrialReplicates:
    """`request` has the trial's start, which is the model's own if it is `fresh`.

    The engine's own replicates are used, unless they are to be `plain`.
    """

    def __init__(
        self,
        model: Model,
        request: Request,
        fresh: bool,
        process: ProcessError,
        reading: Reading,
        plain: bool,
    ) -> None:
        self.model, self.process, self.reading = model, process, reading
        request = replace(request, seed=0, seasonal=process.forcing.seasonal)
        self._median = Chance(model, request, process.fixed(), fresh).drawn(range(1))
        declared = spec(model).parameters
        lags = {name: declared[name].lag_of for name in self._median.forced}
        self.lags = {name: leader for name, leader in lags.items() if leader in process.sources}
        self._known_lags = {
            x for x in self.lags if year_before(model, x, request.initial) is not None
        }
        self._drawn = [*process.sources, *self.lags]
        shapes = {
            name: reading.run.values[name].shape[1:]
            for name in reading.names
            if name not in self._median.forced
        }
        first = self._median.model_at(model, 0, 0)  # a forced harvest is only in this one
        self.engine: Replicates = PlainReplicates(first, request, shapes, registry.run)
        if not plain:  # a filter changes the drawn values as it goes, as a rule does
            own = registry.replicates(first, replace(request, controlled=(*self._drawn,)), shapes)
            self.engine = self.engine if isinstance(own, PlainReplicates) else own

    def expected(self, innovations: Floats) -> list[Floats]:
        """For each observation, over [replicate, ...]. A replicate that fails has NaN."""
        self.begin(self.process.scores(innovations))
        self.engine.advance(self.engine.request.years)
        result = self.as_result(self.series())
        found = [np.array(x.expected(result, self.model)) for x in self.reading.observations]
        for values in found:
            values[[*self.engine.failures]] = np.nan
        return found

    def begin(self, scores: Floats) -> None:
        """With the scores of the first censuses, and the median year after those."""
        count = scores.shape[-1]
        forced = {
            x: np.broadcast_to(own, (count, own.size)) for x, own in self._median.forced.items()
        }
        forced |= {name: forced[name].copy(order="F") for name in self._drawn}
        self._draws = replace(self._median, numbers=np.arange(1, count + 1), forced=forced)
        self.put(0, scores)
        self.engine.begin(self._draws)

    def put(self, census: int, scores: Floats) -> None:
        """The values that have these scores, from this census on."""
        forced, end = self._draws.forced, census + len(scores)
        for name, values in self.process.values(scores).items():
            forced[name][:, census:end] = values.T
        for name, leader in self.lags.items():
            forced[name][:, census + 1 : end + 1] = forced[leader][:, :-1][:, census:end]
            if census == 0 and name not in self._known_lags:
                forced[name][:, 0] = forced[leader][:, 0]

    def series(self) -> dict[str, Floats]:
        """What is read, over [replicate, time, ...] up to the census that has been reached."""
        series, samples = self.engine.series(), self.engine.request.samples_per_year
        if drawn := [name for name in self._drawn if name in self.reading.names]:
            years = np.arange(self.engine.years_done * samples + 1) // samples
            series = series | {name: self._draws.forced[name][:, years] for name in drawn}
        return series

    def as_result(self, series: dict[str, Floats]) -> Arrays:
        run = self.reading.run
        dims: dict[Hashable, tuple[Any, ...]] = {
            name: (REPLICATE, *run.dims[name]) for name in series
        }
        if not self.reading.has_functions:
            return replace(run, values={**run.values, **series}, dims={**run.dims, **dims})
        assert run.dataset is not None
        # What is forced alike in all of them is as in the plain run.
        fixed = [name for name in self.reading.names if name not in series]
        variables = {name: (dims[name], x, run.dataset[name].attrs) for name, x in series.items()}
        times = next(iter(series.values())).shape[1]
        # Runs differ in how many slots for cohorts they need.
        plain = run.dataset.drop_dims("cohort", errors="ignore").isel(time=slice(times))
        alike = {name: plain.variables[name] for name in fixed}
        return Arrays.of(xr.Dataset(variables | alike, plain.coords, plain.attrs))
