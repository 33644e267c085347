"""The stepper on equations with known solutions, apart from any engine."""

import math

import numba
import numpy as np
import pytest

from cohorts.compiler.cache import c_address
from cohorts.numerics import stepper, tableaux
from cohorts.numerics.bundles import Bundle
from cohorts.numerics.runge_kutta import equations_signature, new_stepper


class System(Bundle):
    relaxation: float
    corner: float
    calls: np.ndarray


def equations(task, t, y, out, system):
    """With y = (1, 1, 0) at first: y0 = cos t, y1 = exp(sin t), and y2 bends at `corner`."""
    system.calls[0] += 1
    out[0] = (
        -system.relaxation * (y[0] - math.cos(t)) - math.sin(t) + (math.log(y[1]) - math.sin(t))
    )
    out[1] = y[0] * y[1]
    out[2] = 1.0 if y[2] < system.corner else 3.0
    out[4] = y[2] - system.corner


@numba.njit(_nrt=False, error_model="numpy")
def integrate(s, method, h):
    """With steps of h by one method, or adaptively if h is 0. Returns the number of steps."""
    stepper.restart(s)
    for steps in range(10**6):
        if s.now.time >= s.now.end:
            return steps
        size = h
        if h > 0:
            s.now.method = method
            stepper.try_step(s, h)
        else:
            size = stepper.find_step(s)
        stepper.take_step(s, size)
    return -1


def solve(rtol, relaxation=1.0, corner=99.0, method=0, h=0.0, switches=1):
    s = new_stepper(12, rtol, max_steps=10**6, fast=1)
    s.now.variables, s.now.row, s.now.end, s.now.plan = 4, 4, 2.0, 0.01
    s.now.stops, s.now.stop_due = switches, math.inf
    s.y[:3], s.relative[:3], s.absolute[:3] = (1, 1, 0), rtol, rtol
    system = System(relaxation, corner, np.zeros(1))
    s.now.equations = c_address(equations, equations_signature(system), "a test")
    s.now.system = system.address
    steps = integrate(s, method, h)
    exact = [math.cos(2), math.exp(math.sin(2)), 2 + 2 * max(2 - corner, 0)]
    return np.abs(s.y[:3] - exact).max(), steps, system.calls[0]


@pytest.mark.parametrize(
    ("method", "order"),
    [(stepper._EXPLICIT, 5), (stepper._IMPLICIT, 4), (stepper._MIDPOINT, 2), (stepper.EULER, 1)],
)
def test_each_method_has_its_order_of_convergence(method, order):
    coarse, fine = (solve(1e-13, method=method, h=h)[0] for h in (2**-5, 2**-6))
    # The explicit method's leading error term is so small that the next one still shows.
    assert order - 0.1 < np.log2(coarse / fine) < order + 0.5


@pytest.mark.parametrize("relaxation", [1.0, 1e3, 1e9])
@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_the_error_follows_the_tolerance(rtol, relaxation):
    assert solve(rtol, relaxation)[0] < 10 * rtol


def test_stiffness_costs_no_more_steps():
    """An explicit method would need relaxation * 2 / 3.7, or 500 million."""
    assert 0 < solve(1e-6, relaxation=1e9)[1] < 100


@pytest.mark.parametrize("corner", [0.0, 0.3, 1.234, 1.9999])
def test_a_jump_is_passed_at_full_accuracy(corner):
    assert solve(1e-9, corner=corner)[0] < 1e-8


def test_knowing_of_a_jump_saves_work():
    assert solve(1e-9, corner=1.234)[2] < solve(1e-9, corner=1.234, switches=0)[2]


@pytest.mark.parametrize(
    ("times", "weights"),
    [
        (tableaux.EXPLICIT_TIMES, tableaux.EXPLICIT_ERROR),
        (tableaux.IMPLICIT_TIMES, tableaux.IMPLICIT_ERROR[:-1]),
    ],
)
def test_whatever_lasts_a_third_of_a_step_shows_in_its_error(times, weights):
    for start in np.linspace(-0.1, 0.75, 200):
        assert abs(weights[(start <= times) & (times <= start + 1 / 3)].sum()) > 1e-3


def test_a_step_across_a_kink_seldom_errs_by_much_more_than_its_estimate():
    """With the rate max(t - kink, 0), a step of 1 should add (1 - kink)^2 / 2."""
    kinks = np.linspace(0.005, 0.995, 100)
    rates = np.maximum(tableaux.EXPLICIT_TIMES - kinks[:, None], 0)
    errors = abs(rates @ tableaux.EXPLICIT[-1] - (1 - kinks) ** 2 / 2)
    allowed = stepper._PAST_A_KINK * abs(rates @ tableaux.EXPLICIT_ERROR)
    assert (errors < allowed).mean() > 0.9
