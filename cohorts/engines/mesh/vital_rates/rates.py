"""Asking an integral projection model's functions, as seldom as will do."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from cohorts.core.errors import ModelError, users_fault
from cohorts.core.model import spec
from cohorts.core.state import Value
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.vital_rates import flows
from cohorts.engines.mesh.vital_rates.answers import answers_for
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.engines.mesh.vital_rates.population import MeshPopulation, call
from cohorts.engines.mesh.vital_rates.values import as_values, checked_rate, checked_stage
from cohorts.families.projection_model import IntegralProjectionModel

# Each rate with the function that says where it leads. A model with flows may leave a pair out.
PAIRS = {"survival": "growth", "fecundity": "offspring"}
OPTIONAL = {"offspring_survival": 1.0, "recruit_survival": 1.0, "flows": ()}


class VitalRates:
    def __init__(self, model: IntegralProjectionModel, classes: int | None) -> None:
        self.model, self.classes = model, Classes(model, classes)
        self._varying: set[str] = set()  # the functions that have looked at the population
        self._answers = answers_for(model, [*self.classes.traits, self.classes.category])
        self._fished = spec(model).harvest
        self._needed = _needed_by(model) if self.classes.names else ["flows"]
        for name in [*self._needed, *model.vital_rates]:
            if not callable(getattr(model, name, None)):
                raise ModelError(f"{type(model).__name__} needs a function named {name}.")

    @property
    def vital_rates(self) -> list[str]:
        """The names of the model's functions that count as such."""
        optional = OPTIONAL if self.classes.names else ()
        fishery = ["selectivity"] if self._fished else []
        names = dict.fromkeys([*self._needed, *optional, *fishery, *self.model.vital_rates])
        return [name for name in names if getattr(self.model, name, None) is not None]

    @property
    def density_dependence(self) -> list[str]:
        """The vital rates that have looked at the population so far."""
        return [name for name in self.vital_rates if name in self._varying]

    def population(self, numbers: Numbers) -> MeshPopulation:
        return MeshPopulation(self.classes, self.classes.nobody | numbers, self._answers)

    def routes(self, census: MeshPopulation, left: MeshPopulation) -> list[Route]:
        """Survival, birth, and then the model's own flows. Only births start from the census."""
        classes, routes = self.classes, []
        if "survival" in self._needed:
            survival = self.rate("survival", left)
            growth = self._ask("growth", left, flows.checked_destination, classes)
            routes.append(Route("growth", None, survival, growth, birth=False))
        if "fecundity" in self._needed:
            born = self._ask("offspring", census, flows.checked_destination, classes, None, True)
            young = self.rate("fecundity", census) * self.rate("offspring_survival", census)
            routes.append(Route("offspring", None, young, born, birth=True))
        ask = partial(self._ask, "flows", check=partial(flows.checked_flows, classes=classes))
        others = ask(census)
        if left is not census and (later := ask(left)) is not others:
            others = [r for r in others if r.birth] + [r for r in later if not r.birth]
        routes += others
        if others:
            flows.check_survival(routes, classes)
        if classes.category:
            flows.check_next_values(routes, classes)
        return routes

    def fecundity(self, census: MeshPopulation) -> Value:
        return self.rate("fecundity", census) if "fecundity" in self._needed else 0.0

    def recruit_survival(self, survivors: MeshPopulation) -> Value:
        return self.rate("recruit_survival", survivors) if self.classes.names else 1.0

    def rate(self, name: str, population: MeshPopulation) -> Value:
        return self._ask(name, population, checked_rate, self.classes)

    def output(self, name: str, population: MeshPopulation) -> Value:
        return self._ask(name, population, as_values, self.classes.shape)

    def _ask[Checked](
        self, name: str, population: MeshPopulation, check: Callable[..., Checked], *more: object
    ) -> Checked:
        """What one of the model's functions gives, checked."""
        sizes = self.classes.sizes
        return self._once(
            name, population, lambda: check(name, self._answer(name, sizes, population), *more)
        )

    def _once[Checked](
        self, name: str, population: MeshPopulation, work: Callable[[], Checked]
    ) -> Checked:
        """An answer is cached until the model changes, unless it has looked at the population."""
        if name in self._answers.known:
            return self._answers.known[name]  # type: ignore[no-any-return]
        looks = population._looks
        answer = work()
        if population._looks == looks:
            answer = self._answers.keep(name, answer)
        else:
            self._varying.add(name)
        return answer

    def _answer(self, name: str, sizes: list[Value], population: MeshPopulation) -> Value:
        if (function := getattr(self.model, name, None)) is None:
            return OPTIONAL[name]
        try:
            with np.errstate(all="ignore"):  # the check will name any NaN
                # A sensitivity wraps one rate, and would not recognise copies of the sizes.
                if name in vars(self.model) and hasattr(function, "__wrapped__"):
                    call(function.__wrapped__, sizes, population, copies=False)
                answer = call(function, sizes, population)
        except Exception as error:
            fault = users_fault(error, function)
            if "truth value of an array" in fault:
                fault += " It gets all classes at once, so write np.where in place of `if`."
            if "read-only" in fault:
                fault += " Here it must make a new array, as by z = z - 5 in place of z -= 5."
            raise ModelError(f"{type(self.model).__name__}.{name} failed: {fault}") from error
        if sizes or not isinstance(answer, Mapping):
            return answer
        return self.classes.joined(
            {checked_stage(k, self.classes): as_values(name, x, ()) for k, x in answer.items()}
        )


def _needed_by(model: IntegralProjectionModel) -> list[str]:
    def has(name: str) -> bool:
        return getattr(model, name, None) is not None

    return [name for pair in PAIRS.items() if has(pair[0]) or not has("flows") for name in pair]
