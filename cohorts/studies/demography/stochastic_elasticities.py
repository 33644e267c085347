"""The elasticities of λs, with standard errors from the means of batches of successive years.

The stochastic elasticity to an entry is the mean of v(t + 1) a(t) n(t) over v(t + 1)·A(t) n(t)
(Tuljapurkar 1990). That to a parameter θ has θ(t) ∂A(t)/∂θ in place of a(t). The `numbers` n(t)
and the `values` v(t + 1) are over [year, class], and are scaled so that the divisor is 1.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache

import numpy as np

from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model, spec
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.run import Request
from cohorts.core.state import Floats, Value
from cohorts.studies.demography.quantities import MATRIX
from cohorts.studies.demography.stochastic_sensitivity import equal_years, yearly_values

_KEPT_ENTRIES = 2e7  # in all the matrices that are kept from one batch to the next
_ERROR = "standard error of the"


def by_class(cycle: LifeCycle, yearly: Floats, batches: int) -> dict[str, Labelled]:
    about = "elasticity of λs to all that a class contributes"
    mean, error = _mean_and_error(_batched(yearly, batches))
    errors = cycle.by_class("class_elasticity_se", error, "", f"{_ERROR} elasticity")
    return cycle.by_class("class_elasticity", mean, "", about) | errors


def by_entry(
    cycle_in: Callable[[int], LifeCycle],
    request: Request,
    numbers: Floats,
    values: Floats,
    batches: int,
) -> dict[str, Labelled]:
    first_alike = np.empty(len(numbers), dtype=int)
    for alike in equal_years(request):
        first_alike[alike] = alike[0]

    @lru_cache(min(int(_KEPT_ENTRIES / numbers.shape[1] ** 2), 1000))
    def matrix(year: int) -> Floats:
        return np.asarray(np.add(*cycle_in(year).matrices()))

    def means() -> Iterator[tuple[Value, int]]:
        for batch in np.array_split(np.arange(len(numbers)), batches):
            groups = {t: batch[first_alike[batch] == t] for t in set(first_alike[batch].tolist())}
            total = sum(matrix(t) * (values[x].T @ numbers[x]) for t, x in groups.items())
            yield total / len(batch), len(batch)

    about = "elasticity of λs to each entry of the matrix"
    return _labelled("kernel_elasticity", MATRIX, about, *_mean_and_error(means()))


def by_parameter(
    model: Model,
    request: Request,
    lags: Collection[str],
    derivatives: dict[str, Floats],
    growth: Floats,
    batches: int,
) -> dict[str, Labelled]:
    """From each year's `derivatives` and ln `growth`. The `lags` change with what they follow."""
    found = {}
    for name in [name for name in derivatives if name not in lags]:
        followers = [
            x for x in derivatives if x in lags and spec(model).parameters[x].lag_of == name
        ]
        slopes = np.array([derivatives[x] for x in [name, *followers]])
        scaled = slopes * [yearly_values(model, request, x) for x in [name, *followers]]
        if not (known := ~np.isnan(slopes).any(axis=0)).any():
            found[name] = np.full((2, 2), np.nan)
            continue
        slope, logs = slopes.sum(axis=0)[known], growth[known]
        # The sensitivity is λs times the mean slope, so the error of λs is part of its own.
        sensitivity = math.exp(growth.mean()) * (slope + slope.mean() * (logs - logs.mean()))
        yearly = np.column_stack([sensitivity, scaled.sum(axis=0)[known]])
        found[name] = np.transpose(_mean_and_error(_batched(yearly, batches)))
    sensitivity, elasticity = np.stack(list(found.values()), axis=-1)
    about = "derivative of λs by each parameter, in that parameter's units"
    return (
        _labelled("sensitivity", "parameter", about, *sensitivity)
        | _labelled("elasticity", "parameter", "elasticity of λs to each parameter", *elasticity)
        | {"parameter": shared("parameter", "parameter", list(found), "")}
    )


def _labelled(
    name: str, dims: str | tuple[str, ...], about: str, mean: Floats, error: Floats
) -> dict[str, Labelled]:
    return {
        name: labelled(dims, mean, "", about),
        f"{name}_se": labelled(dims, error, "", f"{_ERROR} {name.rpartition('_')[2]}"),
    }


def _batched(yearly: Floats, batches: int) -> list[tuple[Value, int]]:
    return [(batch.mean(axis=0), len(batch)) for batch in np.array_split(yearly, batches)]


def _mean_and_error(batches: Iterable[tuple[Value, int]]) -> tuple[Value, Value]:
    """From each batch's mean and length, by Welford's method, since all may not fit in memory."""
    mean: Value = 0.0
    squares: Value = 0.0
    years = count = 0
    for own, length in batches:
        years, count, deviation = years + length, count + 1, own - mean
        mean = mean + deviation * (length / years)
        squares = squares + deviation**2 * (length * (1 - length / years))
    return mean, np.sqrt(squares / (count - 1) / years)
