"""Observed size frequencies, which are multinomial about the shares that the model predicts."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from cohorts.core.errors import ParameterError, SimulationError, suggestion
from cohorts.core.model import Model
from cohorts.core.results import CAUGHT_SIZES
from cohorts.core.state import Floats
from cohorts.io.tables import units
from cohorts.io.tables.frequencies import read_frequencies
from cohorts.io.tables.reader import Where
from cohorts.studies.fitting.binning import (
    Gear,
    classes_in_classes,
    scattered_in_classes,
    values_in_classes,
)
from cohorts.studies.fitting.error_families import Spread, deviances
from cohorts.studies.fitting.observation import (
    REPLICATE,
    Arrays,
    Comparison,
    Errors,
    Measure,
    Observation,
    checked_measure,
    for_each_time,
)

STRAY = 1e-8  # the least share of a class, so that one odd animal does not rule out every trial
AGE = "age"  # which a cohort model's result has only as the time since `birth_year`
_ROUNDING = 1e-9  # years


class SizeObservation(Observation):
    """The arguments are those of `ObservedSizes`."""

    def __init__(
        self,
        table: object,
        of: Measure,
        by: str | None,
        selectivity: str | Callable[[Floats], ArrayLike] | None,
        cv: float | str | None,
        sample_size: object,
        edges: ArrayLike | None,
        columns: Mapping[str, str] | None,
        where: Where,
    ) -> None:
        self.of, self.by = checked_measure(of, "number"), by
        self.name = "catch_sizes" if of == "catch_by_size" else "sizes"
        if not (selectivity is None or isinstance(selectivity, str) or callable(selectivity)):
            raise ParameterError(
                "selectivity is a function of size, or the name of one that the model has, not "
                f"{selectivity!r:.60}."
            )
        self.selectivity = selectivity
        self.cv = cv if cv is None or isinstance(cv, str) else _checked_cv(cv)
        read = read_frequencies(table, columns or {}, edges, by == "age", where, sample_size)
        counts, self.edges, labels, self.unit, sample_size = read
        counts = counts[self._take_labels(labels, counts.any(axis=1))]
        totals = effective = counts.sum(axis=1)
        whole = (counts % 1 == 0).all()
        if sample_size is not None:
            effective = for_each_time("sample_size", sample_size, self)
            effective = np.minimum(effective, totals) if whole else effective
        elif not whole:
            raise ParameterError(
                "The size frequencies are not whole counts, so they do not say how many animals "
                "were measured. Pass sample_size=."
            )
        self.values = counts * (effective / totals)[:, None]

    def __repr__(self) -> str:
        return f"<ObservedSizes: {len(self.values)} samples in {len(self.edges) - 1} classes>"

    @property
    def count(self) -> int:
        return self.values.size - len(self.values)

    def size_in(self, result: Arrays, name: str) -> str:
        if self.by == AGE and AGE not in result.dims and "birth_year" in result.dims:
            return AGE
        caught = self.is_catch and "catch_size" in result.dims
        if caught and self.by not in (None, result.size, "catch_size"):
            raise ParameterError(
                f"The catch is known by {result.size} and by age, and not by {self.by}."
            )
        own = CAUGHT_SIZES[name] if CAUGHT_SIZES.get(name, "") in result.dims else "catch_size"
        size = own if caught else self.by or result.size
        if size not in result.dims:
            raise ParameterError(
                f"The result has no {size or 'length'} to compare {self.name} with. Name its sizes "
                f"with by=. {suggestion(size or 'length', map(str, result.dims))}"
            )
        if size == result.category and result.values[size].dtype.kind == "U":
            raise ParameterError(
                f"{self.name} needs classes of a number, and the values of {size} are text. Name "
                "an output with by=, or compare each value's number by an Observed."
            )
        return str(size)

    def expected(self, result: Arrays, model: Model) -> Floats:
        result, name = self.quantity(result)
        size = self.size_in(result, name)
        numbers, sizes = self._sampled(result, name, size)
        gear, edges = self._gear(model), self._edges_in(result.units.get(size, "year"))
        if self.cv is not None:
            cv = _of_model(model, self.cv) if isinstance(self.cv, str) else self.cv
            caught = scattered_in_classes(numbers, sizes, _checked_cv(cv), gear, edges)
        elif size == result.category:
            values = result.values[size]  # as the model's functions get them, to index by age
            caught = values_in_classes(numbers, values, gear, edges)
        elif size not in result.dims:  # the ages of cohorts
            caught = values_in_classes(numbers, np.nan_to_num(sizes).astype(int), gear, edges)
        elif size in result.coordinates and sizes.size == sizes.shape[-1]:
            caught = classes_in_classes(numbers, sizes.ravel(), gear, edges)
        else:
            raise ParameterError(
                f"All the members of one of the model's cohorts have the same {size}. Say how much "
                "real ones vary, as in ObservedSizes(..., cv=0.1)."
            )
        with np.errstate(invalid="ignore", divide="ignore"):  # nobody, no shares
            shares = caught / caught.sum(axis=-1, keepdims=True)
        shares = (shares + STRAY) / (1 + STRAY * caught.shape[-1])
        return np.broadcast_to(shares, (*shares.shape[:-2], *self.values.shape))

    def predicted(self, result: Arrays, model: Model) -> Floats:
        shares = self.expected(result, model)
        if (empty := ~np.isfinite(shares).all(axis=1)).any():
            raise SimulationError(
                f"The model has nobody in the classes of {self.name}, from {self.edges[0]:g} to "
                f"{self.edges[-1]:g}, in {self.when(empty)}. Is "
                f"{self.size_in(*self.quantity(result))} in the same unit?"
            )
        return shares

    def compared(self, predicted: Floats, spread: Spread | None = None) -> Comparison:
        means = self.values.sum(axis=1, keepdims=True) * predicted
        total = -float(self.log_likelihoods(predicted, Errors()))
        return Comparison(total, deviances(self.values, means).ravel(), predicted)

    def log_likelihoods(self, expected: Floats, errors: Errors) -> Floats:
        counts = self.values
        ways = special.gammaln(counts.sum(axis=1) + 1).sum() - special.gammaln(counts + 1).sum()
        return np.asarray(ways + (counts * np.log(expected)).sum(axis=(-2, -1)))

    def standardised(self, predicted: Floats, errors: Errors) -> tuple[Floats, Floats]:
        totals = self.values.sum(axis=1, keepdims=True)
        deviations = np.sqrt(predicted / totals)
        return (self.values / totals - predicted) / deviations, deviations

    def redrawn(self, fit: Comparison, rng: np.random.Generator) -> Self:
        totals = np.maximum(self.values.sum(axis=1).round().astype(int), 1)
        return self.changed(values=rng.multinomial(totals, fit.fitted).astype(float))

    def _edges_in(self, unit: str) -> Floats:
        if not (self.unit and units.is_known(unit)):
            return self.edges
        if (edges := units.converted(self.edges, self.unit, unit)) is None:
            raise ParameterError(
                f"{self.name} is in {self.unit}, and the model's sizes are in {unit}. Say with by= "
                "which of its variables was measured."
            )
        return edges

    def _in_context(self, given: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
        """The `given` numbers, with the sizes and ages of the cohorts or classes that they keep."""
        picked = whole.sel({dim: given[dim] for dim in whole.indexes if dim in given.coords})
        return picked.assign(given.data_vars)

    def _sampled(self, result: Arrays, name: str, size: str) -> tuple[Floats, Floats]:
        """Numbers and their sizes, as [any replicate, sample, cohort or class].

        An axis of length 1 stands for all.
        """
        is_age = size not in result.dims
        is_caught = size in CAUGHT_SIZES.values() or (is_age and self.is_catch)
        source = "catch_" * is_caught + "birth_year" if is_age else size
        dims = result.dims[name]
        of_size = [dim for dim in result.dims[source] if dim != REPLICATE]
        if "species" in dims or not {*of_size} <= {*dims} or not of_size:
            raise ParameterError(
                f"{self.name} needs the numbers of one species by {size}, and {name} is over "
                f"{' and '.join(dims) or 'nothing'}. Pick them with a function, as in "
                "of=lambda run: run.number.sel(species=...)."
            )
        clock = next((dim for dim in ("time", "year") if dim in dims), None)
        if clock and not self.is_labelled:
            raise ParameterError(f"Give the table of {self.name} a column 'year'.")
        order = [REPLICATE, clock, *(dim for dim in dims if dim not in (REPLICATE, clock))]
        length = result.values[name].shape[dims.index(clock)] if clock else 1
        rows = self._rows(result, clock, length) if clock else [0]

        def at_samples(variable: str) -> Floats:
            values = _arranged(result, variable, order)
            return values[:, rows] if clock in result.dims[variable] else values

        numbers, sizes = at_samples(name), at_samples(source)
        if is_age:  # a result has a year's catch at the census that ends that year
            sizes = np.floor(at_samples("time") - is_caught - sizes + _ROUNDING).clip(min=0)
        counted = ~np.isnan(numbers + sizes)  # which leaves out the empty slots of cohorts
        if not (is_caught or is_age) and {"birth_year", "time"} <= {*result.dims}:
            counted &= at_samples("birth_year") < at_samples("time")
        others = tuple(axis for axis in range(2, len(order)) if order[axis] not in of_size)
        numbers = np.where(counted, numbers, 0.0).sum(axis=others)
        numbers, sizes = (x.reshape(*x.shape[:2], -1) for x in (numbers, sizes))
        return (numbers, sizes) if REPLICATE in dims else (numbers[0], sizes[0])

    def _gear(self, model: Model) -> Gear:
        given = self.selectivity
        if given is None:
            return None
        function = _of_model(model, given) if isinstance(given, str) else given

        def gear(sizes: Floats) -> Floats:
            chances = np.broadcast_to(np.asarray(function(sizes), dtype=float), sizes.shape)
            if not (chances >= 0).all():
                raise SimulationError(f"The selectivity of {self.name} is negative, or NaN.")
            return chances

        return gear


def _arranged(result: Arrays, name: str, order: list[str | None]) -> Floats:
    """A variable with an axis for each dimension in `order`, even for those that it lacks."""
    dims, values = result.dims[name], np.asarray(result.values[name], dtype=float)
    shape = [values.shape[dims.index(dim)] if dim in dims else 1 for dim in order]
    return values.transpose([dims.index(dim) for dim in order if dim in dims]).reshape(shape)


def _of_model(model: Model, name: str) -> Any:
    if not hasattr(model, name):
        known = [x for x in dir(model) if not x.startswith("_")]
        raise ParameterError(f"{type(model).__name__} has no {name!r}. {suggestion(name, known)}")
    return getattr(model, name)


def _checked_cv(cv: object) -> float:
    if not (isinstance(cv, int | float | np.number) and 0 < float(cv) <= 2):
        raise ParameterError(f"cv must be above 0 and at most 2, as in 0.1 for 10%, not {cv!r}.")
    return float(cv)
