"""The Euler-Lotka equation: the r at which a life's young, each times exp(-r age), add to 1."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.optimize import bisect

from cohorts.core.errors import ParameterError, SimulationError, warn
from cohorts.core.model import Model
from cohorts.core.state import Floats
from cohorts.numerics.differences import derivative, second_difference
from cohorts.numerics.eigenvalues import spectral_radius
from cohorts.numerics.step_sizes import agreed_step, has_kink, kink_warning

_ITERATIONS = 60
_PRECISION = 1e-12  # a year, of a rate that is found by bisection


def euler_lotka(discounted: Callable[[float, float], tuple[float, float]], age: float) -> float:
    """`discounted(r, age)` gives the logarithm of that sum, and the mean age of the mothers.

    It is told a rough age, and may fail where the sum is endless. The rate is -inf if there are no
    young, or if it is so low that the old outlast them. The logarithm is convex in r, and its slope
    is the mean age, so the steps below converge from anywhere.
    """
    rate = last = 0.0
    for _ in range(_ITERATIONS):
        try:
            excess, age = discounted(rate, age)
        except SimulationError:
            if rate < 0:  # they would count for more than they die
                rate = (rate + last) / 2
            elif rate < 1e3 / age:  # nobody dies
                rate = last = 2 * rate + 1 / age
            else:
                raise
            continue
        if excess == -math.inf:
            break
        last, rate = rate, rate + excess / age
        if abs(excess) < 1e-9:
            return rate
    return -math.inf


def yearly_rate(logs: Floats) -> float:
    """With births in pulses, from a newborn's young as [year of birth in a cycle, age - 1].

    They are given as logarithms, which hold the young of the very last survivors too.
    """
    ages = np.arange(1, logs.shape[1] + 1)

    def discounted(rate: float, rough_age: float) -> tuple[float, float]:
        slope = derivative(lambda h: _log_ratio(logs - (rate + h) * ages), 1e-5 / rough_age)
        return _log_ratio(logs - rate * ages), -float(slope)

    return euler_lotka(discounted, 1.0) if np.isfinite(logs).any() else -math.inf


def rate_with_tail(logs: Floats, span: int) -> float:
    """The yearly rate if the last `span` years, whole cycles, go on as a geometric series.

    Its ratio is that to the span before. The rate is NaN if either span has no young.
    """
    ages = np.arange(1, logs.shape[1] + 1)
    before, last = np.logaddexp.reduce(logs[:, -2 * span :].reshape(-1, 2, span), axis=2).T
    decay = last - np.where(np.isfinite(last), before, 0)
    if not np.isfinite(decay.max()):
        return math.nan

    def log_ratio(rate: float) -> float:
        terms = logs - rate * ages
        terms[:, -span:] -= np.log(-np.expm1(decay - rate * span))[:, None]
        return _log_ratio(terms)

    least = float(decay.max()) / span + _PRECISION  # below it the series diverges
    return root_above(least, log_ratio, partial(bisect, xtol=_PRECISION))


def root_above(
    least: float, falling: Callable[[float], float], solver: Callable[..., float]
) -> float:
    """Where a `falling` function is 0, by a bracketing solver. `least` if it is below 0 there."""
    if falling(least) <= 0:
        return least
    step = 1.0
    while falling(least + step) > 0:
        step *= 2
    return float(solver(falling, least, least + step))


def sensitivity_to[AnyModel: Model](
    model: AnyModel, name: str, measure: Callable[[AnyModel], float], step: float, noise: float
) -> float:
    """The derivative by a parameter of a `measure` of growth, which is near 1 and has that `noise`.

    The first `step` to be tried is relative to the parameter. If none will do, the result is NaN.
    """
    value = model.parameters[name]

    @cache
    def at(h: float) -> float:
        try:
            return measure(model.replace(**{name: value + h}))
        except ParameterError, SimulationError:
            return math.nan

    def jump_in_slope(h: float) -> float:
        return second_difference(at, 0.0, h, at(0.0)) / h

    slope = partial(derivative, at)
    if agreed := agreed_step(slope, value, step, noise):
        if has_kink(jump_in_slope, agreed, float(slope(agreed)), noise):
            warn(kink_warning(name, value))
        return float(slope(agreed))
    warn(
        f"The sensitivity to {name} is NaN: it changes with the step of the finite difference. "
        f"Does a rate jump as {name} passes {value:g}?"
    )
    return math.nan


def _log_ratio(logs: Floats) -> float:
    """The logarithm of the leading eigenvalue of the next-generation matrix of these young."""
    period, (born, age) = len(logs), np.nonzero(logs > -np.inf)
    generation, terms = np.zeros((period, period)), logs[born, age]
    np.add.at(generation, ((born + age + 1) % period, born), np.exp(terms - terms.max()))
    ratio = spectral_radius(generation)
    return float(math.log(ratio) + terms.max()) if ratio else -math.inf
