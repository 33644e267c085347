"""Where along one parameter the equilibrium loses its stability."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from cohorts.core.errors import NotComputed, ParameterError, SimulationError, warn
from cohorts.core.model import Model
from cohorts.core.progress import watched
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.requests import checked_run, study
from cohorts.studies.steady.branches import Branch
from cohorts.studies.steady.equilibrium import census_of

_VALUES_TRIED = 7
_PRECISION = 1e-4  # of the range


@study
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
    try:
        first, last = map(float, between)
    except TypeError, ValueError:
        raise ParameterError(f"Give two limits, as in (3, 10), not {between!r}.") from None
    for limit in (first, last):
        kind = type(model.replace(**{parameter: limit}).parameters[parameter])
    if kind is not float or first == last:
        raise ParameterError(f"{parameter} must be continuous, and its two limits must differ.")

    def model_at(value: float) -> Model:
        return model.replace(**{parameter: value})

    request = checked_run(model_at(first), 1, initial, method)[0]
    branch = Branch(model_at, request, [parameter])

    @cache
    def excess(value: float) -> float:
        place = f"At {parameter} = {value:g}"
        try:
            problem = branch.stability_at(value)
            problem.check()
            return float(np.exp(problem.leading_exponents()[0].real)) - 1
        except SimulationError as error:
            raise SimulationError(f"{place}: {error}") from error
        except NotComputed as reason:
            raise ParameterError(f"{place}, stability was not computed: {reason}.") from None

    with watched(None, varied=[parameter]):
        values = np.linspace(first, last, _VALUES_TRIED).tolist()
        excesses, threshold = [excess(value) for value in values], last
        changes = [
            (a, b) for a, b in itertools.pairwise(values) if (excess(a) < 0) != (excess(b) < 0)
        ]
        if changes:
            threshold = float(brentq(excess, *changes[0], xtol=_PRECISION * abs(last - first)))
        census_of(branch.at(threshold), request.method)  # for what a run there warns of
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
