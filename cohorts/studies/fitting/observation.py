"""What all observations have in common, and how they find their values in a trial's result."""

import copy
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, suggestion, years_in_words
from cohorts.core.model import Model
from cohorts.core.state import Floats, Integers
from cohorts.io.tables.series import CALENDAR
from cohorts.studies.fitting.error_families import Mask, Spread
from cohorts.studies.inspecting.sizes import size_name

Measure = str | Callable[[xr.Dataset], xr.DataArray | float]  # what is observed, in a result

REPLICATE = "replicate"  # the first dimension of all that differs among many runs of one trial

_SAME_TIME = 1e-9  # years, for the rounding of times within a season
_TYPING_ERROR = 300  # years between two labels, as when 1995 is written as 95


@dataclass(frozen=True)
class Arrays:
    """A result as plain arrays. All but the `values` may be taken from an earlier trial."""

    values: Mapping[Any, Any]
    dims: Mapping[Hashable, tuple[Any, ...]]
    coordinates: frozenset[Hashable]
    size: str | None
    category: str | None  # an IPM's, whose classes are exact values
    units: Mapping[Hashable, str]
    dataset: xr.Dataset | None

    @classmethod
    def of(cls, result: xr.Dataset) -> Arrays:
        variables = result.variables
        values = {name: x.values for name, x in variables.items()}
        dims = {name: x.dims for name, x in variables.items()}
        units = {name: x.attrs.get("units", "1") for name, x in variables.items()}
        category = next(
            (x for x in result.attrs.get("traits", "").split() if x in dims.get(x, ())), None
        )
        size = size_name(result) or category
        return cls(values, dims, frozenset(result.coords), size, category, units, result)


class Errors(NamedTuple):
    """An observation's catchability, and the spread of its errors where that is estimated."""

    scale: float = 1.0
    spread: Spread = math.inf


class Comparison(NamedTuple):
    """An observation beside one trial's prediction."""

    negative_log_likelihood: float
    residuals: Floats
    fitted: Floats
    scale: float = 1.0
    spread: Spread = 1.0


