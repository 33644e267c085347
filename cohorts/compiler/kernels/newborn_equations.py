"""A `newborn` that reads the mother or a sum over the population, as formulas.

A run asks `newborn` in plain Python, for each cohort of mothers. A steady state has mothers of
every age, so there it is integrated over their lives, like a rate.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from cohorts.compiler.kernels.biology import undoing_changes
from cohorts.compiler.kernels.trace_model import (
    SymbolicBiology,
    SymbolicLake,
    run_traced,
    select_by_species,
)
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import Formula
from cohorts.compiler.tracing.paths import Trace
from cohorts.core.errors import ModelError, Unsupported
from cohorts.core.model import spec
from cohorts.core.state import Value
from cohorts.families.cohort_model import (
    CohortModel,
    newborn_arguments,
    newborn_takes,
    newborn_varies,
)
from cohorts.families.distributions import Normal, gauss_hermite

NODES = 9  # the most into which the young of one species and category are condensed


class Newborn(NamedTuple):
    """One mother's young. A `group` is one combination of the values of the categories."""

    shares: dict[tuple[Formula, ...], float]  # of each set of growing states that they may have
    chances: list[Formula]  # of each group
    frozen: dict[str, Value]  # as in `Equations`

    @property
    def formulas(self) -> list[Formula]:
        return [*itertools.chain(*self.shares), *self.chances]


def groups_of(model: CohortModel) -> list[tuple[int, ...]]:
    return [*itertools.product(*(range(len(x)) for x in spec(model).categories.values()))]


def trace_newborn(model: CohortModel) -> Newborn | None:
    """None if it reads no more than the environment, so that plain Python can be asked."""
    if not newborn_varies(model):
        return None
    has_mother = "mother" in newborn_takes(model)
    try:
        newborn, _ = run_traced(lambda trace: _newborn(model, trace), model)
    except ModelError as error:
        if not has_mother:
            return None
        fault = str(error).splitlines()[0].rstrip(".")
        raise Unsupported(
            type(model).__name__,
            f"a newborn that depends on the mother must be compiled here. {fault}. Put "
            "what it works out into a table for np.interp, or use cohorts.simulate.",
        ) from None
    inputs = (x for x in formulas.walk(newborn.formulas) if not (x.parts or x.fixed))
    reads_more = {x.operation for x in inputs} - {"environment", "species"}
    return newborn if has_mother or reads_more else None


def _newborn(model: CohortModel, trace: Trace) -> Newborn:
    biology = _NewbornBiology(model)
    lake = SymbolicLake(biology)
    young = [biology._call("newborn", [x, lake]) for x in lake._one_of_each_species(lake._first)]
    joined = dict(zip(young[0], select_by_species([[*x.values()] for x in young]), strict=True))
    shares: dict[tuple[Formula, ...], float] = defaultdict(float)
    for node, weight in enumerate(gauss_hermite(NODES)[1]):
        shares[tuple(joined[f"{name} {node}"] for name in spec(model).growing_states)] += weight
    names = spec(model).categories
    chances = [
        formulas.product([joined[f"{name} {k}"] for name, k in zip(names, group, strict=True)])
        for group in groups_of(model)
    ]
    return Newborn(shares, chances, trace.frozen)


class _NewbornBiology(SymbolicBiology):
    def _numbers_from(
        self, name: str, function: Callable[..., object], arguments: Sequence[Any]
    ) -> object:
        """Each growing state at each node, and the chance of each value of each category."""
        taken = newborn_arguments(self.model, *arguments)
        answer = undoing_changes(lambda *_: function(**taken), arguments)
        numbers: dict[str, Value] = {}
        for state, declared in spec(self.model).states.items():
            own = answer[state] if isinstance(answer, Mapping) else answer
            values = _chances(own, declared.values) if declared.values else _at_nodes(own)
            numbers |= {f"{state} {k}": x for k, x in enumerate(values)}
        return numbers


def _chances(answer: str | Mapping[str, Value], values: Sequence[str]) -> list[Value]:
    chances = {answer: 1} if isinstance(answer, str) else answer
    return [chances.get(value, 0) for value in values]


def _at_nodes(state: Value) -> list[Value]:
    """As `Distribution._nodes`, which takes arrays and not symbols."""
    if not isinstance(state, Normal):
        return [state] * NODES
    (centre, width), (deviates, weights) = state._centre_and_width(), gauss_hermite(NODES)
    sizes = [state._size(centre + width * deviate) for deviate in deviates.tolist()]
    mean = sum(size * weight for size, weight in zip(sizes, weights.tolist(), strict=True))
    return [state._with_exact_mean(size, mean) for size in sizes]
