"""Checks on the numbers and names that a model's functions give."""

import sys

import numpy as np

from cohorts.compiler.replay.recording import Recorded
from cohorts.core.errors import ModelError, ParameterError, suggestion
from cohorts.core.state import Value
from cohorts.engines.mesh.size_classes.classes import Classes
from cohorts.families.arguments import Function

_PROBABILITIES = ("survival", "recruit_survival", "selectivity")
ROUNDING = 1e-9

# For `checked`: the lowest and highest value, and the same in words.
CHANCE = 0.0, 1 + ROUNDING, "from 0 to 1"
FINITE = -sys.float_info.max, sys.float_info.max, "finite"
POSITIVE = 1e-150, sys.float_info.max, "above 0"  # whose square is above 0 too
_RATE = 0.0, sys.float_info.max, "a finite number from 0 up"


def on_sizes(function: Function, *sizes: Value, copies: bool = True, **keywords: object) -> Value:
    """Call a user's function. If it changes its arguments, as by `z -= 5`, it gets copies.

    Others get the arrays themselves, by which an interaction knows the mesh.
    """
    writable = [x for x in sizes if isinstance(x, np.ndarray) and x.flags.writeable]
    try:
        for array in writable:
            array.flags.writeable = False
        return function(*sizes, **keywords)
    except ValueError as error:
        if not (copies and "read-only" in str(error)):
            raise
    finally:
        for array in writable:
            array.flags.writeable = True
    return function(*map(np.array, np.broadcast_arrays(*sizes)), **keywords)


def checked_rate(name: str, values: Value, classes: Classes, origin: str | None = None) -> Value:
    return checked(name, values, classes, origin, *(CHANCE if name in _PROBABILITIES else _RATE))


def checked(
    name: str,
    values: Value,
    classes: Classes,
    origin: str | None,
    lowest: float,
    highest: float,
    allowed: str,
) -> Value:
    values = as_values(name, values, () if origin else classes.shape)
    least, most = (values.min(), values.max()) if values.ndim else (values, values)
    if least >= lowest and most <= highest:
        return values
    wrong = ~((values >= lowest) & (values <= highest))
    place = f"in the stage {origin}" if origin else f"at {classes.place(wrong)}"
    narrower = ", or narrow the trait's range" if classes.traits else ""
    raise ParameterError(
        f"{name} is {values[wrong].flat[0]:.6g} {place}, but must be {allowed}. Check that "
        f"function and its parameters{narrower}."
    )


def as_values(name: str, values: Value, shape: tuple[int, ...]) -> Value:
    """What a user's function returned, as an array that can stand for one of `shape`."""
    try:
        if not isinstance(values, Recorded):
            # A copy, since the next function may fill the same array.
            values = np.array([] if values is None else values, dtype=float)
        if values.shape in (shape, ()) or np.broadcast_shapes(values.shape, shape) == shape:
            return values
    except TypeError, ValueError:
        pass
    wanted = "a number, or an array like the trait's" if shape else "a single number"
    raise ModelError(f"{name} must give {wanted}.")


def compact(values: Value) -> Value:
    """Without the repeats along an axis, so that equal sources share one row of shares."""
    if isinstance(values, Recorded) or not values.ndim:
        return values
    for axis in range(values.ndim):
        if (values == (first := values.take([0], axis))).all():
            values = first
    return values.reshape(()) if values.size == 1 else values


def checked_stage(name: str, classes: Classes) -> str:
    if name not in classes.stages:
        raise ModelError(
            f"{name!r} is not among the model's `stages`. {suggestion(name, classes.stages)}"
        )
    return name
