"""The long-run behaviour of a linear model.

With survival P and fertility F, next year = (P + F) @ this year. λ is the dominant eigenvalue, with
the right vector u (Σu = 1) and the left vector v (v·u = 1). N = (1 - P)^-1 sums over a lifetime.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError, suggestion, warn
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled, shared
from cohorts.core.run import Method
from cohorts.core.state import Floats
from cohorts.engines import registry
from cohorts.studies.demography.spectrum import Spectrum
from cohorts.studies.requests import checked_method, require_no_event

_MATRIX = ("destination", "origin")

# Each quantity's unit and meaning. `_Life` has an attribute of the same name.
_NUMBERS = {
    "population_growth_rate": ("", "factor by which the population grows in a year, λ"),
    "intrinsic_rate": ("1/year", "ln λ"),
    "net_reproductive_rate": ("", "factor by which it grows in a generation, R0"),
    "generation_time": ("year", "mean age of mothers, weighed by their young's reproductive value"),
    "generation_time_r0": ("year", "time to grow by the factor R0"),
    "cohort_generation_time": ("year", "mean age at which one year's young have their own"),
    "life_expectancy": ("year", "censuses that a recruit can expect, its first included"),
}
_BY_CLASS = {
    "stable_distribution": ("", "share of the population in the long run"),
    "reproductive_value": ("", "reproductive value; its mean over the population is 1"),
    "class_elasticity": ("", "elasticity of λ to all that a class contributes"),
    "remaining_life_expectancy": ("year", "censuses to expect, this one included"),
}
_BY_ENTRY = {
    "kernel_sensitivity": ("", "derivative of λ by each entry of the matrix"),
    "kernel_elasticity": ("", "elasticity of λ to each entry of the matrix"),
}
_BY_PARAMETER = {
    "sensitivity": ("", "derivative of λ by each parameter, in that parameter's units"),
    "elasticity": ("", "elasticity of λ to each parameter"),
}
_QUANTITIES = _NUMBERS | _BY_CLASS | _BY_ENTRY | _BY_PARAMETER


def demography(
    model: Model,
    *,
    method: Method | None = None,
    quantities: Sequence[str] | None = None,
    decompose: Sequence[str] = (),
    discretisation_error: bool = False,
) -> xr.Dataset:
    """Growth rate, generation times, stable distribution, reproductive value and elasticities.

    quantities
        The names to compute; by default all. One that the life cycle does not define is refused if
        it is named here, and is otherwise left out with a warning.
    decompose
        Traits or parameters whose effect on λ is to be split up by vital rate and size.
    discretisation_error
        Adds `<name>_error` for each single number: its change on a mesh with half the classes.
    """
    require_no_event(model, "demography")
    method = checked_method(model, method)
    cycle = registry.life_cycle(model, method)
    life = _Life(model, cycle)
    names = _names(quantities, cycle)
    variables: dict[str, xr.Variable] = {}
    undefined: dict[str, list[str]] = {}
    for name in names:
        try:
            variables |= life.labelled(name)
        except _Undefined as reason:
            if quantities is not None:
                raise ParameterError(f"{name} is not defined here: {reason}.") from None
            undefined.setdefault(str(reason), []).append(name)
    for why, missing in undefined.items():
        warn(f"Left out {', '.join(missing)}: {why}.")

    coords = cycle.coords()
    if variables.keys() & _BY_ENTRY:
        coords |= cycle.matrix_coords("origin") | cycle.matrix_coords("destination")
    if variables.keys() & _BY_PARAMETER:
        coords["parameter"] = shared("parameter", "parameter", list(life.derivatives), "")
    attributes = provenance(model, method) | {"layout": "demography"}
    result = xr.Dataset(variables, coords, attributes | life.review())
    if decompose:
        result.update(life.decomposed([decompose] if isinstance(decompose, str) else decompose))
    if discretisation_error:
        result.update(_errors(model, method, result))
    return result


def projection_matrices(model: Model, *, method: Method | None = None) -> xr.Dataset:
    """The `survival` and `fertility` matrices of a linear model, over (`destination`, `origin`)."""
    require_no_event(model, "projection_matrices")
    method = checked_method(model, method)
    cycle = registry.life_cycle(model, method)
    if shortage := memory.shortage(5 * 8.0 * cycle.size**2):
        raise ParameterError(
            f"Matrices over {cycle.size:,} classes need {shortage}. Use Mesh(classes=...)."
        )
    survival, fertility = cycle.matrices()
    return xr.Dataset(
        {
            "survival": labelled(_MATRIX, survival, "", "chance of being there next year"),
            "fertility": labelled(_MATRIX, fertility, "", "young there next year"),
        },
        cycle.matrix_coords("origin") | cycle.matrix_coords("destination"),
        provenance(model, method) | {"layout": "matrices"},
    )


def _names(quantities: Sequence[str] | None, cycle: LifeCycle) -> list[str]:
    if quantities is None:
        return [name for name in _QUANTITIES if cycle.small or name not in _BY_ENTRY]
    names = [quantities] if isinstance(quantities, str) else list(quantities)
    for name in names:
        if name not in _QUANTITIES:
            raise ParameterError(f"demography has no {name!r}. {suggestion(name, _QUANTITIES)}")
        if name in _BY_ENTRY and not cycle.small:
            raise ParameterError(f"{name} would be too large on this mesh. Use class_elasticity.")
    return names


def _errors(model: Model, method: Method, fine: xr.Dataset) -> dict[str, xr.Variable]:
    """The mesh's error falls at least as the square of its width, so this overstates it."""
    if "size_class" not in fine.sizes or "classes" not in method.parameters:
        raise ParameterError(
            "This model has no mesh that can be halved. For a projection, the error shows in how "
            "far the growth rate is from 1."
        )
    coarse = _Life(
        model, registry.life_cycle(model, method.replace(classes=fine.sizes["size_class"] // 2))
    )
    return {
        f"{name}_error": labelled(
            (), abs(getattr(coarse, name) - fine[name].item()), unit, "change on half the classes"
        )
        for name, (unit, _) in _NUMBERS.items()
        if name in fine
    }


class _Undefined(Exception):
    """Why this life cycle does not have some quantity."""


class _Life:
    """Each quantity, worked out when it is first asked for."""

    def __init__(self, model: Model, cycle: LifeCycle) -> None:
        self._model, self._cycle, self._spectrum = model, cycle, Spectrum(cycle)
        self.population_growth_rate = self._growth = self._spectrum.growth

    def labelled(self, name: str) -> dict[str, xr.Variable]:
        values, (unit, about) = getattr(self, name), _QUANTITIES[name]
        if name in _BY_CLASS:
            return self._cycle.by_class(name, values, unit, about)
        if name in _BY_PARAMETER and not len(values):
            return {}
        dims = () if name in _NUMBERS else _MATRIX if name in _BY_ENTRY else ("parameter",)
        return {name: labelled(dims, values, unit, about)}

    def review(self) -> dict[str, float]:
        """Warn of what makes λ misleading. Returns attributes for the result."""
        try:
            loss = self._cycle.check_mesh(self.stable_distribution, self.reproductive_value)
        except _Undefined:
            return {}
        if self._spectrum.periodic:
            warn(
                "The life cycle is periodic, so the population cycles around stable_distribution "
                "and does not settle on it. λ is its mean growth."
            )
        return {} if loss is None else {"edge_loss": loss}

    def decomposed(self, variables: Sequence[str]) -> xr.Dataset:
        try:
            vectors = self.stable_distribution, self.reproductive_value
        except _Undefined as reason:
            raise ParameterError(f"λ cannot be decomposed: {reason}.") from None
        parts = self._cycle.decomposition(*vectors, variables)
        for name, part in parts.data_vars.items():
            if str(name).endswith("elasticity"):
                part /= self._growth
        return parts

    @property
    def intrinsic_rate(self) -> float:
        if self._growth < 1e-12:
            raise _Undefined("everyone is gone after a few years, so λ is 0")
        return float(np.log(self._growth))

    @cached_property
    def stable_distribution(self) -> Floats:
        if np.isfinite(self.intrinsic_rate) and self._spectrum.repeated:
            raise _Undefined("separate parts of the life cycle share the growth rate λ")
        return np.asarray(self._spectrum.stable / self._spectrum.stable.sum())

    @cached_property
    def reproductive_value(self) -> Floats:
        return np.asarray(self._spectrum.value / (self.stable_distribution @ self._spectrum.value))

    @property
    def class_elasticity(self) -> Floats:
        return self.stable_distribution * self.reproductive_value

    @property
    def kernel_sensitivity(self) -> Floats:
        return np.outer(self.reproductive_value, self.stable_distribution)

    @property
    def kernel_elasticity(self) -> Floats:
        survival, fertility = self._spectrum.matrices
        return self.kernel_sensitivity * (survival + fertility) / self._growth

    @cached_property
    def derivatives(self) -> dict[str, float]:
        return self._cycle.sensitivities(self.stable_distribution, self.reproductive_value)

    @property
    def sensitivity(self) -> Floats:
        return np.array(list(self.derivatives.values()))

    @property
    def elasticity(self) -> Floats:
        levels = np.array([self._model.parameters[name] for name in self.derivatives])
        return np.asarray(self.sensitivity * levels / self._growth)

    @cached_property
    def _young(self) -> Floats:
        """Those born to the stable population."""
        young = self._cycle.reproduce(self.stable_distribution)
        if young @ self.reproductive_value < 1e-12 * self._growth:
            raise _Undefined("λ is only the survival of a class that no longer renews itself")
        return young

    def _lifetime(self, vector: Floats, backwards: bool = False) -> Floats:
        self._require_mortal()
        return self._spectrum.lifetime(vector, backwards)

    def _require_mortal(self) -> None:
        if self._spectrum.persistence > 1 - 1e-10:
            raise _Undefined("some individuals never die")

    @cached_property
    def net_reproductive_rate(self) -> float:
        self._require_mortal()
        return self._spectrum.net_reproduction()

    @property
    def generation_time(self) -> float:
        return float(self._growth / (self.reproductive_value @ self._young))

    @property
    def generation_time_r0(self) -> float:
        limit = self.generation_time  # of ln R0 / ln λ as both go to 0; undefined whenever this is
        rate = self.intrinsic_rate
        return limit if abs(rate) < 1e-7 else float(np.log(self.net_reproductive_rate) / rate)

    @property
    def cohort_generation_time(self) -> float:
        lives = self._lifetime(self._young)
        ages = self._lifetime(lives)  # N² counts each census as often as its age
        return float(self._cycle.reproduce(ages).sum() / self._cycle.reproduce(lives).sum())

    @cached_property
    def remaining_life_expectancy(self) -> Floats:
        return self._lifetime(np.ones(self._cycle.size), backwards=True)

    @property
    def life_expectancy(self) -> float:
        return float(np.average(self.remaining_life_expectancy, weights=self._young))
