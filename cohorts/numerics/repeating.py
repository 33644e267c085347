"""Taking the very same steps again from a start that differs a little.

Adaptive steps make a result noisy at the level of `rtol`, so a finite difference of two results
needs a far finer one. With the same steps the result is smooth in the start, and the difference is
as accurate as the steps are (Bock 1981, internal numerical differentiation). Only the hop over a
jump in the rates is not repeated: it goes to where that jump now lies.
"""

import math

from cohorts.numerics import stepper
from cohorts.numerics.compiling import compiled
from cohorts.numerics.runge_kutta import Stepper, euler_step
from cohorts.numerics.switching import crossed_a_stop, nearest_stop

CHOOSING, NOTING, REPEATING, STRAYED = range(4)  # what a stepper does about its `log`
_END, _METHOD, _HOP, _MARGIN = range(4)  # its columns; the last two are 0 unless a stop is passed
COLUMNS = 4


@compiled
def next_step(s: Stepper) -> float:
    """As `find_step`, for a stepper that notes or repeats. If it cannot, it has `STRAYED`."""
    now, row = s.now, s.now.logged
    if row == len(s.log):
        now.logging = STRAYED
    if now.logging == STRAYED:
        return stepper.find_step(s)
    now.logged += 1
    return _noted(s, row) if now.logging == NOTING else _repeated(s, row)


@compiled
def _noted(s: Stepper, row: int) -> float:
    now, h = s.now, stepper.find_step(s)
    credit, now.credit = now.credit, 0.0  # without credit, kinks do not count as stops
    end = min(now.end, now.next_knot)
    s.log[row, _END], s.log[row, _METHOD] = end if h >= end - now.time else now.time + h, now.method
    s.log[row, _HOP] = s.log[row, _MARGIN] = 0.0
    if crossed_a_stop(s):
        s.log[row, _HOP], s.log[row, _MARGIN] = h, h * (1 - nearest_stop(s, 0))
    now.credit = credit
    return h


@compiled
def _repeated(s: Stepper, row: int) -> float:
    now, hop = s.now, s.log[row, _HOP]
    now.credit, now.method, h = 0.0, int(s.log[row, _METHOD]), s.log[row, _END] - now.time
    if hop > 0:
        euler_step(s, hop)
        now.method, h = stepper.EULER, hop * nearest_stop(s, 0) + s.log[row, _MARGIN]
    room = min(now.end, now.next_knot) - now.time
    fits = 0 < h <= room * (1 + 1e-9) and stepper.try_step(s, min(h, room)) < math.inf
    if fits and crossed_a_stop(s) == (hop > 0):
        return float(min(h, room))
    now.logging = STRAYED
    return stepper.find_step(s)
