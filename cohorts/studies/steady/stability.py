"""Where along one parameter the equilibrium loses its stability."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from cohorts.core.errors import ParameterError, SimulationError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.requests import require_model
from cohorts.studies.steady.equilibrium import equilibrium

_VALUES_TRIED = 7
_PRECISION = 1e-4  # of the range


def stability_threshold(
    model: Model,
    parameter: str,
    between: Sequence[float],
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
) -> float:
    """The value of `parameter`, `between` two limits, at which the spectral radius is 1.

    It follows the equilibrium from the first limit through seven values, and closes in. If those
    show no change of stability, it raises. If they show several, it warns and gives the first.
    """
    require_model(model)
    try:
        first, last = map(float, between)
    except (TypeError, ValueError):
        raise ParameterError(f"Give two limits, as in (3, 10), not {between!r}.") from None
    for limit in (first, last):
        kind = type(model.replace(**{parameter: limit}).parameters[parameter])
    if kind is not float or first == last:
        raise ParameterError(f"{parameter} must be continuous, and its two limits must differ.")
    solved: dict[float, xr.Dataset] = {}

    def excess(value: float) -> float:
        if value not in solved:
            nearest = min(solved, key=lambda known: abs(known - value), default=None)
            start = initial if nearest is None else solved[nearest]
            try:
                solved[value] = equilibrium(
                    model.replace(**{parameter: value}), initial=start, method=method
                )
            except SimulationError as error:
                raise SimulationError(f"At {parameter} = {value:g}: {error}") from error
            if reason := solved[value].attrs.get("stability"):
                raise ParameterError(f"At {parameter} = {value:g}, stability was {reason}.")
        return float(solved[value].spectral_radius) - 1

    with collected_warnings() as messages:
        values = np.linspace(first, last, _VALUES_TRIED).tolist()
        excesses = [excess(value) for value in values]
        changes = [
            (a, b) for a, b in itertools.pairwise(values) if (excess(a) < 0) != (excess(b) < 0)
        ]
        if changes:
            threshold = float(brentq(excess, *changes[0], xtol=_PRECISION * abs(last - first)))
    if messages:  # once, not for each equilibrium
        warn(messages[-1])
    if not changes:
        raise ParameterError(
            f"The equilibrium is {'stable' if excesses[0] < 0 else 'unstable'} at all of "
            f"{_VALUES_TRIED} values of {parameter} from {first:g} to {last:g} (spectral radius "
            f"{min(excesses) + 1:.4f} to {max(excesses) + 1:.4f}). Try another range."
        )
    if len(changes) > 1:
        others = ", ".join(f"{a:g} and {b:g}" for a, b in changes[1:])
        warn(f"Stability also changes between {others}. Narrow the range to find it there.")
    if abs(excess(threshold)) > 1e-3:
        warn(
            f"At {parameter} = {threshold:g} the spectral radius jumps past 1. The equilibrium "
            "changes abruptly there, or the search has moved on to another one."
        )
    return threshold
