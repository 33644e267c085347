"""Which parameters a model's rules set, and the record of what they have seen and decided.

A census is first taken with the controlled values of the year that it ends. The rules see that. It
is then taken again with their decision, so that the run is the one that forcing with the same
values gives.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cohorts.core.errors import (
    ParameterError,
    SimulationError,
    collected_warnings,
    failing_in,
    joined,
    users_fault,
)
from cohorts.core.model import Model, spec
from cohorts.core.run import Request, caching, current_cache
from cohorts.core.settings import declaration, with_stand_ins
from cohorts.core.state import Floats, Integers
from cohorts.core.user_code import reached_from
from cohorts.engines import registry
from cohorts.families.rules import rules_of
from cohorts.studies.forcing import require_fixed_season, require_fixed_step, year_before
from cohorts.studies.past import Past, length_of, parameters_of, summaries_in

_OF_FISHING = "catch_", "released_", "mortality_by_fleet", "exploitation_rate", "quota_shortfall"


class Control:
    """Asks the rules at the first census, to learn what they set. `model` is the first year's."""

    def __init__(self, model: Model, request: Request) -> None:
        self.request, self.rules = request, rules_of(type(model))
        self.before: dict[str, float] = {}  # the controlled values in force at the first census
        self.lags: dict[str, str] = {}  # each with the controlled parameter that it follows
        self.model = _with_any_harvest(model, self.rules)
        forced = {name: x[:1] for name, x in request.forced.items()}
        cache = current_cache.get()  # a study checks its first run in full, and this is not it
        with collected_warnings(), caching(cache and replace(cache, runs=Counter())):
            start = replace(request, years=0, forced=forced, model_in=lambda _: self.model)
            run = registry.run(self.model, start)
            series, names = run.series(), summaries_in(run.result())
        self.shapes = {name: series[name].shape[1:] for name in names if name in series}
        record = Decisions(self, {name: x[None] for name, x in request.forced.items()}, 1)
        record.observe(0, {name: x[None] for name, x in series.items()})
        with failing_in(request.first_year, ParameterError):
            asked = record.answer(model, 0, 0)
        self.before = {name: self._value_before(name) for name in asked}
        self.lags = {
            name: x.lag_of
            for name, x in spec(model).parameters.items()
            if x.lag_of in asked and name not in (*asked, *forced)
        }
        require_fixed_step(model, asked, dated=False)
        require_fixed_season(model, asked)

    def _value_before(self, name: str) -> float:
        model, request = self.model, self.request
        if not declaration(model, name, " to control").numeric:
            raise ParameterError(f"{name} is not one number, so a rule cannot set it.")
        if name in request.forced:
            raise ParameterError(
                f"{name} is both forced and set by a rule. Leave it out of one of them. For an "
                "error in carrying out the rule, force another parameter, and multiply by that."
            )
        if model.parameters[name] is None:
            raise ParameterError(
                f"A rule sets {name}, which needs a value for the time before its first decision. "
                f"Give it one, as in {type(model).__name__}({name}=0)."
            )
        had = parameters_of(request.initial, model).get(name, model.parameters[name])
        return float([had, *request.past.get(name, ())][-1])


def _with_any_harvest(model: Model, rules: tuple[str, ...]) -> Model:
    """An unfished model whose rule names a kind of harvest has had none of that kind so far."""
    if spec(model).harvest or not spec(model).harvest_kinds:
        return model
    texts = reached_from([getattr(type(model), name) for name in rules]).texts
    kinds = [kind for kind in spec(model).harvest_kinds if kind in texts]
    return model.replace(**{kinds[0]: 0.0}) if len(kinds) == 1 else model


