"""The compiled yearly cycle: harvest, the transfer, a season of adaptive steps, and a census.

The stepper's y holds the living nodes only, so a run gets quicker as nodes die out. A model's
kernel writes their rates of change, and 0 for the places that fill up the last lanes. If it finds
`living.changed`, it first rearranges whatever it keeps for them, and clears that flag. It ends by
calling `fish`. Nothing but the biomass passes from one year to the next, so a resumed run is exact.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohorts.core.state import Floats
from cohorts.core.timetable import SAME_DAY
from cohorts.numerics import stepper
from cohorts.numerics.bundles import Bundle
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import END, Stepper

PAUSED, NO_STEP, DAY_DUE = range(3)  # why `advance` returned

_FIRST_STEP = 1e-2  # of the season

PLAN = [
    ("season_length", float),
    ("first_year", int),
    ("last_year", int),
    ("first_transfer", int),  # the year that it begins
    ("samples_per_year", int),
    ("year", int),
    ("samples", int),  # recorded so far
    ("counted", bool),  # whether the census that this year starts from is among them
    ("in_season", bool),
    ("next_day", int),  # the place in `days` of the next event
]
LIVING = [("count", int), ("changed", bool), ("fished", bool), ("seasonal", bool)]
FISHING, FIRST_SETTING = 1, 2  # in the clock: F per year, and then the model's `Nodes.settings`


class StageSystem(Bundle):
    """What a kernel is handed."""

    living: np.record  # with the fields in `LIVING`
    nodes: NDArray[np.intp]  # the node at each place in y
    constants: Any  # the model's own `Bundle`, which only its kernel reads
    clock: Floats  # the stepper's; it changes within a season only if `living.seasonal`
    selectivity: Floats  # of each node, over the length of the season


class StageTransfer(Bundle):
    """The entries of the transfer matrix that are not 0. There are none if nothing moves."""

    to: NDArray[np.intp]
    origin: NDArray[np.intp]
    share: Floats
    moved: Floats  # room for the new biomass


class Community(Bundle):
    plan: np.record  # with the fields in `PLAN`
    system: StageSystem
    capture: Floats  # the share of each node that is caught in a pulse
    landed: Floats  # [year, node]: what was caught within the season
    transfer: StageTransfer
    thresholds: Floats  # at which each node is emptied
    biomass: Floats  # of every node; within a season y is newer
    empty_since: Floats  # NaN for the living
    empty_at_census: Floats  # the same, as it was at the latest census
    biomass_history: Floats  # [sample, node], at first zero
    change_history: Floats
    days: Floats  # of the events within the season, and then infinity


def advance(kernel: int, c: Community, s: Stepper, budget: int) -> int:
    """Go on for `budget` steps, or to the last census. Returns why it stopped."""
    plan = c.plan
    s.now.equations, s.now.system = kernel, c.system.address
    if not plan.counted:
        _load_stepper(c, s)
        _census(c, s)
        plan.counted = True
    for _ in range(budget):
        if plan.year == plan.last_year:
            break
        if not plan.in_season:
            stepper.begin_season(s, plan.season_length, _FIRST_STEP)
            for node in range(len(c.biomass)):
                _settle(c, node, c.biomass[node] * (1 - c.capture[node]))
            if plan.year >= plan.first_transfer and len(c.transfer.share) > 0:
                _transfer(c)
            plan.in_season, plan.next_day, s.now.end = True, 0, 0.0
        if s.now.time == c.days[plan.next_day]:
            return DAY_DUE
        if s.now.time == s.now.end:  # the season has just begun, or an event is over
            s.now.end = min(c.days[plan.next_day], plan.season_length)
            _load_stepper(c, s)

        h = stepper.find_step(s)
        if h == 0:
            return NO_STEP
        _sample_within(c, s, h)
        any_extinct = _note_extinctions(c, s, h)
        for i in range(c.system.living.count if c.system.living.fished else 0):
            caught = h * stepper.mean_over_step(s, i)
            c.landed[plan.year - plan.first_year, c.system.nodes[i]] += caught
        stepper.take_step(s, h)

        if any_extinct:
            _update_biomass(c, s)
            _load_stepper(c, s)
        if s.now.time == s.now.end:
            _update_biomass(c, s)
        if s.now.time == plan.season_length:
            _census(c, s)
            plan.year, plan.in_season = plan.year + 1, False
    return PAUSED


@inlined
def fish(system: StageSystem, y: Floats, out: Floats) -> None:
    """Take a harvest_mortality from the rates of change, and tally it."""
    count = system.living.count
    for i in range(count if system.living.fished else 0):
        caught = system.clock[FISHING] * system.selectivity[system.nodes[i]] * y[i]
        out[i] -= caught
        out[whole_blocks(count) + i] = caught


@inlined
def _transfer(c: Community) -> None:
    """All nodes move at once. An empty one can be filled again."""
    t = c.transfer
    for node in range(len(c.biomass)):
        t.moved[node] = 0.0
    for k in range(len(t.share)):
        t.moved[t.to[k]] += t.share[k] * c.biomass[t.origin[k]]
    for node in range(len(c.biomass)):
        _settle(c, node, t.moved[node])


@inlined
def _settle(c: Community, node: int, biomass: float) -> None:
    if biomass > c.thresholds[node]:
        c.biomass[node], c.empty_since[node] = biomass, math.nan
    elif c.biomass[node] > 0:
        c.biomass[node], c.empty_since[node] = 0.0, c.plan.year


@inlined
def _note_extinctions(c: Community, s: Stepper, h: float) -> bool:
    """Date the nodes that reach the threshold in the coming step, as if they fell exponentially."""
    found = False
    for i in range(c.system.living.count):
        before, after, threshold = s.y[i], s.trial[i], c.thresholds[c.system.nodes[i]]
        if after <= threshold:
            share = math.log(before / threshold) / math.log(before / after) if after > 0 else 1.0
            season = (s.now.time + share * h) / c.plan.season_length
            c.empty_since[c.system.nodes[i]] = c.plan.year + min(season, 1.0)
            found = True
    return found


@compiled
def _update_biomass(c: Community, s: Stepper) -> None:
    for i in range(c.system.living.count):
        node = c.system.nodes[i]
        c.biomass[node] = s.y[i] if s.y[i] > c.thresholds[node] else 0.0


@compiled
def _load_stepper(c: Community, s: Stepper) -> None:
    living, nodes, count = c.system.living, c.system.nodes, 0
    for node in range(len(c.biomass)):
        if c.biomass[node] > 0:
            living.changed |= nodes[count] != node
            nodes[count], s.y[count] = node, c.biomass[node]
            count += 1
    living.changed |= living.count != count
    living.count, s.now.variables = count, whole_blocks(count)
    s.now.tallied = s.now.variables if living.fished else 0
    for i in range(count, s.now.variables):
        s.y[i] = 0.0
    stepper.restart(s)


@compiled
def _sample_within(c: Community, s: Stepper, h: float) -> None:
    """Record the samples that fall in the coming step, by side steps that leave no trace."""
    plan, before = c.plan, c.plan.samples
    rounding = SAME_DAY * plan.season_length * (len(c.days) > 1)
    while True:
        day = stepper.next_sample(plan.samples, plan.samples_per_year, plan.season_length)
        # A sample on the day of an event waits until that is over.
        if day > s.now.time + h or day >= c.days[plan.next_day] - rounding:
            break
        if day > s.now.time + rounding:
            stepper.try_step(s, day - s.now.time)
            _record(c, s.trial, s.slopes[END])
        else:
            _record(c, s.y, s.slopes[0])
    if plan.samples > before:
        stepper.try_step(s, h)


@compiled
def _census(c: Community, s: Stepper) -> None:
    _record(c, s.y, s.slopes[0])
    for node in range(len(c.biomass)):
        c.empty_at_census[node] = c.empty_since[node]


@compiled
def _record(c: Community, y: Floats, change: Floats) -> None:
    for i in range(c.system.living.count):
        if y[i] > c.thresholds[c.system.nodes[i]]:  # or else it goes at the end of this step
            c.biomass_history[c.plan.samples, c.system.nodes[i]] = y[i]
            c.change_history[c.plan.samples, c.system.nodes[i]] = change[i]
    c.plan.samples += 1
