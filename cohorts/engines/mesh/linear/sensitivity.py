"""How the growth rate λ of a linear model answers to its parameters, traits and vital rates.

With the stable distribution u and the reproductive values v (u·v = 1), λ is the sum over classes
and flows of u * rate * (mean v reached). To first order u and v can be held fixed. So a change is
followed only as far as the rates and the distributions' arguments, which are cheap, and the costly
derivative of the mean v by each argument is taken once.

A threshold of size moves unseen between the classes' midpoints, so thresholds.py adds its part.
Each derivative is taken at two step sizes that agree, and is NaN where the classes cannot show it.
"""

import copy
import functools
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from cohorts.core.errors import ModelError, ParameterError, suggestion, warn
from cohorts.core.model import spec
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh.linear import perturbations
from cohorts.engines.mesh.linear.thresholds import Thresholds
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.size_classes.jumps import TooRough
from cohorts.engines.mesh.size_classes.shares import class_shares
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.numerics.step_sizes import agreed_step, has_kink, kink_warning

# A route, a trait and an argument of its distribution; a route's rate; or else recruit_survival.
Key = tuple[int | None, int | None, str]

_STEP = 1e-5  # of an argument's scale, for central differences
_ROUNDING = 1e-12  # of λ; a smaller change has too few digits for a finite difference
_JUMP_RATIO = 100  # a finite difference that is so many times those beside it spans a jump
_MARGINS = 1e-3, 0.501  # of a class, at each edge; a fitted curve may end at the outer midpoints


class _Unreliable(Exception):
    """Why a derivative cannot be trusted."""