class Decisions:
    """For `count` runs side by side. All arrays are over [place, census, ...]."""

    def __init__(self, control: Control, forced: Mapping[str, Floats], count: int) -> None:
        self._control, model, request = control, control.model, control.request
        earlier = self._earlier = length_of(request.past)
        length = earlier + request.years + 1

        def table(name: str, value: object, shape: tuple[int, ...] = (), rows: int = 1) -> Floats:
            """The value at each census, after those that an earlier run has had."""
            values = np.full((rows, length, *shape), value, dtype=float)
            if name in request.past and request.past[name].shape == (earlier, *shape):
                values[:, :earlier] = request.past[name]
            return values

        seen = {name: table(name, np.nan, x, count) for name, x in control.shapes.items()}
        self._summaries = {name: x[:, earlier:] for name, x in seen.items()}
        # An earlier run without a fishery has no record of its catch of nothing.
        new = [x for x in seen if x.startswith(_OF_FISHING) and earlier and x not in request.past]
        self._unfished = [seen[name][:, : earlier + 1] for name in new if not hasattr(model, name)]
        seen["time"] = request.first_year + np.arange(-earlier, length - earlier, dtype=float)[None]
        for name, x in forced.items():
            seen[name] = table(name, model.parameters[name], x.shape[2:], count)
            seen[name][:, earlier:] = x[:, : request.years + 1]
        self.values: dict[str, Floats] = {}  # as the engine and the result have them
        for name, leader in control.lags.items():
            seen[name] = table(name, control.before[leader], rows=count)
            self.values[name] = seen[name][:, earlier:]
            if not earlier and (first := year_before(model, name, request.initial)) is not None:
                self.values[name][:, 0] = first
        had = parameters_of(request.initial, model)
        for name, declared in spec(model).parameters.items():
            if declared.numeric and name not in seen:  # a rule sees it one census later
                own = np.nan if (value := getattr(model, name)) is None else value
                later = table(name, control.before.get(name, own))
                seen[name] = np.append(had.get(name, own), later)[None]
        for name in control.before:
            seen[name] = seen[name].repeat(count, axis=0)
            self.values[name] = seen[name][:, earlier + 1 :]
        # These views are read-only, so no rule can change the record.
        self._seen = {name: np.broadcast_to(x, (count, *x.shape[1:])) for name, x in seen.items()}

    def observe(self, census: int, series: Mapping[str, Floats]) -> None:
        """`series` ends at this census. The one before it has been taken again since last time."""
        first, step = max(census - 1, 0), self._control.request.samples_per_year
        for name, values in self._summaries.items():
            values[:, first : census + 1] = series[name][:, ::step][:, first - census - 1 :]
        for values in self._unfished if census <= 1 else ():
            values[:] = 0.0

    def decide(self, model: Model, place: int, census: int) -> dict[str, float]:
        """What the rules of `model` set, which must be the same parameters in every year."""
        values, names = self.answer(model, place, census), self._control.before.keys()
        if values.keys() != names:
            raise ParameterError(
                f"The rule set {joined([*names] or ['nothing'])} at first, and now sets "
                f"{joined([*values] or ['nothing'])}. Return the same parameters in every year."
            )
        return values

    def answer(self, model: Model, place: int, census: int) -> dict[str, float]:
        past, values = Past(self._seen, place, self._earlier + census + 1), dict[str, float]()
        if lags := self._control.lags:
            model = with_stand_ins(model, {x: self.values[x][place, census].item() for x in lags})
        for name in self._control.rules:
            rule = getattr(model, name)
            try:
                if not isinstance(answer := rule(past), dict):
                    raise TypeError(
                        f"it must return a dictionary of parameters, not {answer!r:.60}"
                    )
                for parameter, value in answer.items():
                    if parameter in values:
                        raise ValueError(f"another rule sets {parameter} too")
                    values[parameter] = _number(parameter, value)
            except Exception as error:
                year = self._control.request.first_year + census
                raise SimulationError(
                    f"In year {year}: {type(model).__name__}.{name} failed: "
                    f"{users_fault(error, rule)}"
                ) from error
        return values

    def put(self, places: int | Integers, census: int, values: Mapping[str, object]) -> None:
        """They hold from this census on, and so are still in force when the next is first taken."""
        for name, value in values.items():
            self.values[name][places, census : census + 2] = np.asarray(value)[..., None]
        for name, leader in self._control.lags.items():
            now = self.values[leader][places, census : census + 1]
            self.values[name][places, census + 1 : census + 2] = now


def _number(name: str, value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except TypeError, ValueError:
        raise TypeError(f"{name} must be one number, not {value!r:.60}") from None
