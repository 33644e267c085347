"""Where along one parameter the equilibrium loses its stability."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from cohorts.core.errors import (
    CohortsError,
    NotComputed,
    ParameterError,
    SimulationError,
    Unsupported,
    collected_warnings,
    warn,
)
from cohorts.core.model import Model
from cohorts.core.progress import watched
from cohorts.core.run import Method
from cohorts.core.state import State
from cohorts.studies.requests import checked_run, study
from cohorts.studies.steady.branches import Branch
from cohorts.studies.steady.equilibrium import checked_census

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
    progress: bool | None = None,
) -> float:
    """The value of `parameter`, `between` two limits, at which the spectral radius is 1.

    It follows the equilibrium from the first limit through seven values, and closes in. If those
    show no change of stability, it raises. If they show several, it warns and gives the first. A
    value without an equilibrium is left out, with a warning.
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
        try:
            problem = branch.stability_at(value)
            with collected_warnings():  # those at the threshold are enough
                checked_census(problem, request.method)
            return float(np.exp(problem.leading_exponents()[0].real)) - 1
        except SimulationError as error:
            raise SimulationError(f"At {parameter} = {value:g}: {error}") from error
        except NotComputed as reason:
            place = f"At {parameter} = {value:g}"
            raise ParameterError(f"{place}, stability was not computed: {reason}.") from None
        finally:
            points.count()

    excesses: dict[float, float] = {}
    failures: list[CohortsError] = []
    with watched(progress, varied=[parameter]) as points:
        points.begin(0, "point")
        for value in np.linspace(first, last, _VALUES_TRIED).tolist():
            try:
                excesses[value] = excess(value)
            except Unsupported:
                raise
            except (SimulationError, ParameterError) as failure:
                failures.append(failure)
        changes = [
            (a, b) for a, b in itertools.pairwise(excesses) if (excess(a) < 0) != (excess(b) < 0)
        ]
        if failures and not changes:
            raise failures[0]
        threshold = last
        if changes:
            threshold = float(brentq(excess, *changes[0], xtol=_PRECISION * abs(last - first)))
        checked_census(branch.at(threshold), request.method)
    if not changes:
        least, most = min(excesses.values()), max(excesses.values())
        raise ParameterError(
            f"The equilibrium is {'stable' if most < 0 else 'unstable'} at all of "
            f"{_VALUES_TRIED} values of {parameter} from {first:g} to {last:g} (spectral radius "
            f"{least + 1:.4f} to {most + 1:.4f}). Try another range."
        )
    for left_out in failures:
        warn(f"{left_out} That value is left out.")
    if len(changes) > 1:
        others = ", ".join(f"{a:g} and {b:g}" for a, b in changes[1:])
        warn(f"Stability also changes between {others}. Narrow the range to find it there.")
    if abs(excess(threshold)) > 1e-3:
        warn(
            f"At {parameter} = {threshold:g} the spectral radius jumps past 1. The equilibrium "
            "changes abruptly there, or the search has moved on to another one."
        )
    return threshold
