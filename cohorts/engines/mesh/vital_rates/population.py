"""The population as a density-dependent vital rate sees it."""

import numpy as np

from cohorts.core.errors import ModelError, suggestion
from cohorts.core.state import Value
from cohorts.core.user_code import arguments_of
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.vital_rates.answers import Answers
from cohorts.engines.mesh.vital_rates.values import on_sizes
from cohorts.families.arguments import Function, Population, require_function


class MeshPopulation(Population):
    def __init__(self, classes: Classes, numbers: Numbers, answers: Answers) -> None:
        self._classes, self._numbers, self._answers = classes, numbers, answers
        self._looks = 0  # a vital rate that never looks is the same every year
        self._by_method: dict[object, Value] = {}  # several vital rates often ask for the same sum

    def total(self, function: Function | None = None) -> Value:
        return self._weighted(function).sum()

    def interaction(self, kernel: Function, size: Value, weight: Function | None = None) -> Value:
        if not self._classes.names:
            raise ModelError("the model has no trait, so read its stages by name")
        require_function("population.interaction", kernel, "lambda own, other: other > own")
        others, weighted = self._classes.sizes[0], self._weighted(weight)
        if weighted.ndim == 2:
            weighted = weighted.sum(axis=0)
        if size is not others:
            return (on_sizes(kernel, np.asarray(size)[..., None], others) * weighted).sum(axis=-1)
        return self._answers.product(kernel, others)(weighted)

    def _weighted(self, function: Function | None) -> Value:
        self._looks += 1
        numbers = self._classes.stock(self._numbers)
        if function is None:
            return numbers
        if not self._classes.names:
            raise ModelError("the model has no trait, so read its stages by name")
        require_function("a sum over the population", function, "lambda z: z**3")
        if (method := self._answers.method(function)) is None:
            return numbers * call(function, self._classes.sizes, self)
        if method not in self._by_method:
            self._by_method[method] = numbers * call(function, self._classes.sizes, self)
        return self._by_method[method]

    def __getattr__(self, name: str) -> Value:
        if name not in self._classes.stages:
            known = [*self._classes.stages, "total", "interaction"]
            raise AttributeError(f"The population has no {name!r}. {suggestion(name, known)}")
        self._looks += 1
        return self._numbers[name]


def call(
    function: Function, sizes: list[Value], population: Population | None, copies: bool = True
) -> Value:
    """Call a user's function with as many traits as it takes, and the population if it asks."""
    traits, wants_population = takes(function)
    if traits > len(sizes):
        raise ModelError(
            f"{function.__name__} takes {traits} traits, and the model has {len(sizes)}. "
            "For density dependence, name the further argument `population`."
        )
    if wants_population:
        return on_sizes(function, *sizes[:traits], copies=copies, population=population)
    return on_sizes(function, *sizes[:traits], copies=copies)


def takes(function: Function) -> tuple[int, bool]:
    """How many traits a function takes, and whether it takes the population."""
    if isinstance(function, np.ufunc):
        return function.nin, False
    taken = arguments_of(function)
    traits = sum(x.default is x.empty and x.name != "population" for x in taken)
    return traits, any(x.name == "population" for x in taken)
