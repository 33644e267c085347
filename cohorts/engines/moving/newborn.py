"""What a model's young are born as."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cohorts.compiler.kernels.biology import Biology, Parts, as_parts, species_of
from cohorts.compiler.tracing.symbols import single_number
from cohorts.core.errors import ModelError, users_fault
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.families.cohort_model import CohortModel
from cohorts.families.distributions import Normal


def newborn_table(model: CohortModel, nodes: int = 1) -> Floats:
    """As in cohort_table.py: a cohort for each part of a species' young, whose numbers add to 1.

    States that vary are split at `nodes` quadrature nodes, all in step. One node gives the means.
    """
    biology, tables = _AtBirth(model), []
    for index, species in enumerate(species_of(model)):
        states = biology.ask_for_each("newborn", list(model._states), species)
        rows, shares = np.empty((len(states), nodes)), np.ones(1)
        for row, state, (name, declared) in zip(rows, states, model._states.items(), strict=True):
            mean = row[:] = state.mean if isinstance(state, Normal) else state
            declared.range.check(f"A newborn's {name}", mean)
            if isinstance(state, Normal) and _varies(name, state):
                row[:], shares = state._nodes(nodes)
                for value in row:
                    declared.range.check(
                        f"At the outermost of {nodes} nodes, a newborn's {name}", value
                    )
        table = np.zeros((FIRST_STATE + len(states), len(shares)))
        table[NUMBER], table[SPECIES], table[FIRST_STATE:] = shares, index, rows[:, : len(shares)]
        tables.append(table)
    return np.hstack(tables)


def _varies(name: str, state: Normal) -> bool:
    if "minimum" in state.arguments:
        raise ModelError("A newborn's distribution cannot have a minimum. Use LogNormal.")
    Range(FROM_ZERO).check(f"The sd of a newborn's {name}", state.sd)
    return bool(state.sd > 0)


class _AtBirth(Biology):
    """`newborn` depends on parameters alone, so it is never compiled."""

    def _call(self, name: str, arguments: Sequence[object]) -> Parts:
        function = getattr(self.model, name)
        try:
            with np.errstate(all="ignore"):  # the range's check will name any NaN
                return as_parts(function(*arguments), _checked)
        except Exception as error:
            fault = users_fault(error, function)
            raise ModelError(f"{type(self.model).__name__}.{name} failed: {fault}") from error


def _checked(state: Any) -> Any:
    return state._mapped(single_number) if isinstance(state, Normal) else single_number(state)
