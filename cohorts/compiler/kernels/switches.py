"""Where a model's rates can change abruptly, as quantities that pass through zero there."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import ONE, Formula, apply, held

if TYPE_CHECKING:
    from cohorts.families.cohort_model import CohortModel

# In a season. A day that is read is mostly read for short events, and between two cohorts nothing
# is watched, since there are too many pairs. 200 steps see any one day of 365.
MANY_STEPS, _SOME_STEPS, _FEW_STEPS = 200, 50, 20

_KINKS = ("maximum", "minimum", "at_least", "at_most")
_STEEP_AT_ZERO = ("exp", "tanh", "arctan", "erf", "cosh")  # of which bells and sigmoids are made


class Switches(NamedTuple):
    """numerics/stepper.py says what is done at each kind."""

    stops: list[Formula]
    bends: list[Formula]
    fewest_steps: int  # in a season, for the features that no switch shows
    reads_age: bool


def switches_in(model: CohortModel, rates: list[Formula], given: list[Formula]) -> Switches:
    """`given` are the number and states as the model's functions get them."""
    own = list(formulas.walk(rates, stop=lambda x: x.fixed or x in given, parts_of=_users_parts))
    moving = [x for x in own if "time" in x.depends_on]
    single = [x for x in moving if "other" not in x.depends_on]
    # Satiated feeders draw a resource down in a straight line. A long step could follow that line
    # below zero, and never see that feeding stops on the way.
    emptied = [
        apply("add", formulas.environment(k), formulas.number(declared.negligible))
        for k, declared in enumerate(model._environment.values())
    ]
    stops = dict.fromkeys([*(stop for x in single for stop in _stops(x)), *emptied])
    bends = dict.fromkeys(bend for x in single for bend in _bends(x) if bend not in stops)
    pairs = [x for x in moving if "other" in x.depends_on]
    if formulas.DAY in own or any(map(_stops, pairs)):
        fewest_steps = MANY_STEPS
    else:
        fewest_steps = _SOME_STEPS if pairs else _FEW_STEPS
    return Switches(list(stops), list(bends), fewest_steps, reads_age=formulas.AGE in own)


def _users_parts(x: Formula) -> tuple[Formula, ...]:
    """Without the `exp` and the tests of sign that a power is made of."""
    return x.parts[0].parts if x.operation == "signed" else x.parts


def _stops(x: Formula) -> list[Formula]:
    if x.operation in ("less", "less_equal"):
        return [apply("subtract", *(x.parts if x.operation == "less_equal" else x.parts[::-1]))]
    if x.operation == "absolute":
        return [x.parts[0]]
    if x.operation == "floor":
        ends = [held(x), apply("add", held(x), ONE)]
    elif x.operation == "interpolated":
        knots = x.parts[: 1 + len(x.parts) // 2]
        ends = [held(apply(side, *knots)) for side in ("knot_below", "knot_above")]
    else:
        return []
    return [apply("subtract", end, x.parts[0]) for end in ends]


def _bends(x: Formula) -> list[Formula]:
    if x.operation in _KINKS:
        return [apply("subtract", *x.parts)]
    if x.operation in _STEEP_AT_ZERO:
        return [x.parts[0]]
    if x.operation == "signed" and _may_pass_zero(x.parts[1]):
        return [apply("multiply", x.parts[1], x.parts[1])]
    is_square = x.operation in ("multiply", "rounded_product") and x.parts[0] is x.parts[1]
    return [x] if is_square and _may_pass_zero(x.parts[0]) else []


def _may_pass_zero(x: Formula) -> bool:
    """As the distance from the middle of a bell does. A size or a mass does not."""
    if x.operation in ("multiply", "rounded_product", "divide"):
        return any(_may_pass_zero(part) for part in x.parts if not part.fixed)
    shifted = x.operation == "add" and any(part.fixed for part in x.parts)
    return shifted or x.operation in ("subtract", "log", "log2", "log10", "sin", "cos")
