"""Sums over the cohorts as formulas, with as little as possible left in the loop over pairs."""

from cohorts.compiler.tracing.formulas import (
    ONE,
    ZERO,
    Formula,
    apply,
    memoised,
    new_formula,
    other,
    product,
)


def total(x: Formula, number: Formula, who: Formula) -> Formula:
    """The sum of number * x over the cohorts for which `who` holds. For others x may be NaN.

    If the environment only scales x, as a functional response does, it scales the sum. Then solving
    for the environment needs no loop over the cohorts.
    """
    factors = _factors(x, "individual", "environment")
    own = product([factor for factor in factors if "individual" in factor.depends_on])
    if "environment" in own.depends_on or "environment" not in x.depends_on:
        return _total(x, number, who)
    summed = _total(own, number, who)
    scaled = product([*(each for each in factors if "individual" not in each.depends_on), summed])
    return apply("where", summed, scaled, ZERO)  # a sum over nobody is 0, whatever the scale


def _total(x: Formula, number: Formula, who: Formula) -> Formula:
    term = apply("where", who, apply("multiply", number, x), ZERO)
    return new_formula("total", (term,), term.depends_on - {"individual"} | {"lake"})


@memoised
def pair_total(x: Formula, number: Formula, who: Formula) -> Formula:
    """As `total`, for an x about a pair, with all that can be left out of the loop over pairs."""
    own, theirs, shared = [], [number], []
    for factor in _factors(x, "other"):
        if factor.operation == "other":
            theirs.append(factor.parts[0])
        elif "other" in factor.depends_on:
            shared.append(factor)
        else:
            own.append(factor)
    weight = apply("where", who, product(theirs), ZERO)
    term = product([*shared, other(weight)])
    if who is not ONE:
        term = apply("where", other(who), term, ZERO)
    summed = new_formula(
        "pair_total", (term, *_window(shared, weight)), term.depends_on - {"other"} | {"individual"}
    )
    return product([*own, summed])


def _window(shared: list[Formula], weight: Formula) -> list[Formula]:
    """If the two meet only in a polyline of a product, what running_sums.py needs to know."""
    if [factor.operation for factor in shared] != ["polyline"]:
        return []
    argument, *corners = shared[0].parts[1:]
    factors = _factors(argument, "other")
    own = [factor for factor in factors if "other" not in factor.depends_on]
    keys = [factor.parts[0] for factor in factors if factor.operation == "other"]
    separate = len(own) + len(keys) == len(factors) and "individual" in argument.depends_on
    if not (separate and keys and all(corner.fixed for corner in corners)):
        return []
    return [other(product(own)), other(product(keys)), other(weight), *corners]


def _factors(x: Formula, *inputs: str) -> list[Formula]:
    """Splits a product for as long as it depends on all of these inputs."""
    if x.operation == "multiply" and x.depends_on.issuperset(inputs):
        return [factor for part in x.parts for factor in _factors(part, *inputs)]
    return [x]
