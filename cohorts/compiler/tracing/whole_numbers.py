"""Formulas that take only whole values, and so can be an index or a key."""

import math

import numpy as np

from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import (
    COMPARISONS,
    EXTREMES,
    OPERATIONS,
    PRODUCTS,
    TABLES,
    Formula,
    apply,
    memoised,
)

_RISING = ("add", "floor", *EXTREMES)  # with each of their parts


@memoised
def is_whole(x: Formula) -> bool:
    if x.operation == "number":
        return bool(x.label.is_integer())
    if x in (formulas.AGE, formulas.YEAR) or x.operation in ("floor", *COMPARISONS):
        return True
    if x.operation in ("where", "looked_up"):
        return all(map(is_whole, x.parts[1:]))
    keeps_whole = x.operation in (*PRODUCTS, *_RISING, "subtract", "absolute", "other")
    return keeps_whole and all(map(is_whole, x.parts))


@memoised
def limits(x: Formula, season_length: float = math.inf) -> tuple[float, float]:
    """Lower and upper bounds of x, by interval arithmetic."""
    if x.operation == "number":
        return x.label, x.label
    if x in (formulas.AGE, formulas.YEAR, formulas.DAY) or x.operation == "absolute":
        return 0.0, season_length if x is formulas.DAY else math.inf
    if x.operation in COMPARISONS:
        return 0.0, 1.0
    parts = [limits(part, season_length) for part in x.parts] if x.operation in OPERATIONS else []
    with np.errstate(all="ignore"):
        if x.operation in _RISING:
            ends = [OPERATIONS[x.operation].plain(*side) for side in zip(*parts, strict=True)]
        elif x.operation in ("subtract", *PRODUCTS) or (
            x.operation == "divide" and parts[1][0] > 0
        ):
            ends = [OPERATIONS[x.operation].plain(a, b) for a in parts[0] for b in parts[1]]
        elif x.operation == "reciprocal" and parts[0][0] > 0:
            ends = [1 / end for end in parts[0]]
        elif x.operation in ("where", "looked_up"):
            ends = [end for part in parts[1:] for end in part]
        else:
            ends = [math.nan]
    return (-math.inf, math.inf) if np.isnan(ends).any() else (float(min(ends)), float(max(ends)))


@memoised
def chosen(index: Formula, *options: Formula) -> Formula:
    """`options[index]`. If they differ only in numbers, it is one formula that looks those up."""
    first = options[0]
    if len(set(options)) == 1:
        return first
    if all(x.fixed for x in options):
        return apply("looked_up", index, *options)
    alike = [_shape(x) == _shape(first) for x in options]
    if all(alike):
        parts = zip(*(x.parts for x in options), strict=True)
        return apply(first.operation, *(chosen(index, *each) for each in parts))
    odd = options[alike.index(False)]
    return apply(
        "where",
        apply("looked_up", index, *map(formulas.number, alike)),
        chosen(index, *(x if like else first for x, like in zip(options, alike, strict=True))),
        chosen(index, *(odd if like else x for x, like in zip(options, alike, strict=True))),
    )


def _shape(x: Formula) -> object:
    if x.fixed:
        return None
    return x.operation if x.operation in OPERATIONS.keys() - {*TABLES, "polyline"} else x
