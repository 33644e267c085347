"""What an engine gives for many runs of one model that differ only by chance."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cohorts.core.draws import Draws
from cohorts.core.errors import ModelError, ParameterError, failing_in, failure_text
from cohorts.core.model import Model
from cohorts.core.run import Request, Run
from cohorts.core.state import Floats, Integers

if TYPE_CHECKING:
    import xarray as xr

type Shapes = Mapping[str, tuple[int, ...]]
type _CensusIfBegun = xr.Dataset | None

_CHECKED_EVERY = 64  # replicates. Only a whole result is checked for NaN, and for eviction.


class Replicates[AnyModel: Model = Model]:
    """One batch of replicates after another. An engine supplies what raises `NotImplementedError`.

    `model` is that of one's first year. `request` is what they have in common, and has no forced
    values but the seasonal ones. `shapes` names those of a run's `series` that are wanted, each
    with its shape at one time. An engine that cannot take the model raises `Unsupported` as it is
    made, and `PlainReplicates` are used.
    """

    at_once = 1  # the best size of a batch, which should take no more than a second or so

    def __init__(self, model: AnyModel, request: Request, shapes: Shapes) -> None:
        self.model, self.request, self.shapes = model, request, shapes

    def begin(self, draws: Draws) -> None:
        """Put a new batch at its start. The model allows all its values."""
        self.draws, self.years_done = draws, 0
        self.failures: dict[int, str] = {}  # by place, each with its year

    def advance(self, pause: int) -> None:
        """Take all to the census at which so many years are done. One that fails stays behind."""
        raise NotImplementedError

    def series(self) -> dict[str, Floats]:
        """[place, time, ...], up to that census. They hold until the next batch begins."""
        raise NotImplementedError

    def retake_census(self) -> None:
        """The controlled draws have changed, at this census and the next. `advance` retakes it."""
        raise NotImplementedError

    def copy(self, sources: Integers) -> None:
        """Each place takes the population at its source, and keeps its own draws and series."""
        raise NotImplementedError


class SeparateReplicates[AnyModel: Model, Census](Replicates[AnyModel]):
    """For an engine that advances one replicate at a time, and keeps the last census of each."""

    _censuses: list[Census]

    def begin(self, draws: Draws) -> None:
        super().begin(draws)
        size = len(draws), self.request.years * self.request.samples_per_year + 1
        self._series = {name: np.full(size + shape, np.nan) for name, shape in self.shapes.items()}

    def series(self) -> dict[str, Floats]:
        times = self.years_done * self.request.samples_per_year + 1
        return {name: values[:, :times] for name, values in self._series.items()}

    def copy(self, sources: Integers) -> None:
        self._censuses = [self._censuses[source] for source in sources]
        self.failures = copied_failures(self.failures, sources)

    def _keep(self, name: str, places: list[int], times: slice, values: Floats) -> None:
        """`values` are [place, time, ...]. The slots of cohorts are added as they are needed."""
        kept, slots = self._series[name], values.shape[2:]
        if slots != kept.shape[2:]:
            lacking = np.maximum(np.subtract(slots, kept.shape[2:]), 0)
            if lacking.any():
                widths = [(0, 0), (0, 0), *((0, more) for more in lacking)]
                kept = self._series[name] = np.pad(kept, widths, constant_values=np.nan)
            kept[places, times] = np.nan
        kept[:, :, *corner(slots)][places, times] = values


class PlainReplicates(SeparateReplicates[Model, _CensusIfBegun]):
    """A run for each, which after a pause goes on from its last census."""

    def __init__(
        self, model: Model, request: Request, shapes: Shapes, run: Callable[[Model, Request], Run]
    ) -> None:
        super().__init__(model, request, shapes)
        self._run = run

    def begin(self, draws: Draws) -> None:
        super().begin(draws)
        self._censuses = [None] * len(draws)

    def advance(self, pause: int) -> None:
        for place in (x for x in range(len(self.draws)) if x not in self.failures):
            try:
                self._advance_one(place, pause)
            except Exception as error:
                self.failures[place] = failure_text(error)
        self.years_done = pause

    def retake_census(self) -> None:
        """Each run begins with the draws as they then are."""

    def _advance_one(self, place: int, pause: int) -> None:
        request, done = self.draws.request_at(self.model, self.request, place), self.years_done
        forced = {name: values[done : pause + 1] for name, values in request.forced.items()}
        request = replace(request, years=pause - done, forced=forced)
        if (census := self._censuses[place]) is not None:
            request = request.from_census(census)
        with failing_in(request.first_year, ParameterError, ModelError):
            run = self._run(request.model_for(request.first_year, self.model), request)
        run.finish()
        if pause < self.request.years or self.draws.numbers[place] % _CHECKED_EVERY == 0:
            self._censuses[place] = run.result().isel(time=-1)
        series, known = run.series(), int(census is not None)
        first, last = done * request.samples_per_year + known, pause * request.samples_per_year
        if self.shapes.keys() - series.keys():
            series = {str(k): x.values for k, x in run.result().variables.items()} | series
        for name in self.shapes:
            self._keep(name, [place], slice(first, last + 1), series[name][None, known:])


def copied_failures(failures: dict[int, str], sources: Integers) -> dict[int, str]:
    """A copy of one that has failed has failed too."""
    if not failures:
        return {}
    places = np.flatnonzero(np.isin(sources, list(failures))).tolist()
    return {place: failures[sources[place]] for place in places}


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Where an array of this shape lies in one that has more slots."""
    return tuple(map(slice, shape))
