"""Telling when a run has settled. docs/regimes.md states the rule.

It is stricter than `regime`, which says what the years so far look like: here more years must have
nothing to add. It reads the censuses alone, so a run ends in the same year on any machine.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohorts.core.model import Model
from cohorts.core.specification import Specification
from cohorts.core.state import Floats
from cohorts.studies.inspecting.regimes import (
    CYCLE,
    EXTINCT,
    FADED,
    FIXED,
    LONGEST_PERIOD,
    classified,
    numbers_by_part,
    own_label,
    swings,
)

FEWEST_YEARS = 40  # in which `regime` can tell anything
_LEAST_NOISE = 3e-5  # a third of the noise that `regime` allows on a mesh
_ROUNDING = 1e-13  # of a step between two turns of a cycle
_UNMOVED = 1e-10  # a run with no greater step began at an equilibrium, perhaps an unstable one
_EMPTY_FOR = 10  # years without anybody, after which a population has died out
_WIDEST = 8.0  # that an amplitude can be, on the scale of `_relative`
_CREEP = 1 / 30  # of the noise in a year; less than this can hide under a fading transient
_YEARS_FOR_ANY_CYCLE = 6 * LONGEST_PERIOD  # by when `regime` can tell every whole period
_SAME = 1e-3  # of the amplitude or the period, in a cycle whose censuses need not come back

_NUMBERS = ("abundance", "total_biomass", "births", "young_of_year", "stage_number", "biomass")


def next_look(years: int) -> int:
    """The year of the next check: ten years on at first, and later about a tenth of the run."""
    return max(years + 10 * max(years // 100, 1), FEWEST_YEARS)


def may_have_settled(some: Floats, rtol: float | None) -> bool:
    """False if `some` of the series, with the births among them, show that the run has not."""
    some, noise = np.nan_to_num(some), _noise(rtol)
    return bool(
        _converged_period(some, noise, noisy=True)
        or not some[:, -_EMPTY_FOR:].any(axis=1).all()
        or (some.shape[1] > _YEARS_FOR_ANY_CYCLE and _late_swings(some)[0] <= _SAME * _WIDEST)
    )


class Censuses:
    """A run's series at its censuses. The costly `result` is called only if it is needed."""

    def __init__(
        self,
        series: Mapping[str, Floats],
        declared: Specification,
        samples_per_year: int,
        rtol: float | None,
        result: Callable[[], xr.Dataset],
    ) -> None:
        self._result, self._step = result, samples_per_year
        self._seasons, self._noise = rtol is not None, _noise(rtol)
        self._empties = self._seasons and bool(declared.states or not declared.environment)
        counts = _NUMBERS if declared.states else (*_NUMBERS, *declared.environment)
        numbers = [series[name] for name in counts if name in series]
        means = [x for x in series if x.startswith("mean_") and x not in declared.individual]
        others = [series[name] for name in (*means, *declared.environment)]
        # Giants that are too rare to count may still be growing.
        largest = [np.fmax.reduce(series[name], axis=-1) for name in declared.growing_states]
        self._numbers, self._series = self._rows(numbers), self._rows(numbers + others + largest)

    def _rows(self, variables: list[Floats]) -> Floats:
        """[series, year], with a row for each species, node or stage."""
        columns = [values.reshape(len(values), -1)[:: self._step] for values in variables]
        return np.nan_to_num(np.hstack(columns).T)

    def settled_period(self, years: int) -> float | None:
        """The period if the run had settled after so many years. It is 1 if nobody was left."""
        series = self._series[:, : years + 1]
        if self._died_out(years) and self._regime(years)[0] == EXTINCT:
            return 1.0
        # The totals come first, since the parts need the result.
        if _converged_period(series, self._noise, self._seasons) and (
            period := _converged_period(self._with_parts(years), self._noise, self._seasons)
        ):
            return period if self._regime(years)[0] in (FIXED, CYCLE) else None
        if years < _YEARS_FOR_ANY_CYCLE:
            return None
        if not (_swings_alike(series) and _swings_alike(self._with_parts(years))):
            return None
        (now, cycle), (before, earlier) = self._regime(years), self._regime(3 * years // 4)
        return cycle if now == before == CYCLE and abs(cycle / earlier - 1) < _SAME else None

    def keeps_its_label(self, years: int, model: Model) -> bool:
        """Whether the model's own label is the same for the second half and the last quarter."""
        if type(model).label_regime is Model.label_regime:
            return True
        if self._regime(years)[0] == EXTINCT:
            return True
        labels = {own_label(self._result(), model, slice(x, years + 1)) for x in (0, years // 2)}
        return len(labels - {""}) < 2

    def _with_parts(self, years: int) -> Floats:
        """With every stage and category, and with the classes of a trait that are still rising."""
        kinds, classes = numbers_by_part(self._result(), slice(years + 1))
        before, last = (x.max(axis=1) for x in np.array_split(classes[:, -years // 2 :], 2, axis=1))
        rising = classes[last > (1 + 10 * self._noise) * before]
        return np.vstack([self._series[:, : years + 1], np.nan_to_num(kinds), rising])

    def _died_out(self, years: int) -> bool:
        """Whether nobody is left. Where nothing ever empties, rare and falling is enough."""
        numbers = self._numbers[:, : years + 1]
        faded = _faded(numbers).all() and not self._empties
        return bool(faded or not numbers[:, -_EMPTY_FOR:].any())

    def _regime(self, years: int) -> tuple[str, float]:
        return classified(self._result(), slice(years + 1))


def _noise(rtol: float | None) -> float:
    """The relative noise in a run's censuses. A solver's stays under the root of its rtol."""
    return max(math.sqrt(rtol or 0), _LEAST_NOISE)


def _faded(series: Floats) -> NDArray[np.bool_]:
    """Which series are next to nothing beside their own peak, and are still falling."""
    size = np.abs(series)
    before, last = (x.max(axis=1) for x in np.array_split(size[:, -20:], 2, axis=1))
    return np.asarray((last <= before) & (before <= FADED * size.max(axis=1)))


def _converged_period(series: Floats, noise: float, noisy: bool) -> int | None:
    """The whole period with which all series repeat for good. What has faded counts as 0."""
    series = series * ~_faded(series)[:, None]
    period = _return_time(series, noise)
    return period if period and _has_converged(series, period, noise, noisy) else None


def _relative(series: Floats, last: int) -> Floats:
    """The series on a signed log scale, down to a thousandth of the `last` years' peak."""
    peak = np.abs(series[:, -last:]).max(axis=1, keepdims=True)
    greatest = np.abs(series).max(axis=1, keepdims=True)
    return np.asarray(np.arcsinh(series / (1e-3 * peak + 1e-290 * (1 + greatest))))


def _return_time(series: Floats, noise: float) -> int | None:
    """The fewest years since the last census was seen before, if that fits six times in the run."""
    longest = min(series.shape[1] // 6, LONGEST_PERIOD)
    late = _relative(series[:, -longest - 1 :], longest)
    returns = np.abs(late[:, -2::-1] - late[:, -1:]).max(axis=0) <= noise
    return int(returns.argmax()) + 1 if returns.any() else None


def _has_converged(series: Floats, period: int, noise: float, noisy: bool) -> bool:
    """Whether every series is within `noise` of where it will end up, and none is leaving."""
    series = _relative(series, period)
    steps = np.abs(series[:, period:] - series[:, :-period])
    quarters = np.array([part.max(axis=1) for part in np.array_split(steps, 4, axis=1)])
    third, fourth = quarters[2:]
    if quarters.max() <= _UNMOVED:  # it began there, so nothing shows that it would come back
        return not fourth.any()
    if fourth.max() > max(quarters.max(axis=1).min(), _ROUNDING):
        return False

    # If the steps go on shrinking as they did, the way that is left is a geometric series.
    turns_in_a_quarter = steps.shape[1] / (4 * period)
    near = turns_in_a_quarter * fourth**2 <= noise * (third - fourth)
    near &= fourth <= third / 3  # on the way into a bottleneck they only fall to 4/9
    near &= steps[:, -max(period, 5) :].max(axis=1) <= _CREEP * noise * period

    # A solver's errors never shrink, but they stay small and lead nowhere.
    count = series.shape[1] // (2 * period)
    turns = series[:, -count * period :].reshape(len(series), count, period)
    shifts = np.diff(turns.mean(axis=2))
    creeping = (shifts > 0).all(axis=1) | (shifts < 0).all(axis=1)
    only_noise = noisy & ~creeping & (np.ptp(turns, axis=1).max(axis=1) <= noise)
    return bool((near | only_noise | (fourth <= _ROUNDING)).all())


def _swings_alike(series: Floats) -> bool:
    change, amplitude = _late_swings(series)
    return change <= _SAME * amplitude


def _late_swings(series: Floats) -> tuple[float, float]:
    """The change between the last two quarters of the run, and the amplitude."""
    series, quarter = series * ~_faded(series)[:, None], series.shape[1] // 4
    return swings(_relative(series[:, -2 * quarter :], quarter))
