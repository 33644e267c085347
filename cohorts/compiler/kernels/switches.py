"""Where a model's rates can change abruptly, as quantities that pass through zero there."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import ONE, Constants, Formula, apply, held
from cohorts.core.specification import Specification
from cohorts.numerics.runge_kutta import SWITCHES

# The fewest steps in a season. Many are for a model that reads the day, as it may for short events,
# or that has jumps between pairs of cohorts, which are too many to watch. They see any day of 365.
MANY_STEPS, _FEW_STEPS = 200, 17
_NARROW = 0.2  # of a knot's value: the distance to the next

# Bell curves and sigmoids are made of these.
_STEEP_AT_ZERO = ("exp", "tanh", "arctan", "erf", "erfc", "cosh")


class Switches(NamedTuple):
    """numerics/stepper.py says what is done at each kind."""

    kinds: dict[str, list[Formula]]  # in the order of `SWITCHES`
    least_steps: int  # in a season, for the features that no switch shows
    windows: list[Constants]  # the knots of each `np.interp` between two cohorts
    reads_age: bool

    @property
    def all(self) -> list[Formula]:
        return [x for switches in self.kinds.values() for x in switches]

    @property
    def held(self) -> list[Formula]:
        return [x for x in formulas.walk(self.kinds["stops"]) if x.operation == "held"]

    def fewest_steps(self, parameters: Mapping[str, Any]) -> int:
        """Sizes do not change enough in a step to pass over a window unless it is narrow."""
        for knots in (window(parameters) for window in self.windows):
            if (np.diff(knots) < _NARROW * np.maximum(abs(knots[1:]), abs(knots[:-1]))).any():
                return MANY_STEPS
        return self.least_steps


def switches_in(spec: Specification, rates: list[Formula], given: list[Formula]) -> Switches:
    """`given` are the number and states as the model's functions get them."""
    own = list(formulas.walk(rates, stop=lambda x: x.fixed or x in given, parts_of=_users_parts))
    moving = [x for x in own if "time" in x.depends_on]
    single = [x for x in moving if "other" not in x.depends_on]
    # Satiated feeders draw a resource down in a straight line. A long step could follow that line
    # below zero, and never see that feeding stops on the way.
    emptied = [
        apply("add", formulas.environment(k), formulas.number(declared.negligible))
        for k, declared in enumerate(spec.environment.values())
    ]
    found = {x: "bends" for y in single for x in _bends(y)}
    kinks = [apply("subtract", *x.parts) for x in single if x.operation in formulas.EXTREMES]
    for x in kinks:  # with continuous births, some cohort is always near one of its own
        found[x] = "bends" if spec.continuous_births and "individual" in x.depends_on else "kinks"
    found |= dict.fromkeys([*(stop for x in single for stop in _stops(x)), *emptied], "stops")
    kinds: dict[str, list[Formula]] = {kind: [] for kind in SWITCHES}
    for x, kind in found.items():
        kinds[kind if "individual" in x.depends_on else f"shared_{kind}"].append(x)
    pairs = [x for x in moving if "other" in x.depends_on]
    few = _FEW_STEPS if spec.states else 1  # a biomass model's season is only for its censuses
    least_steps = MANY_STEPS if formulas.DAY in own or any(map(_stops, pairs)) else few
    knots = dict.fromkeys(x.parts[2 : 1 + len(x.parts) // 2] for x in pairs if _is_window(x))
    windows = [Constants(each) for each in knots]
    return Switches(kinds, least_steps, windows, reads_age=formulas.AGE in own)


def _is_window(x: Formula) -> bool:
    """A polyline of a ratio or a product, with fixed knots."""
    of_ratio = x.operation == "polyline" and x.parts[1].operation in ("multiply", "divide")
    return of_ratio and all(part.fixed for part in x.parts[2:])


def _users_parts(x: Formula) -> tuple[Formula, ...]:
    """The parts that the user wrote: not the `exp` and sign of a power, nor a window's ramps."""
    if _is_window(x):
        return x.parts[1:2]
    return x.parts[0].parts if x.operation == "signed" else x.parts


def _stops(x: Formula) -> list[Formula]:
    if x.operation in ("less", "less_equal"):
        return [apply("subtract", *(x.parts if x.operation == "less_equal" else x.parts[::-1]))]
    if x.operation == "absolute":
        return [x.parts[0]]
    if x.operation in ("sin", "cos"):  # at each crest and trough, so that a step sees no alias
        turns = apply("multiply", x.parts[0], formulas.number(1 / math.pi))
        return _stops(
            apply("floor", apply("add", turns, formulas.number(0.5 * (x.operation == "sin"))))
        )
    if x.operation == "floor":
        ends = [held(x), apply("add", held(x), ONE)]
    elif x.operation == "interpolated":
        knots = x.parts[: 1 + len(x.parts) // 2]
        ends = [held(apply(side, *knots)) for side in ("knot_below", "knot_above")]
    else:
        return []
    return [apply("subtract", end, x.parts[0]) for end in ends]


def _bends(x: Formula) -> list[Formula]:
    if x.operation in _STEEP_AT_ZERO:
        return [x.parts[0]]
    if x.operation == "signed" and _may_pass_zero(x.parts[1]):
        return [apply("multiply", x.parts[1], x.parts[1])]
    is_square = x.operation in formulas.PRODUCTS and x.parts[0] is x.parts[1]
    return [x] if is_square and _may_pass_zero(x.parts[0]) else []


def _may_pass_zero(x: Formula) -> bool:
    """Whether x may change sign, like the distance from a bell's middle and unlike a mass."""
    if x.operation in (*formulas.PRODUCTS, "divide"):
        return any(_may_pass_zero(part) for part in x.parts if not part.fixed)
    shifted = x.operation == "add" and any(part.fixed for part in x.parts)
    return shifted or x.operation in ("subtract", "log", "log2", "log10", "sin", "cos")