class Sensitivity:
    def __init__(self, year: Year, stable: Floats, value: Floats, kept: Value = 1.0) -> None:
        self._kept = year.classes.split(kept * np.ones(len(stable)))[None]
        self._year, self._model, self._classes = year, year.model, year.classes
        self._stable, self._value = year.classes.split(stable), year.classes.split(value)
        self._routes, self._recruit_survival = year.linear_rates()
        self._reached = [route.to.transfer.pull(self._worth(route)) for route in self._routes]
        flows = zip(self._routes, self._reached, strict=True)
        self._growth = sum(np.sum(self._stable[x.origin] * x.rate * worth) for x, worth in flows)
        self._by_argument = functools.cache(self._derivative_of_reached)
        self._warned: set[str] = set()

    def to_parameters(self) -> dict[str, float]:
        return {
            name: float(sum(map(np.sum, self._derivative(change)[0].values())))
            for name in self._model.parameters
            if (change := perturbations.of_parameter(self._year, name))
        }

    def by_vital_rate(self, variables: Sequence[str]) -> dict[str, Labelled]:
        """Sensitivities with their labels, and elasticities that are yet to be divided by λ."""
        year, classes, rates = self._year, self._classes, self._year.vital_rates
        traits = [trait.name for trait in classes.traits]
        count = classes.shape[-1] if classes.names else 0
        found = np.zeros((2, len(variables), len(rates), count + len(classes.stages)))
        for i, variable in enumerate(variables):
            k = traits.index(variable) if variable in traits else None
            for j, rate in enumerate(rates):
                change = (
                    perturbations.of_parameter(year, variable, rate)
                    if k is None
                    else perturbations.of_trait(year, k, rate)
                )
                if change is None:
                    known = [
                        x for x in self._model.parameters if perturbations.of_parameter(year, x)
                    ]
                    problem = "is neither a trait nor a continuous parameter"
                    if variable in classes.names:
                        problem = "is a category, so λ has no derivative by it"
                    raise ParameterError(
                        f"{variable!r} {problem}. {suggestion(variable, traits + known)}"
                    )
                for kind, parts in enumerate(self._derivative(change, k)):
                    mesh = np.atleast_2d(np.broadcast_to(parts[None], classes.shape))
                    stages = [parts[stage] if k is None else 0 for stage in classes.stages]
                    found[kind, i, j] = [*mesh.sum(axis=0)[:count], *stages]
        return self._labelled(found, list(variables), rates)

    def _labelled(
        self, found: Floats, variables: list[str], rates: list[str]
    ) -> dict[str, Labelled]:
        dims, count, labels = ("variable", "vital_rate"), self._classes.shape[-1], {}
        for kind, values in zip(["sensitivity", "elasticity"], found, strict=True):
            about = f"{kind} of the growth rate, through one vital rate"
            by_class = (*dims, self._classes.dims[0])
            labels[f"rate_{kind}"] = labelled(by_class, values[..., :count], "", about)
            if values.shape[-1] > count:
                labels[f"stage_rate_{kind}"] = labelled(
                    (*dims, "stage"), values[..., count:], "", about
                )
        labels["variable"] = shared("variable", "variable", variables, "")
        return labels | {"vital_rate": shared("vital_rate", "vital_rate", rates, "")}

    def _derivative(
        self, change: perturbations.FiniteDifference, k: int | None = None
    ) -> tuple[Numbers, Numbers]:
        """Each origin's part in the derivative of λ, and that times the parameter or trait k."""
        gains = [
            (along, gain * np.sign(h) / (change.high - change.low))
            for along in self._thresholds
            for h in (change.low, change.high)
            if h and (gain := along.gain(change.by(h))) is not None
        ]
        classes = self._classes
        if gains:  # a harvest limit is among the thresholds, and must not move within its class too
            classes = copy.copy(classes)
            classes.widths = [0.0] * len(classes.widths)
        try:
            parts, jumped, kinked = self._at_midpoints(change, classes)
        except _Unreliable as reason:
            self._warn_once(change.name, f"The sensitivity to {change.name} is NaN: {reason}")
            return (unknown := dict.fromkeys(self._stable, np.nan)), unknown
        if jumped and not gains and k is None:
            self._warn_once(
                change.name,
                f"A rate jumps as {change.name} passes {self._model.parameters[change.name]:g}, so "
                "λ has no derivative there. Its sensitivity is the slope on either side.",
            )
        elif kinked and not gains and k is None:
            self._warn_once(change.name, kink_warning(change.name, change.scale))
        level = self._model.parameters[change.name] if k is None else classes.sizes[k]
        scaled = {origin: part * level for origin, part in parts.items()}
        for along, gain in gains:
            parts[None] = parts[None] + along.on_mesh(gain)
            at_threshold = level if k is None else along.sizes()[k]
            scaled[None] = scaled[None] + along.on_mesh(gain * at_threshold)
        return parts, scaled

    def _at_midpoints(
        self, change: perturbations.FiniteDifference, classes: Classes
    ) -> tuple[Numbers, bool, bool]:
        """Each origin's part without the thresholds, and whether there is a jump, or a kink."""
        means = self._at_kinks(change)

        @functools.cache
        def at(h: float) -> dict[Key, Value]:
            if h == 0 and classes is self._classes:
                return _by_key(self._routes, self._recruit_survival)
            return _by_key(*change.by(h)(classes).linear_rates())

        @functools.cache
        def differences(step: float) -> tuple[dict[Key, Value], bool]:
            return _finite_differences(at, change.with_step(step))

        def terms(step: float) -> Floats:
            if change.possible(step) or change.possible(-step):
                with suppress(ModelError, ParameterError):  # a wide step has made a rate invalid
                    return np.asarray(classes.joined(self._chain_rule(differences(step)[0])))
            return np.array(np.nan)

        def bend(step: float) -> float:
            if not (change.possible(step) and change.possible(-step)):
                return 0.0
            return self._second_difference(at(-step), at(0), at(step)) / step

        noise = _ROUNDING * self._growth
        if not (step := agreed_step(terms, change.scale, perturbations.STEP, noise)):
            raise _Unreliable("it changes with the step of the finite difference. Is a rate noisy?")
        derivatives, jumped = differences(step)
        for key, mean in means:
            derivatives[key] = np.where(np.isnan(mean), derivatives[key], mean)
        parts = self._chain_rule(derivatives)
        return parts, jumped, has_kink(bend, step, sum(map(np.sum, parts.values())), noise)

    def _second_difference(self, *rates: dict[Key, Value]) -> float:
        """The second difference of λ. A kink at one size is only the mesh's, and is left out."""
        low, middle, high = rates
        parts = self._chain_rule({key: low[key] + high[key] - 2 * x for key, x in middle.items()})
        if traits := self._classes.traits:
            bent = np.abs(parts[None]) > 1e-3 * np.abs(parts[None]).max()
            parts[None] *= bent.sum() > bent.size / min(x.classes for x in traits)
        return float(sum(map(np.sum, parts.values())))

    def _at_kinks(self, change: perturbations.FiniteDifference) -> list[tuple[Key, Floats]]:
        """The derivatives' means over the classes in which a kink moves. Other classes have NaN."""
        step, found = change.high or change.low, []
        keys = [
            key
            for key in _by_key(self._routes, self._recruit_survival)
            if key[0] is None or self._routes[key[0]].origin is None
        ]
        for along in self._thresholds:
            window, means = along.between_midpoints(change.by(step))
            if change.name in spec(self._model).fishery_parameters:
                window = None  # the mesh shares out a class between size limits
            if place := along.unresolved(change.by(step)) or window:
                raise _Unreliable(
                    f"near {place}, a rate is too steep or its window too narrow for the classes, "
                    "so λ may be off too. Use more, with method=cohorts.Mesh(classes=...). A steep "
                    "step can also be written as a jump, with np.where."
                )
            found += [
                (key, x / step) for key, x in zip(keys, means, strict=True) if np.isfinite(x).any()
            ]
        return found

    def _warn_once(self, name: str, message: str) -> None:
        if name not in self._warned:
            self._warned.add(name)
            warn(message)

    @functools.cached_property
    def _thresholds(self) -> list[Thresholds]:
        """The thresholds along each trait."""
        for margin in _MARGINS:
            try:
                return [
                    Thresholds(self._year, k, self._stable, self._worth, margin, self._kept)
                    for k in range(len(self._classes.traits))
                ]
            except (ModelError, ParameterError) as error:
                reason = f"Between the classes' midpoints, {error}"
            except TooRough:
                reason = "The rates jump at too many sizes."
        warn(f"The sensitivities leave out the effect of moving any threshold of size. {reason}")
        return []

    def _chain_rule(self, derivatives: dict[Key, Value]) -> Numbers:
        """Each origin's part in the derivative of λ, from those of the rates and arguments."""
        parts: Numbers = dict.fromkeys(self._stable, 0.0)
        for r, route in enumerate(self._routes):
            reached = 0.0
            for k, (sizes, _) in enumerate(route.to.sizes):
                for key in sizes.arguments:
                    if np.any(change := derivatives[r, k, key]):
                        reached = reached + change * self._by_argument(r, k, key)
            change = derivatives[None, None, "rate"]  # of recruit_survival
            if route.birth and not route.to.stage and np.any(change):
                reached = reached + route.to.transfer.pull(self._value[None] * change)
            per_head = derivatives[r, None, "rate"] * self._reached[r] + route.rate * reached
            parts[route.origin] += self._stable[route.origin] * per_head
        return parts

    def _worth(self, route: Route) -> Value:
        value = self._value[route.to.stage]
        return value * self._recruit_survival if route.birth and not route.to.stage else value

    def _derivative_of_reached(self, r: int, k: int, key: str) -> Value:
        """The derivative of the mean v that route r reaches, by one argument of distribution k."""
        route = self._routes[r]
        sizes = route.to.sizes[k][0]
        value = sizes.arguments[key]
        on_trait_scale = key in ("mean", "minimum", "loc")
        step = _STEP * (sizes._spread() if on_trait_scale else np.where(value == 0, 1, abs(value)))

        def reached(h: Value) -> Value:
            perturbed = sizes._with(sizes.arguments | {key: value + h})
            shares = [
                class_shares(perturbed if i == k else like, trait, like)
                for i, (like, trait) in enumerate(route.to.sizes)
            ]
            return route.to.transfer_by(shares).pull(self._worth(route))

        return (reached(step) - reached(-step)) / (2 * step)


