"""Choosing the step of a finite difference by a parameter, where two step sizes agree."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cohorts.core.state import Floats

SCALE_AT_ZERO = 0.01  # stands for the size of a parameter that is 0
_AGREEMENT = 1e-3  # relative, between the differences over a step and over a quarter of it
_FACTOR = 100  # from one step that is tried to the next
_ABOVE_NOISE = 10  # times; a quarter of such an effect still has enough digits
_WIDEST = 1e12  # step from 0, for a parameter whose unit is tiny


def agreed_step(
    terms_at: Callable[[float], Floats], value: float, relative: float, noise: float
) -> float | None:
    """A step at which the terms of a derivative are the same as at a quarter of it.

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
        size = np.abs(terms := terms_at(step)).sum()
        if size * step <= noise:
            no_effect = step if step >= own else None
        elif abs(np.sum(terms - terms_at(step / 4))) <= _AGREEMENT * size:
            return step
    if no_effect and abs(value) < SCALE_AT_ZERO:
        return _wide_step(terms_at, no_effect, noise) or no_effect
    return no_effect


def _wide_step(terms_at: Callable[[float], Floats], step: float, noise: float) -> float | None:
    """The first wider step whose effect is above the `noise`, if that effect is linear."""
    with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
        while (step := step * _FACTOR) <= _WIDEST:
            size = np.abs(terms := terms_at(step)).sum()
            if not size * step <= _ABOVE_NOISE * noise:  # or else NaN, beyond a limit
                error = np.abs(terms - terms_at(step / 4)).sum()
                return step if error <= _AGREEMENT * size else None
    return None


def has_kink(jump: Callable[[float], float], step: float, slope: float, noise: float) -> bool:
    """Whether the slopes to either side differ, by a `jump` that is the same at a smaller step."""
    wide = jump(step)
    matters = abs(wide) > max(_AGREEMENT * abs(slope), noise / step)
    return matters and abs(jump(step / 4) - wide) < 0.1 * abs(wide)


def kink_warning(name: str, value: float) -> str:
    return (
        f"A rate has a kink as {name} passes {value:g}, so λ has no derivative there. Its "
        f"sensitivity is the mean of two slopes. For one of them, move {name} a little that way."
    )
