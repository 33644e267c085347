"""Finding each trial's equilibrium in a fit from that of the trial before.

Where a model has several equilibria, only a search tells which one its start leads to. So a
neighbour serves only while the parameters stay near those of the last search.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from cohorts.core.errors import CohortsError
from cohorts.core.model import Model
from cohorts.core.run import StudyCache
from cohorts.engines import registry

_NEAR = 0.1  # of each fitted parameter's value
_CALLS_KEPT = 4  # since a user's function may ask for several equilibria in each trial


class _Neighbour(NamedTuple):
    problem: registry.SteadyProblem
    jacobian: object  # of a point nearby that has the same unknowns
    searched: Model


def solved_in_a_fit(
    cache: StudyCache, model: Model, call: str, search: Callable[[], registry.SteadyProblem]
) -> registry.SteadyProblem:
    """`call` names all that decides the `search`, but for the model."""
    assert cache.equilibria is not None
    others = [(k, x) for k, x in model.parameters.items() if k not in cache.names]
    key = type(model), call, repr(others)
    if not (found := _from(cache.equilibria.pop(key, None), model, cache.names)):
        found = _Neighbour(search(), None, model)
    cache.equilibria[key] = found
    if len(cache.equilibria) > _CALLS_KEPT:
        del cache.equilibria[next(iter(cache.equilibria))]
    return found.problem


def _from(last: _Neighbour | None, model: Model, names: tuple[str, ...]) -> _Neighbour | None:
    if last is None or any(
        abs(model.parameters[x] - last.searched.parameters[x])
        > _NEAR * abs(last.searched.parameters[x])
        for x in names
    ):
        return None
    with suppress(CohortsError):
        jacobian = last.problem.jacobian if last.jacobian is None else last.jacobian
        problem = last.problem.replace(model=model, jacobian=jacobian).polished().replace()
        # One who was absent may now persist from the start.
        if not len(problem.invading):
            alike = problem.x.shape == last.problem.x.shape
            return _Neighbour(problem, jacobian if alike else None, last.searched)
    return None