def _by_key(routes: list[Route], recruit_survival: Value) -> dict[Key, Value]:
    values: dict[Key, Value] = {(None, None, "rate"): recruit_survival}
    for r, route in enumerate(routes):
        values[r, None, "rate"] = route.rate
        for k, (sizes, _) in enumerate(route.to.sizes):
            values |= {(r, k, key): x for key, x in sizes.arguments.items()}
    return values


def _finite_differences(
    at: Callable[[float], dict[Key, Value]], change: perturbations.FiniteDifference
) -> tuple[dict[Key, Value], bool]:
    """The derivative of each rate and argument, and whether a jump had to be left out."""

    def between(low: float, high: float) -> dict[Key, Value]:
        return {key: (at(high)[key] - x) / (high - low) for key, x in at(low).items()}

    low, high, span = change.low, change.high, change.high - change.low
    derivatives = between(low, high)
    rough = [key for key, x in at(0).items() if _uneven(at(low)[key], x, at(high)[key])]
    if not rough:
        return derivatives, False
    # A jump lies in only one of three neighbouring stretches.
    shifts = (-span, span) if low and high else (low + high, 2 * (low + high))
    try:
        others = [between(low + shift, high + shift) for shift in shifts]
    except ParameterError:  # so near a limit that there is no room for them
        return derivatives, False
    jumped = False
    for key in rough:
        three = np.array(np.broadcast_arrays(*(x[key] for x in (derivatives, *others))))
        rounding = 1e-9 * abs(at(0)[key]) / span
        jump = abs(three[0]) > _JUMP_RATIO * abs(three[1:]).max(axis=0) + rounding
        derivatives[key] = np.where(jump, np.median(three, axis=0), three[0])
        jumped |= bool(jump.any())
    return derivatives, jumped


def _uneven(low: Value, middle: Value, high: Value) -> bool:
    """Whether any value changes much more to one side than to the other."""
    return bool(np.any(abs(high + low - 2 * middle) > 0.5 * abs(high - low) + 1e-12 * abs(middle)))
