"""From a model's functions of one individual to the equations of its population.

With N the number in a cohort, and sums taken over cohorts:

    d(state)/dt       = growth(fish, lake)
    d(log N)/dt       = -mortality(fish, lake)
    d(environment)/dt = renewal(lake) - sum of N * intake(fish, lake)
"""

from __future__ import annotations

import inspect
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import TYPE_CHECKING

from cohorts.core.errors import ModelError, suggestion, users_fault
from cohorts.engines.distributions import Normal
from cohorts.engines.moving import formulas
from cohorts.engines.moving.formulas import ZERO, Formula, apply
from cohorts.engines.moving.symbols import as_symbol
from cohorts.engines.moving.tracing import Individual, Lake, ModelStandIn

if TYPE_CHECKING:
    from cohorts.engines.moving.model import CohortModel

_ONE_AT_A_TIME = threading.RLock()  # so that equal formulas are one object in every thread

Output = tuple[str, str | None]  # a variable of the result, and a part of it such as a cause


@dataclass(frozen=True)
class Equations:
    environment_rates: list[Formula]
    cohort_rates: list[Formula]  # of log N, then of each state
    fecundity: Formula
    after_spawning: list[Formula]  # each state
    newborn: list[Formula]  # each state, or its mean
    newborn_spread: dict[int, tuple[type[Normal], Formula]]  # kind and sd of the states that vary
    outputs: dict[Output, Formula]
    switches: list[Formula]  # steps stop where one of these changes sign


def read_equations(model: CohortModel) -> Equations:
    with _ONE_AT_A_TIME:
        equations = _read(model)
        if equations != _read(model):
            raise ModelError(
                f"The functions of {type(model).__name__} give different answers each time they "
                "are called. They cannot draw random numbers or keep a count."
            )
    return equations


def _read(model: CohortModel) -> Equations:
    states, environment = list(model._states), list(model._environment)
    if not states:
        raise ModelError(
            f"{type(model).__name__} has no individual state. Declare one in its class, such as "
            'length = cohorts.individual_state(unit="mm").'
        )
    individual = partial(Individual, model, states)
    fish, lake = individual(), Lake(environment, individual)
    read = partial(_call, model)

    def each(name: str, names: list[str], *arguments: object, **defaults: Formula) -> list[Formula]:
        return _one_for_each(model, name, read(name, *arguments), names, defaults)

    environment_rates = []
    if environment:
        renewal = each("renewal", environment, lake)
        intake = each("intake", environment, fish, lake, **dict.fromkeys(environment, ZERO))
        environment_rates = [
            supply if eaten is ZERO else apply("subtract", supply, formulas.total(eaten))
            for supply, eaten in zip(renewal, intake, strict=True)
        ]
    mortality = read("mortality", fish, lake)
    survival = reduce(partial(apply, "subtract"), mortality.values(), ZERO)
    unchanged = {name: getattr(fish, name).formula for name in states}
    recorded = ["mortality", *model._outputs, *(["mature"] if hasattr(model, "mature") else [])]
    cohort_rates = [survival, *each("growth", states, fish, lake)]
    return Equations(
        environment_rates=environment_rates,
        cohort_rates=cohort_rates,
        fecundity=each("fecundity", ["fecundity"], fish, lake)[0],
        after_spawning=each("after_spawning", states, fish, lake, **unchanged),
        newborn=each("newborn", states),
        newborn_spread=_newborn_spread(model, states),
        outputs={
            (name, part): formula
            for name in dict.fromkeys(recorded)
            for part, formula in read(name, fish, lake).items()
        },
        switches=_switches(model, environment_rates + cohort_rates),
    )


def _newborn_spread(
    model: CohortModel, states: list[str]
) -> dict[int, tuple[type[Normal], Formula]]:
    given = ModelStandIn(model).newborn()
    given = given if isinstance(given, Mapping) else {states[0]: given}
    varying = {states.index(name): x for name, x in given.items() if isinstance(x, Normal)}
    if any("minimum" in sizes.arguments for sizes in varying.values()):
        raise ModelError("A newborn's distribution cannot have a minimum. Use LogNormal.")
    return {k: (type(x), as_symbol(x.arguments["sd"]).formula) for k, x in varying.items()}


def _switches(model: CohortModel, rates: list[Formula]) -> list[Formula]:
    """The two sides of each comparison in the rates, subtracted, and the environment itself.

    Satiated feeders draw a resource down in a straight line. A long step could follow that line
    below zero, and never see that feeding stops on the way.
    """
    comparisons = [
        apply("subtract", *(x.parts if x.operation == "less_equal" else x.parts[::-1]))
        for x in formulas.walk(rates, stop=lambda x: x.fixed)
        if x.operation in ("less", "less_equal") and "other" not in x.depends_on
    ]
    return comparisons + [
        apply("add", formulas.environment(k), formulas.number(declared.negligible))
        for k, declared in enumerate(model._environment.values())
    ]


def _call(model: CohortModel, name: str, *arguments: object) -> dict[str | None, Formula]:
    """The formulas that one of the model's functions returns, by key; a lone one has None."""
    if not callable(getattr(model, name, None)):
        raise ModelError(f"{type(model).__name__} needs a function named {name}.")
    if len(arguments) == 2 and len(inspect.signature(getattr(model, name)).parameters) == 1:
        arguments = arguments[:1]  # a function of the individual alone
    try:
        result = getattr(ModelStandIn(model), name)(*arguments)
        parts = result if isinstance(result, Mapping) else {None: result}
        if name == "newborn":
            parts = {
                key: x.arguments["mean"] if isinstance(x, Normal) else x for key, x in parts.items()
            }
        return {key: as_symbol(value).formula for key, value in parts.items()}
    except Exception as error:
        fault = users_fault(error, getattr(model, name))
        raise ModelError(f"Cannot compile {type(model).__name__}.{name}: {fault}") from error


def _one_for_each(
    model: CohortModel,
    function: str,
    returned: dict[str | None, Formula],
    names: list[str],
    defaults: Mapping[str, Formula],
) -> list[Formula]:
    where = f"{type(model).__name__}.{function}"
    if None in returned:
        if len(names) != 1:
            raise ModelError(f"{where} must return a dictionary, with the keys {names}.")
        return [returned[None]]
    for key in returned:
        if key not in names:
            raise ModelError(
                f"{where} returns {key!r}, which is unknown. {suggestion(str(key), names)}"
            )
    for name in names:
        if name not in returned and name not in defaults:
            raise ModelError(f"{where} returns nothing for {name!r}.")
    return [returned[name] if name in returned else defaults[name] for name in names]
