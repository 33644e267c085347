"""Adaptive steps: which method, how far, and how to pass a jump in the rates.

An engine fills a `Stepper`, and calls `begin_season` and `restart`. Then it alternates `find_step`
and `take_step`, and calls `restart` again whenever it has changed y. runge_kutta.py says what its
equations must do.

The error of a step is judged from a few points in it, so it could pass over a short feature unseen.
No step crosses a stop, however close together two are. A step is halved if a switch of any kind
may have crossed zero and come back. For all else there is the longest step: no two of its points
are more than a third of it apart. Nor does a step cross a knot of a parameter that is forced within
the season.
"""

import math

import numpy as np

from cohorts.numerics import tableaux
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import load, store
from cohorts.numerics.runge_kutta import (
    END,
    HOLD,
    MIDDLE,
    PREPARE,
    RESPOND,
    Stepper,
    estimate_jacobian,
    euler_step,
    evaluate,
    explicit_step,
    implicit_step,
    midpoint_step,
)
from cohorts.numerics.switching import (
    crossed_a_kink,
    crossed_a_stop,
    end_of_switches,
    may_hide_a_feature,
    nearest_stop,
)
from cohorts.numerics.vectors import WIDTH

_EXPLICIT, _IMPLICIT, _MIDPOINT, EULER = range(4)
_WITHIN = (  # the times of each method's stages at which the switches are looked at
    tableaux.EXPLICIT_TIMES[MIDDLE:4].copy(),
    tableaux.IMPLICIT_TIMES[MIDDLE:4].copy(),
    np.array([0.5]),
)
_WEIGHTS = np.array(  # of each method's stages in its result
    [tableaux.EXPLICIT[END], tableaux.SLOW[END], np.eye(END + 1)[MIDDLE], np.eye(END + 1)[0]]
)

# Relaxation times of a fast variable in a step. The explicit method turns unstable at 3.7, and is
# the less accurate well before that.
_STIFF = 1.5
# A step across a kink can understate its error 20 times. But kinks can be countless, or never quite
# reached. So they count as stops only while there is credit: a step that is cut short uses up one,
# as passing a kink takes two, and a full step earns some back.
_MOST_CREDIT, _EARNED = 40.0, 0.5
_PAST_A_KINK = 20.0  # times its estimate, a step across any other is taken to err
_SHORT = 0.06  # of the planned step; for so little, the midpoint rule is tried first

# Step size control (Hairer, Nørsett & Wanner, Solving Ordinary Differential Equations I, II.4).
_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.9, 0.2, 10.0
_AFTER_REJECTION = 0.75  # a further factor, as the cause is often a kink, which lowers the order
_SHORTEST = 1e-15  # of the time at the end; a shorter step would be lost in rounding
_APPROACH = 0.995  # of the predicted distance to a stop, so that the step does not cross it
_LONGEST_HOP = 1e-4  # of the planned step, however loose rtol is


@inlined
def begin_season(s: Stepper, length: float, first_step: float) -> None:
    s.now.time, s.now.end, s.now.plan, s.now.steps = 0.0, length, first_step * length, 0
    s.now.since_stop, s.now.stop_due, s.now.credit = 2, math.inf, _MOST_CREDIT
    s.now.knot, s.now.next_knot = 0, s.season[0, 1]


@inlined
def next_sample(recorded: int, per_season: int, season_length: float) -> float:
    """The time of the next sample within this season, or infinity if only the census is left."""
    sample = recorded % per_season
    return season_length * sample / per_season if sample else math.inf


@compiled
def restart(s: Stepper) -> None:
    evaluate(s, PREPARE | HOLD | RESPOND, s.now.time, s.y, s.slopes[0])
    estimate_jacobian(s)


