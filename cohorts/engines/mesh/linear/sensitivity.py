"""How the growth rate λ of a linear model answers to its parameters, traits and vital rates.

With the stable distribution u and the reproductive values v (u·v = 1), λ is the sum over classes
and flows of u * rate * (mean v reached). To first order u and v can be held fixed. So a change is
followed only as far as the rates and the distributions' arguments, which are cheap, and the costly
derivative of the mean v by each argument is taken once.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, suggestion
from cohorts.core.results import labelled, shared
from cohorts.core.state import Floats
from cohorts.engines.mesh.mesh_year import Numbers, Year, traits_of
from cohorts.engines.mesh.size_classes.shares import class_shares
from cohorts.engines.mesh.vital_rates.flows import Route
from cohorts.families.harvest import FISHERY
from cohorts.families.projection_model import IntegralProjectionModel

_STEP = 1e-6  # of a value's own size, for central differences


class Sensitivity:
    def __init__(self, year: Year, stable: Floats, value: Floats) -> None:
        self._year, self._model, self._classes = year, year.model, year.classes
        self._stable, self._value = year.classes.split(stable), year.classes.split(value)
        self._routes, self._settling = year.linear_rates()
        self._reached = [route.to.transfer.pull(self._worth(route)) for route in self._routes]
        self._slope = functools.cache(self._slope_of_reached)

    def to_parameters(self) -> dict[str, float]:
        return {
            name: float(sum(map(np.sum, self._derivative(nudges).values())))
            for name in self._model.parameters
            if (nudges := self._nudges(name))
        }

    def by_vital_rate(self, variables: Sequence[str]) -> xr.Dataset:
        """Its elasticities are still to be divided by λ."""
        model, classes = self._model, self._classes
        sizes = {trait.name: z for trait, z in zip(classes.traits, classes.sizes, strict=True)}
        rates = self._year.vital_rates
        found = np.zeros((2, len(variables), len(rates), classes.shape[-1] + len(classes.stages)))
        for i, variable in enumerate(variables):
            if variable not in sizes and not self._nudges(variable):
                known = [*sizes, *(name for name in model.parameters if self._nudges(name))]
                raise ParameterError(
                    f"{variable!r} is neither a trait nor a continuous parameter. "
                    + suggestion(variable, known)
                )
            level: Any = sizes.get(variable, model.parameters.get(variable))
            for j, rate in enumerate(rates):
                if variable in sizes:
                    step = _STEP * np.ptp(level) / 10
                    nudges = [
                        (h, _only_in(model, model, rate, rates, level, h)) for h in (-step, step)
                    ]
                else:
                    nudges = [
                        (h, _only_in(model, m, rate, rates)) for h, m in self._nudges(variable)
                    ]
                change = self._derivative(nudges)
                for k, factor in enumerate([1.0, level]):
                    mesh = np.broadcast_to(change[None] * factor, classes.shape)
                    stages = [
                        0 if variable in sizes else change[s] * factor for s in classes.stages
                    ]
                    found[k, i, j] = [*np.atleast_2d(mesh).sum(axis=0), *stages]
        return self._labelled(found, list(variables), rates)

    def _labelled(self, found: Floats, variables: list[str], rates: list[str]) -> xr.Dataset:
        dims, count, labels = ("variable", "vital_rate"), self._classes.shape[-1], {}
        for kind, values in zip(["sensitivity", "elasticity"], found, strict=True):
            about = f"{kind} of the growth rate, through one vital rate"
            labels[f"rate_{kind}"] = labelled((*dims, "size_class"), values[..., :count], "", about)
            if self._classes.stages:
                labels[f"stage_rate_{kind}"] = labelled(
                    (*dims, "stage"), values[..., count:], "", about
                )
        coords = {
            dim: shared(dim, dim, names, "")
            for dim, names in zip(dims, [variables, rates], strict=True)
        }
        return xr.Dataset(labels, coords)

    def _nudges(self, name: str) -> list[tuple[float, IntegralProjectionModel]]:
        """The model a little to each side, or to one at a limit. None for a setting of the mesh."""
        model, value = self._model, self._model.parameters.get(name)
        if not isinstance(value, float):
            return []
        step, nudges = _STEP * (abs(value) or 0.01), []
        for h in (-step, step):
            try:
                nudges.append((h, model.replace(**{name: value + h})))
            except ParameterError:
                nudges.append((0.0, model))
        moves_mesh = any(traits_of(nudged) != traits_of(model) for _, nudged in nudges)
        return [] if moves_mesh or nudges[0][0] == nudges[1][0] else nudges

    def _derivative(self, nudges: list[tuple[float, IntegralProjectionModel]]) -> Numbers:
        """Each origin's part in the derivative of λ."""
        (low, lower), (high, higher) = nudges
        before, settling_before = self._year.of(lower).linear_rates()
        after, settling_after = self._year.of(higher).linear_rates()
        parts: Numbers = dict.fromkeys(self._stable, 0.0)
        for r, (route, old, new) in enumerate(zip(self._routes, before, after, strict=True)):
            reached = 0.0
            for k, ((old_sizes, _), (new_sizes, _)) in enumerate(
                zip(old.to.sizes, new.to.sizes, strict=True)
            ):
                for key, values in new_sizes.arguments.items():
                    if np.any(moved := values - old_sizes.arguments[key]):
                        reached = reached + moved * self._slope(r, k, key)
            if (
                route.birth
                and not route.to.stage
                and np.any(moved := settling_after - settling_before)
            ):
                reached = reached + route.to.transfer.pull(self._value[None] * moved)
            change = (new.rate - old.rate) * self._reached[r] + route.rate * reached
            parts[route.origin] += self._stable[route.origin] * change / (high - low)
        return parts

    def _worth(self, route: Route) -> Any:
        value = self._value[route.to.stage]
        return value * self._settling if route.birth and not route.to.stage else value

    def _slope_of_reached(self, r: int, k: int, key: str) -> Any:
        """The derivative of the mean v that route r reaches, by one argument of distribution k."""
        route = self._routes[r]
        sizes = route.to.sizes[k][0]
        value = sizes.arguments[key]
        on_trait_scale = key in ("mean", "minimum", "loc")
        step = 1e-5 * (sizes._spread() if on_trait_scale else np.where(value == 0, 1, abs(value)))

        def reached(h: Any) -> Any:
            nudged = sizes._with(sizes.arguments | {key: value + h})
            shares = [
                class_shares(nudged if i == k else like, trait, like)
                for i, (like, trait) in enumerate(route.to.sizes)
            ]
            return route.to.transfer_by(shares).pull(self._worth(route))

        return (reached(step) - reached(-step)) / (2 * step)


def _only_in(
    model: IntegralProjectionModel,
    nudged: IntegralProjectionModel,
    rate: str,
    rates: list[str],
    sizes: Any = None,
    step: float = 0.0,
) -> IntegralProjectionModel:
    """A model in which only the vital `rate` has the `nudged` parameters, or `sizes` + `step`.

    Where that rate calls another of the `rates`, the other is as it was.
    """
    outside, inside = copy.copy(model), copy.copy(nudged)
    moved = None if sizes is None else sizes + step

    def swapping(function: Callable[..., Any], old: Any, new: Any) -> Callable[..., Any]:
        def swap(value: Any) -> Any:
            return new if value is old else value

        @functools.wraps(function)
        def call(*values: Any, **keywords: Any) -> Any:
            return function(*map(swap, values), **{k: swap(v) for k, v in keywords.items()})

        return call

    vars(outside)[rate] = swapping(getattr(inside, rate), sizes, moved)
    if rate == "selectivity":  # which stands for the whole fishery
        vars(outside).update({name: x for name, x in nudged.parameters.items() if name in FISHERY})
    for other in set(rates) - {rate}:
        vars(inside)[other] = swapping(getattr(outside, other), moved, sizes)
    return outside
