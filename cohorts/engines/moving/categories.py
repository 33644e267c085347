"""How individuals are shared among the values of a category, at birth and between seasons."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cohorts.compiler.tracing.symbols import single_number
from cohorts.core.errors import ModelError, suggestion, users_fault
from cohorts.core.model import spec
from cohorts.core.state import Floats, Integers
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel

_ROUNDING = 1e-6  # in the sum of the chances


def chances_of(model: CohortModel, name: str, answer: object) -> Floats:
    """The chance of each value of the category `name`, from one value or chances by value."""
    values = spec(model).categories[name]
    if not isinstance(answer, str | Mapping):
        raise ValueError(f"give {name} as one of {values}, or their chances, not {answer!r:.40}")
    chances = np.zeros(len(values))
    for value, chance in {answer: 1}.items() if isinstance(answer, str) else answer.items():
        if str(value) not in values:
            raise ValueError(f"there is no {name} {value!r}. {suggestion(str(value), values)}")
        chances[values.index(str(value))] = single_number(chance)
    if not (abs(chances.sum() - 1) <= _ROUNDING and chances.min() >= 0):
        listed = ", ".join(f"{value} {x:.4g}" for value, x in zip(values, chances, strict=True))
        raise ValueError(f"the chances of {name} must be from 0 up and add up to 1, not {listed}")
    return np.asarray(chances / chances.sum())


def chances_after_spawning(
    model: CohortModel, ask: Callable[..., Any], everyone: list[Individual], lake: Lake
) -> list[Floats]:
    """[cohort, value] for each category. `ask` calls a function of the model by its name."""
    try:
        answers = [(fish, ask("after_spawning", fish, lake)) for fish in everyone]
        return [
            np.reshape(
                [chances_of(model, name, x.get(name, getattr(fish, name))) for fish, x in answers],
                (len(everyone), len(values)),
            )
            for name, values in spec(model).categories.items()
        ]
    except (ValueError, AttributeError) as error:
        fault = users_fault(error, model.after_spawning)
        raise ModelError(f"{type(model).__name__}.after_spawning failed: {fault}") from error


def divided(
    model: CohortModel,
    table: Floats,
    chances: list[Floats],
    share_of: Callable[[Floats, Floats], Floats] = np.multiply,
) -> tuple[Floats, Integers]:
    """A cohort for each value that any of a cohort's members get, and the column that it came from.

    Categories are independent of each other. `share_of` may draw whole individuals.
    """
    origin = np.arange(table.shape[1])
    for row, chance in zip(spec(model).category_rows, chances, strict=True):
        chance, left = chance[origin], table[NUMBER]
        to_come = np.cumsum(chance[:, ::-1], axis=1)[:, ::-1]
        numbers = np.empty(chance.shape)
        for k in range(chance.shape[1]):
            numbers[:, k] = share_of(left, chance[:, k] / np.maximum(to_come[:, k], 1e-300))
            left = left - numbers[:, k]
        cohort, value = np.nonzero(numbers > 0)
        table, origin = table[:, cohort], origin[cohort]
        table[NUMBER], table[FIRST_STATE + row] = numbers[cohort, value], value
    return table, origin