@compiled
def find_step(s: Stepper) -> float:
    """The size of a step towards the end whose error is acceptable, or 0 if there is none.

    A step across a jump in the rates has an error that cannot be estimated. So steps stop short of
    a switch, until it is so near that a hop along the tangent is accurate enough to pass it. A
    trial hop also tells when the next stop is due, which spares a trial step across it.
    """
    now, end = s.now, min(s.now.end, s.now.next_knot)
    now.plan = min(now.plan, now.longest)
    hop = min(max(_hop_share(s) * now.plan, _SHORTEST * end), end - now.time)
    limit, growth = end - now.time, _GREATEST_FACTOR
    short = _SHORT * now.plan
    now.steps += 1
    while now.plan > _SHORTEST * end and now.steps <= now.max_steps:
        if now.stop_due < now.time + min(now.plan, end - now.time):
            distance = now.stop_due - now.time
            if now.method < _MIDPOINT or distance <= 0:  # after a short step it is sure enough
                euler_step(s, hop)
                distance = hop * nearest_stop(s, 0)
            now.method = EULER
            if distance <= hop:
                return _hop_over(s, distance, hop)
            now.stop_due = now.time + distance
            limit = min(limit, max(_APPROACH * distance, hop))
        h = min(now.plan, limit)
        now.method = _IMPLICIT if h * _relaxation_rate(s) > _STIFF else _EXPLICIT
        if h < short and now.method == _EXPLICIT:
            now.method = _MIDPOINT
        error = try_step(s, h)
        if now.method == _MIDPOINT and not error <= 1:
            short = 0.0
            continue
        if h > hop and error < math.inf and crossed_a_stop(s):
            now.stop_due, limit = now.time, _SAFETY * h
            continue
        if error <= 1 and h > now.finest and may_hide_a_feature(s, _WITHIN[now.method]):
            now.plan, growth = h / 2, 2.0
            continue
        error *= _PAST_A_KINK if crossed_a_kink(s) else 1.0
        change = _SAFETY * error ** (-1 / 4 if now.method == _IMPLICIT else -1 / 5)
        if error <= 1:
            if h == now.plan:  # a step that was cut short says little about the next
                now.plan = h * min(change, growth)
                now.credit = min(now.credit + _EARNED, _MOST_CREDIT)
            elif h == now.next_knot - now.time:  # nor is a knot a kink's doing
                now.credit = min(now.credit + _EARNED, _MOST_CREDIT)
            else:
                now.credit = max(now.credit - 1, 0.0)
            return float(h)
        change *= _AFTER_REJECTION
        now.plan = h * (change if change > _LEAST_FACTOR else _LEAST_FACTOR)  # also for NaN
        growth = 1.0
    return 0.0


@compiled
def try_step(s: Stepper, h: float) -> float:
    """Put y after a step of size h into `trial`, by the latest method. Returns its error."""
    if s.now.method == _EXPLICIT:
        return explicit_step(s, h)
    if s.now.method == _IMPLICIT:
        return implicit_step(s, h)
    if s.now.method == _MIDPOINT:
        return midpoint_step(s, h)
    euler_step(s, h)
    return 0.0


@compiled
def mean_over_step(s: Stepper, place: int) -> float:
    """The mean of one of the tallied rates over the latest trial step."""
    mean = 0.0
    for stage in range(_WEIGHTS.shape[1]):
        weight = _WEIGHTS[s.now.method, stage]
        if weight != 0:  # or else the row may hold anything
            mean += weight * s.slopes[stage, end_of_switches(s) + s.now.row + place]
    return mean


@compiled
def take_step(s: Stepper, h: float) -> None:
    """Make the latest trial step, of size h, the present."""
    now, end = s.now, min(s.now.end, s.now.next_knot)
    now.time = end if h >= end - now.time else now.time + h
    while now.time >= now.next_knot and now.knot + 2 < s.season.shape[1]:
        now.knot += 1
        now.next_knot = s.season[0, now.knot + 1]
    for i in range(0, now.variables, WIDTH):
        store(s.y, i, load(s.trial, i))
    crossed = crossed_a_stop(s)
    now.since_stop = 0 if crossed else now.since_stop + 1
    now.stop_due = now.time + h * nearest_stop(s, END)
    if crossed and now.holds:
        evaluate(s, PREPARE | HOLD | RESPOND, now.time, s.y, s.slopes[END])
        now.stop_due = now.time  # the switches have moved
    for i in range(0, end_of_switches(s) + now.row + now.tallied, WIDTH):
        store(s.slopes, i, load(s.slopes[END], i))
    if crossed or now.method != _MIDPOINT:
        estimate_jacobian(s)


@inlined
def _hop_share(s: Stepper) -> float:
    """A hop's share of a step. Its error goes with the square of this, and nothing checks it."""
    return min(math.sqrt(s.now.rtol), _LONGEST_HOP)


@inlined
def _relaxation_rate(s: Stepper) -> float:
    fastest = 0.0
    for i in range(s.now.fast):
        fastest = max(fastest, -s.jacobian[i])
    return fastest


@compiled
def _hop_over(s: Stepper, distance: float, hop: float) -> float:
    """An Euler step that ends just past the switch at `distance`, and is no longer than `hop`."""
    margin = _hop_share(s) * hop
    short, past, h = distance, hop, min(distance + margin, hop)
    while True:
        euler_step(s, h)
        if crossed_a_stop(s):
            past = h
        else:
            short = h
        if h == past and past - short <= 2 * margin:
            return h
        # A switch that itself jumps, as `day % 7` does, can be further off than it seemed.
        h = past if past - short <= 2 * margin else (short + past) / 2
