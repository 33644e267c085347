"""Vectorised evaluation of formulas by numpy, for many times at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from cohorts.compiler.tracing.formulas import OPERATIONS, PRESENT, Formula, walk
from cohorts.core.state import Floats, Value


def evaluated(
    formulas: Sequence[Formula], parameters: Mapping[str, Value], given: Mapping[Formula, Value]
) -> list[Floats]:
    """For sums over cohorts, the last two axes are the individual and the other one of a pair."""
    values = dict(given)
    with np.errstate(all="ignore"):
        for x in walk(formulas, stop=given.__contains__):
            parts = [values[part] for part in x.parts]
            if not parts:
                value = parameters[x.label] if x.operation == "parameter" else x.label
            elif x.operation == "other":
                value = np.swapaxes(np.where(given[PRESENT], parts[0], 0.0), -1, -2)
            elif x.operation == "total":
                value = _sum(parts[0], given[PRESENT], axis=-2)
            elif x.operation == "pair_total":
                value = _sum(parts[0], np.swapaxes(given[PRESENT], -1, -2), axis=-1)
            else:
                value = OPERATIONS[x.operation].plain(*parts)
            values[x] = np.asarray(value, dtype=float)
    return [values[x] for x in formulas]


def _sum(terms: Floats, present: Floats, axis: int) -> Floats:
    """In order, so that the number of empty slots makes no difference to the rounding."""
    return np.asarray(np.where(present, terms, 0.0).cumsum(axis).take([-1], axis))
