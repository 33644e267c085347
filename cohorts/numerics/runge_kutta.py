"""Single steps of a given size, and the arrays that they work in. stepper.py chooses the sizes.

The system to be solved is a C function, `equations(task, time, y, out, system)`, where `system` is
whatever `Bundle` its engine wants it to have. It writes dy/dt to the start of `out`.

- The first `fast` variables of y may be stiff. The equations then split their work by `task`, so
  that these variables can be solved for without repeating the costly part. If there are none,
  the task always has `PREPARE | RESPOND`.
- After dy/dt, `out` has the switches. They change sign where dy/dt jumps (stops), has a corner
  (kinks), or may be steep (bends). In the order of `SWITCHES`, those that each cohort has for
  itself take a `row`, and the shared ones a set of lanes. One more row follows, for the engine,
  and then `tallied` rates that it adds up over the season.
- Parameters that vary within the season are in the `clock`, which the system shares.
- `variables` and `row` are multiples of the number of lanes.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic

from cohorts.core.state import Floats
from cohorts.numerics import tableaux
from cohorts.numerics.bundles import Bundle
from cohorts.numerics.compiling import aligned_zeros, compiled, inlined, new_record, seldom
from cohorts.numerics.lanes import (
    Intrinsic,
    Lanes,
    absolute,
    address_in,
    greatest_lane,
    load,
    maximum,
    spread,
    store,
)
from cohorts.numerics.tableaux import STAGES
from cohorts.numerics.vectors import WIDTH

PREPARE = 1  # compute all that does not depend on the fast variables, and keep it
RESPOND = 2  # from that and the fast variables, give every rate and switch
RESPOND_FAST = 4  # or only the fast variables' own rates

HOLD = 8  # note between which two jumps y now lies, for switches that count from there
END = STAGES - 1  # the row of `slopes` that belongs to the end of a step
MIDDLE = 2  # and that of a midpoint step's middle

_MOST_FORGOTTEN = 30.0  # with more, slow variables can err by over 10 times rtol
_NEWTON_ROUNDS = 8
_NEWTON_SHARE = 0.03  # of the error allowed in a step
_DIFFERENCE_STEP = 1e-7  # relative; near the square root of the rounding error


class Stepper(Bundle):
    """An integration under way."""

    now: Any  # a record of the fields in `_NOW`
    y: Floats
    trial: Floats  # y after the latest trial step
    slopes: Floats  # `out` at each stage; the first row belongs to y
    relative: Floats  # each variable may err by absolute + relative * |y| in a step
    absolute: Floats
    error: Floats  # of the latest trial step, as a share of what is allowed
    jacobian: Floats  # only its diagonal, and only for the fast variables
    scratch: Floats
    season: Floats  # a row of days, and a row for each parameter that goes straight between them
    clock: Floats  # the year, and those parameters at the time of the latest evaluation
    log: Floats  # a row for each step, if they are to be repeated: see repeating.py


SWITCHES = ("bends", "kinks", "stops", "shared_stops", "shared_kinks", "shared_bends")
_NOW = [
    ("equations", int),  # their address
    ("system", int),  # and that of what they are handed
    ("time", float),
    ("end", float),
    ("plan", float),  # the size of step to try next
    ("rtol", float),
    ("steps", int),  # in this season
    ("max_steps", int),
    ("variables", int),
    ("fast", int),
    ("row", int),
    *((kind, int) for kind in SWITCHES),  # how many
    ("holds", bool),  # whether the equations do anything for HOLD
    ("longest", float),  # step
    ("finest", float),  # step that a doubt about a switch can call for
    ("since_stop", int),  # steps since one was passed
    ("credit", float),  # for stopping at kinks
    ("method", int),  # of the latest trial step
    ("stop_due", float),  # the time of the next, as last foreseen
    ("tallied", int),
    ("knot", int),  # the column of `season` that was passed last
    ("next_knot", float),  # the day of the one after it
    ("logging", int),  # what is done about the log
    ("logged", int),  # its rows that have been written or read
]


def new_stepper(
    capacity: int, rtol: float, max_steps: int, fast: int = 0, clock: Floats | None = None
) -> Stepper:
    """Room for `capacity` variables and switches. The engine fills in the rest."""
    now = new_record(_NOW)
    now.rtol, now.max_steps, now.fast, now.longest = rtol, max_steps, fast, math.inf
    now.next_knot, season = math.inf, np.array([[0.0, math.inf]])
    y, trial, relative, absolute, error = aligned_zeros(5, capacity)
    absolute[:] = 1.0  # for the places that only fill up lanes
    slopes = aligned_zeros(STAGES, capacity)
    jacobian, scratch = np.zeros(fast), np.zeros((4, fast))
    clock = np.zeros(1) if clock is None else clock
    arrays = y, trial, slopes, relative, absolute, error, jacobian, scratch, season, clock
    return Stepper(now, *arrays, log=np.empty((0, 0)))


def cycle_signature(engine: Bundle, stepper: Stepper) -> Signature:
    """The signature of an `advance(equations, engine, stepper, budget)`."""
    return numba.int64(numba.int64, numba.typeof(engine), numba.typeof(stepper), numba.int64)


def equations_signature(system: Bundle) -> Signature:
    """The signature of equations that numba compiles."""
    floats = numba.types.CPointer(numba.float64)
    return numba.void(numba.int64, numba.float64, floats, floats, numba.typeof(system))


@intrinsic  # type: ignore[untyped-decorator]
def _call(
    _: object, equations: Type, task: Type, time: Type, y: Type, out: Type, system: Type
) -> Intrinsic:
    def lower(
        context: BaseContext, builder: ir.IRBuilder, _: object, arguments: list[ir.Value]
    ) -> None:
        address, *inputs = arguments
        inputs[2:4] = [
            address_in(context, builder, *x) for x in zip((y, out), inputs[2:4], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [x.type for x in inputs])
        builder.call(builder.inttoptr(address, kind.as_pointer()), inputs)

    return numba.void(equations, numba.int64, numba.float64, y, out, system), lower


@inlined
def evaluate(s: Stepper, task: int, time: float, y: Floats, out: Floats) -> None:
    if len(s.season) > 1:
        _set_clock(s, time)
    _call(s.now.equations, task, time, y, out, s.now.system)


@seldom
def _set_clock(s: Stepper, time: float) -> None:
    knot, season = s.now.knot, s.season
    share = max((time - season[0, knot]) / (season[0, knot + 1] - season[0, knot]), 0.0)
    for k in range(1, len(season)):
        before, after = season[k, knot], season[k, knot + 1]
        s.clock[k] = before + share * (after - before) if share < 1 else after


@compiled
def euler_step(s: Stepper, h: float) -> None:
    for i in range(0, s.now.variables, WIDTH):
        store(s.trial, i, load(s.y, i) + h * load(s.slopes, i))
    evaluate(s, PREPARE | RESPOND, s.now.time + h, s.trial, s.slopes[END])


@compiled
def midpoint_step(s: Stepper, h: float) -> float:
    """A step of order 2, for a last short stretch, as before a stop. Returns its error."""
    for i in range(0, s.now.variables, WIDTH):
        store(s.trial, i, load(s.y, i) + h / 2 * load(s.slopes, i))
    evaluate(s, PREPARE | RESPOND, s.now.time + h / 2, s.trial, s.slopes[MIDDLE])
    for i in range(0, s.now.variables, WIDTH):
        store(s.trial, i, load(s.y, i) + h * load(s.slopes[MIDDLE], i))
    evaluate(s, PREPARE | RESPOND, s.now.time + h, s.trial, s.slopes[END])
    for i in range(0, s.now.variables, WIDTH):
        # Twelve times the difference from Simpson's rule, since no better result is kept.
        bend = load(s.slopes, i) - 2 * load(s.slopes[MIDDLE], i) + load(s.slopes[END], i)
        _note_error(s, i, 2 * h * bend)
    return _worst_error(s, h)


@compiled
def explicit_step(s: Stepper, h: float) -> float:
    """A step of order 5. Returns its error, which is acceptable up to 1."""
    for stage in range(1, STAGES):
        _move(s, h, tableaux.EXPLICIT, stage)
        time = s.now.time + h * tableaux.EXPLICIT_TIMES[stage]
        evaluate(s, PREPARE | RESPOND, time, s.trial, s.slopes[stage])
    _estimate_error(s, h, tableaux.EXPLICIT_ERROR)
    return _worst_error(s, h)


@compiled
def implicit_step(s: Stepper, h: float) -> float:
    """A step of order 4 that is stable however stiff the fast variables are. Returns its error."""
    known, solved = s.scratch[0], s.scratch[1]
    weight, times = h * tableaux.DIAGONAL, tableaux.IMPLICIT_TIMES
    for stage in range(1, END):
        _move(s, h, tableaux.SLOW, stage)
        for i in range(s.now.fast):
            known[i] = s.y[i]
            for earlier in range(stage):
                known[i] += h * tableaux.FAST[stage, earlier] * s.slopes[earlier, i]
            s.trial[i] = s.y[i]
            if stage > 1:  # guess that it goes on as it did up to the stage before
                s.trial[i] += (solved[i] - s.y[i]) * (times[stage] / times[stage - 1])
        time, out = s.now.time + h * times[stage], s.slopes[stage]
        if not _solve_fast(s, time, weight, out):
            return math.inf
        evaluate(s, RESPOND, time, s.trial, out)
        for i in range(s.now.fast):
            solved[i] = s.trial[i]
            # The rate itself would carry the solver's error, multiplied by the stiffness.
            out[i] = (s.trial[i] - known[i]) / weight
    _move(s, h, tableaux.SLOW, END)
    for i in range(s.now.fast):
        s.trial[i] = solved[i]  # for these, the last stage is the result
    evaluate(s, PREPARE | RESPOND, s.now.time + h, s.trial, s.slopes[END])
    _estimate_error(s, h, tableaux.IMPLICIT_ERROR)
    for i in range(s.now.fast):
        # The estimate overstates a stiff error (Hairer & Wanner, Solving Ordinary Differential
        # Equations II, section IV.8).
        s.error[i] /= 1 - weight * min(s.jacobian[i], 0.0)
    return _worst_error(s, h)


@compiled
def estimate_jacobian(s: Stepper) -> None:
    """Forward differences, just after the equations have been evaluated at y into `slopes`."""
    rates, perturbed = s.slopes[0], s.slopes[1]
    for i in range(s.now.fast):
        value = s.y[i]
        step = _DIFFERENCE_STEP * (abs(value) + s.absolute[i] / s.now.rtol)
        s.y[i] = value + step
        evaluate(s, RESPOND_FAST, s.now.time, s.y, perturbed)
        s.y[i] = value
        s.jacobian[i] = (perturbed[i] - rates[i]) / step


@inlined
def _solve_fast(s: Stepper, time: float, weight: float, out: Floats) -> bool:
    """Solve z = known + weight * dz/dt for the fast variables z in `trial`, by secants.

    Each variable is corrected with the Jacobian's diagonal alone. If they are strongly coupled this
    fails to converge and the step is shortened: slower, but not wrong.
    """
    known, last_z, last_rate = s.scratch[0], s.scratch[2], s.scratch[3]
    for attempt in range(_NEWTON_ROUNDS):
        task = RESPOND_FAST if attempt else PREPARE | RESPOND_FAST
        evaluate(s, task, time, s.trial, out)
        solved = True
        for i in range(s.now.fast):
            z, rate, derivative, moved = s.trial[i], out[i], s.jacobian[i], 0.0
            if attempt > 0:
                moved = z - last_z[i]
                secant = (rate - last_rate[i]) / moved
                if 2 * derivative < secant < derivative / 2:
                    derivative = secant
            last_z[i], last_rate[i] = z, rate
            correction = (known[i] + weight * rate - z) / (1 - weight * min(derivative, 0.0))
            s.trial[i] = z + correction
            allowed = _NEWTON_SHARE * (s.absolute[i] + s.relative[i] * abs(z))
            # The next correction would be as much smaller than this as this is than the last.
            solved &= correction**2 <= allowed * max(allowed, abs(moved))
        if solved:
            return True
    return False


@inlined
def _move(s: Stepper, h: float, weights: Floats, stage: int) -> None:
    row = s.slopes.shape[1]
    for i in range(0, s.now.variables, WIDTH):
        slope = spread(0.0)
        for earlier in range(END):  # a fixed length is quicker, and the later weights are 0
            slope += weights[stage, earlier] * load(s.slopes, min(earlier, stage - 1) * row + i)
        store(s.trial, i, load(s.y, i) + h * slope)


@inlined
def _estimate_error(s: Stepper, h: float, weights: Floats) -> None:
    row = s.slopes.shape[1]
    for i in range(0, s.now.variables, WIDTH):
        difference = spread(0.0)
        for stage in range(STAGES):
            difference += weights[stage] * load(s.slopes, stage * row + i)
        _note_error(s, i, h * difference)


@inlined
def _note_error(s: Stepper, i: int, error: Lanes) -> None:
    magnitude = maximum(absolute(load(s.y, i)), absolute(load(s.trial, i)))
    share = absolute(error) / (load(s.absolute, i) + load(s.relative, i) * magnitude)
    store(s.error, i, share + 0.0 * magnitude)  # NaN if the variable has overflowed


@inlined
def _worst_error(s: Stepper, h: float) -> float:
    """The worst variable counts, not the average: the rarest cohort may be the giants."""
    for i in range(s.now.fast):
        # A variable that relaxes many times before the end forgets its errors. The others add
        # theirs up, and would be held to needlessly short steps by its.
        relaxations = max(-s.jacobian[i], 0.0) * max(s.now.end - s.now.time - h, 0.0)
        s.error[i] /= min(1 + relaxations, _MOST_FORGOTTEN)
    worst = spread(0.0)
    for i in range(0, s.now.variables, WIDTH):
        worst = maximum(worst, load(s.error, i))
    return float(greatest_lane(worst))
