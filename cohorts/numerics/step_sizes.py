"""Choosing the step of a finite difference by a parameter, where two step sizes agree."""

from collections.abc import Callable

import numpy as np

from cohorts.core.state import Floats

SCALE_AT_ZERO = 0.01  # stands for the size of a parameter that is 0
_AGREEMENT = 1e-3  # relative, between the differences over a step and over a quarter of it
_FACTOR = 100  # from one step that is tried to the next


def agreed_step(
    slopes: Callable[[float], Floats], value: float, relative: float, noise: float
) -> float | None:
    """A step at which `slopes`, the terms of a derivative, are the same as at a quarter of it.

    The first to be tried is `relative` to the parameter's `value`. A change under `noise` counts as
    none. The result is None if no step will do.
    """
    own = relative * (abs(value) or SCALE_AT_ZERO)
    wider = [own * _FACTOR]
    if wider[0] < relative * SCALE_AT_ZERO:  # a value near 0 tells nothing of the scale
        wider.append(relative * SCALE_AT_ZERO)
    no_effect = None
    for step in (own, *wider, own / _FACTOR):
        if no_effect and step < own:
            break
        size = np.abs(terms := slopes(step)).sum()
        if size * step <= noise:
            no_effect = step if step >= own else None
        elif abs(np.sum(terms - slopes(step / 4))) <= _AGREEMENT * size:
            return step
    return no_effect