class Observation:
    """`labels` and `values` have a row for each time that was observed."""

    name: str
    of: Measure
    labels: Floats
    values: Floats

    is_labelled = True  # or else the labels only count from 0
    as_in_a_result: bool | None = False  # they are its times; None if they may be
    axis = "year"  # what they are called
    is_catch = False
    years_ahead = 0  # 1 if its function reads the census after the one that it gives a value for
    lag = 0  # 1 for a year's catch, which a run has at the census that ends that year
    first_label: float  # even if nothing was observed then
    times: Floats | None = None  # in a run; without one, the labels are looked up as they are
    season_length: float | None = None  # that gave those times, where a season is no year

    def expected(self, result: Arrays, model: Model) -> Floats:
        """The model's values, after an axis of replicates if the result has those."""
        raise NotImplementedError

    def predicted(self, result: Arrays, model: Model) -> Floats:
        """Those of one run. Raises a `SimulationError` if they rule out what was observed."""
        return self.expected(result, model)

    def log_likelihoods(self, expected: Floats, errors: Errors) -> Floats:
        """For each replicate. It is NaN or -inf for one that rules out what was observed."""
        raise NotImplementedError

    def standardised(self, predicted: Floats, errors: Errors) -> tuple[Floats, Floats]:
        """Pearson's residuals, and the change in a prediction that would change each by 1."""
        raise NotImplementedError

    def compared_at(self, predicted: Floats, errors: Errors) -> Comparison:
        return self.compared(predicted)

    def compared(self, predicted: Floats, spread: Spread | None = None) -> Comparison:
        """The comparison at the best scale, and at the best spread unless one is given."""
        raise NotImplementedError

    def redrawn(self, fit: Comparison, rng: np.random.Generator) -> Self:
        """The data as they might have been observed, for a bootstrap."""
        raise NotImplementedError

    @property
    def count(self) -> int:
        """The number of independent values."""
        raise NotImplementedError

    @property
    def estimated(self) -> list[str]:
        """What is estimated for this observation, beside the model's parameters."""
        return []

    @property
    def in_calendar_years(self) -> bool:
        return self.is_labelled and self.axis != "elapsed" and int(self.first_label) in CALENDAR

    def changed(self, **attributes: object) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def at(self, rows: Mask) -> Self:
        """The observations of some of its times in a run."""
        assert self.times is not None
        return self.changed(
            labels=self.labels[rows], values=self.values[rows], times=self.times[rows]
        )

    def when(self, rows: Mask | Integers | list[int]) -> str:
        """Such as "the years 1990 and 1993"."""
        labels = self.labels[rows]
        if (labels % 1 == 0).all():
            return years_in_words(labels.astype(int))
        return f"the time {labels[0]:.10g}" + f" and {len(labels) - 1} more" * (len(labels) > 1)

    def quantity(self, result: Arrays) -> tuple[Arrays, str]:
        """The name of what is observed, and a result that has it."""
        if isinstance(self.of, str):
            if self.of not in result.dims:
                raise ParameterError(
                    f"The result has no variable {self.of!r} to compare {self.name} with. "
                    + suggestion(self.of, map(str, result.dims))
                )
            return result, self.of
        assert result.dataset is not None
        given, whole = self.of(result.dataset), result.dataset
        if isinstance(given, int | float | np.number):
            given = xr.DataArray(given)
        if not isinstance(given, xr.DataArray):
            raise ParameterError(
                f"The function for {self.name} must return a DataArray, as in `lambda run: "
                f"run.juveniles + run.adults`, not a {type(given).__name__}."
            )
        name = str(given.name or "quantity")
        if REPLICATE in given.dims:
            given = given.transpose(REPLICATE, ...)
        return Arrays.of(self._in_context(given.to_dataset(name=name), whole)), name

    def _in_context(self, given: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
        return given

    def _take_labels(self, labels: Floats | None, observed: Mask) -> Integers:
        """Returns the rows that were `observed`, in order of time."""
        self.is_labelled = labels is not None
        labels = np.arange(len(observed), dtype=float) if labels is None else labels
        if not observed.any():
            raise ParameterError(f"{self.name} has no observations.")
        rows = np.flatnonzero(observed)[np.argsort(labels[observed])]
        self.labels, self.first_label = labels[rows], float(labels.min())
        if (again := np.flatnonzero(np.diff(self.labels) == 0)).size:
            raise ParameterError(
                f"{self.name} has several values for {self.when(again)}. Give one for each time, "
                "or pass the others as further observations."
            )
        dated = (self.labels >= CALENDAR.start) & (self.labels < CALENDAR.stop)
        if dated.mean() >= 0.5 and not dated.all() and np.diff(self.labels).max() > _TYPING_ERROR:
            raise ParameterError(
                f"{self.name} is in calendar years, but also has {self.when(~dated)}. Correct that."
            )
        return rows

    def _rows(self, result: Arrays, dim: str, length: int) -> Integers:
        """Where along `dim` the observations belong."""
        wanted, axis = self.labels + self.lag if self.times is None else self.times, dim
        if self.times is None and self.in_calendar_years and "calendar_year" in result.dims:
            axis = "calendar_year"
        if self.times is None and self.axis == "elapsed" and "elapsed" in result.dims:
            axis = "elapsed"
        by_label = axis in result.dims and (self.is_labelled or self.times is not None)
        offered = result.values[axis] if by_label else np.arange(length)
        if offered.dtype.kind not in "fiu":
            raise ParameterError(f"{self.name} is compared over {dim!r}, which must be numbers.")
        order = np.argsort(offered)
        places = np.searchsorted(offered, wanted - _SAME_TIME, sorter=order)
        rows: Integers = order[places.clip(max=length - 1)]
        if (lacking := np.abs(offered[rows] - wanted) > 2 * _SAME_TIME).any():
            raise ParameterError(
                f"{self.name} has {self.when(lacking)}, which the result lacks. Its {axis} runs "
                f"from {offered.min():g} to {offered.max():g}."
            )
        return rows


def checked_measure(of: Measure, example: str) -> Measure:
    if not (isinstance(of, str) or callable(of)):
        raise ParameterError(
            f"of is a variable's name, such as {example!r}, or a function of the result, not "
            f"{of!r:.60}."
        )
    return of


def for_each_time(argument: str, given: Any, observation: Observation) -> Floats:
    """A number above 0 for each time, from one for all, or a Series or dictionary by year."""
    try:
        if hasattr(given, "items"):
            by_label = {float(label): value for label, value in given.items()}
            values = np.array([by_label.get(x, np.nan) for x in observation.labels], dtype=float)
        else:
            values = np.full(len(observation.labels), float(given))
    except TypeError, ValueError:
        raise ParameterError(
            f"{argument} is a number, or a Series or dictionary by year, not {given!r:.60}."
        ) from None
    if (bad := ~((values > 0) & (values < np.inf))).any():
        where = f" for {observation.when(bad)}" * hasattr(given, "items")
        raise ParameterError(f"{argument} of {observation.name} needs a number above 0{where}.")
    return values
