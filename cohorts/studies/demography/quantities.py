"""The definition of each quantity that `demography` gives.

With survival P and fertility F, next year = (P + F) @ this year. λ is the dominant eigenvalue, with
the right vector u (Σu = 1) and the left vector v (v·u = 1). N = (1 - P)^-1 sums over a lifetime.
These count steps, and durations and rates are then converted to years.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from cohorts.core.errors import ParameterError, suggestion, warn
from cohorts.core.life_cycle import LifeCycle, per_step
from cohorts.core.model import Model
from cohorts.core.results import Labelled, labelled
from cohorts.core.state import Floats
from cohorts.numerics.eigenvalues import GONE
from cohorts.studies.demography.spectrum import FundamentalMatrix, Restricted, Spectrum

MATRIX = ("destination", "origin")

_NO_BIRTHS, _NO_RENEWAL = 1e-9, 1e-10  # shares so small are the eigenvectors' rounding error
_STATIONARY = 1e-6  # where ln R0 is nearer to 0, dividing it by ln λ loses too many digits

# Each quantity's unit and meaning. `Quantities` has an attribute of the same name.
NUMBERS = {
    "population_growth_rate": ("", "factor by which the population grows in a year, λ"),
    "intrinsic_rate": ("1/year", "ln λ"),
    "net_reproductive_rate": ("", "factor by which it grows in a generation, R0"),
    "generation_time": ("year", "mean age of mothers, weighed by their young's reproductive value"),
    "generation_time_r0": ("year", "time to grow by the factor R0"),
    "cohort_generation_time": ("year", "mean age at which one year's young have their own"),
    "life_expectancy": ("year", "censuses that a recruit can expect, its first included"),
}
BY_CLASS = {
    "stable_distribution": ("", "share of the population in the long run"),
    "reproductive_value": ("", "reproductive value; its mean over the population is 1"),
    "class_elasticity": ("", "elasticity of λ to all that a class contributes"),
    "remaining_life_expectancy": ("year", "censuses to expect, this one included"),
}
BY_ENTRY = {
    "kernel_sensitivity": ("", "derivative of λ by each entry of the matrix"),
    "kernel_elasticity": ("", "elasticity of λ to each entry of the matrix"),
}
BY_PARAMETER = {
    "sensitivity": ("", "derivative of λ by each parameter, in that parameter's units"),
    "elasticity": ("", "elasticity of λ to each parameter"),
}
QUANTITIES = NUMBERS | BY_CLASS | BY_ENTRY | BY_PARAMETER
# Those of a cohort model, whose classes are of age. With continuous births, life counts from birth.
OF_A_LIFE = NUMBERS | {x: BY_CLASS[x] for x in ("stable_distribution", "reproductive_value")}
OF_A_LIFE |= BY_PARAMETER | {"life_expectancy": ("year", "time that a newborn can expect to live")}


def checked_names(asked: Sequence[str], known: Collection[str], whose: str = "") -> list[str]:
    names = [asked] if isinstance(asked, str) else list(asked)
    for name in names:
        if name not in known:
            raise ParameterError(f"demography has no {name!r}{whose}. {suggestion(name, known)}")
    return names


class Undefined(Exception):
    """Why this life cycle does not have some quantity."""


def warn_of_undefined(names: Sequence[str], why: object, species: str = "") -> None:
    whose = f" for the species {species!r}" if species else ""
    warn(f"Left out {', '.join(names)}{whose}: {why}.")


@contextmanager
def unless_undefined(*names: str, species: str = "") -> Iterator[None]:
    """Warns that these quantities are left out, if computing them raises `Undefined`."""
    try:
        yield
    except Undefined as reason:
        warn_of_undefined(names, reason, species)


class Quantities:
    """A life cycle's demographic quantities, each computed when it is first asked for."""

    def __init__(self, model: Model, cycle: LifeCycle) -> None:
        self.model, self.cycle, self._spectrum = model, cycle, Spectrum(cycle)
        self.population_growth_rate = self._growth = self._spectrum.growth
        self._step, self._may_be_whole = cycle.time_step, cycle.lacks_survival

    def labelled(self, name: str) -> dict[str, Labelled]:
        if name in self.cycle.from_birth:
            return {name: labelled((), self.cycle.from_birth[name], *OF_A_LIFE[name])}
        values, (unit, about) = getattr(self, name), QUANTITIES[name]
        about = per_step(about, self._step)
        if name in BY_CLASS:
            return self.cycle.by_class(name, values, unit, about)
        if name in BY_PARAMETER and not len(values):
            return {}
        dims = () if name in NUMBERS else MATRIX if name in BY_ENTRY else ("parameter",)
        return {name: labelled(dims, values, unit, about)}

    def review(self) -> dict[str, float]:
        """Warn of what makes λ misleading. Returns attributes for the result."""
        attributes = self.mesh_review()
        if self._growth > GONE and not self._spectrum.repeated and self.periodic:
            warn(
                "The life cycle is periodic, so the population cycles around stable_distribution "
                "and does not settle on it. λ is its mean growth."
            )
        return attributes

    def mesh_review(self) -> dict[str, float]:
        try:
            loss = self.cycle.check_mesh(self.stable_distribution, self.reproductive_value)
        except Undefined:
            return {}
        return {} if loss is None else {"edge_loss": loss}

    def decomposed(self, variables: Sequence[str]) -> dict[str, Labelled]:
        try:
            vectors = self.stable_distribution, self.reproductive_value
        except Undefined as reason:
            raise ParameterError(f"λ cannot be decomposed: {reason}.") from None
        parts = self.cycle.decomposition(*vectors, variables)
        for name, part in parts.items():
            if name.endswith("elasticity"):
                part /= self._growth
        return parts

    @property
    def intrinsic_rate(self) -> float:
        if self._growth <= GONE:
            raise Undefined("everyone is gone after a few years, so λ is 0")
        return float(np.log(self._growth)) / self._step

    @cached_property
    def stable_distribution(self) -> Floats:
        if np.isfinite(self.intrinsic_rate) and self._spectrum.repeated:
            raise Undefined("separate parts of the life cycle share the growth rate λ")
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
        return self.kernel_sensitivity * self._spectrum.matrix / self._growth

    @cached_property
    def derivatives(self) -> dict[str, float]:
        return self.cycle.sensitivities(self.stable_distribution, self.reproductive_value)

    @property
    def sensitivity(self) -> Floats:
        return np.array(list(self.derivatives.values()))

    @property
    def elasticity(self) -> Floats:
        levels = np.array([self.model.parameters[name] for name in self.derivatives])
        return np.asarray(self.sensitivity * levels / self._growth)

    @cached_property
    def young(self) -> Floats:
        """The young that are born to the stable population.

        Where old animals outlast the breeders, that has no births in the end. The young are then
        those of the breeders' own stable population, as they are in every other life cycle.
        """
        self.require_births_apart()
        cycle, whole = self.cycle, self._spectrum
        of_all = cycle.reproduce(np.ones(cycle.size))
        if not of_all.any():
            raise Undefined("nobody is born")
        if whole.growth > GONE and not whole.repeated:
            young = cycle.reproduce(self.stable_distribution)
            if young.sum() > _NO_BIRTHS * of_all.sum():
                return young
        of_some = cycle.reproduce(np.random.default_rng(0).random(cycle.size))
        if np.abs(of_some / of_some.sum() - of_all / of_all.sum()).sum() < 1e-12:
            return of_all  # all mothers' young are alike
        # Post-reproductive classes are left out, since they no longer affect the others.
        kept = cycle.leading_to(cycle.reproduce(np.ones(cycle.size), backwards=True) > 0)
        breeders = Spectrum(Restricted(cycle, kept, kept))
        if breeders.growth <= GONE or breeders.repeated:
            raise Undefined("the mix of young depends on the start")
        return cycle.reproduce(breeders.stable)

    def require_births_apart(self) -> None:
        if not self.cycle.births_apart:
            raise Undefined(
                "the matrix does not tell survival from births. If you know which is which, give "
                "MatrixModel survival= and fertility= in place of matrix="
            )
        if self._may_be_whole:
            self._may_be_whole = False  # one warning is enough
            warn(
                "survival is 0 throughout, so everyone lives for one step and R0 is λ. If "
                "fertility is the whole projection matrix, write MatrixModel(matrix=...)."
            )

    @property
    def _fundamental(self) -> FundamentalMatrix:
        self.require_births_apart()
        if not self._spectrum.fundamental.mortal:
            raise Undefined("some individuals never die")
        return self._spectrum.fundamental

    def lifetime(self, vector: Floats, backwards: bool = False) -> Floats:
        return self._fundamental.times(vector, backwards)

    @cached_property
    def net_reproductive_rate(self) -> float:
        return self._fundamental.net_reproduction()

    @property
    def generation_time(self) -> float:
        self.require_births_apart()
        renewal = self.reproductive_value @ self.cycle.reproduce(self.stable_distribution)
        if renewal < _NO_RENEWAL * self._growth:
            raise Undefined("λ is only the survival of a class that no longer renews itself")
        return float(self._growth / renewal) * self._step

    @property
    def generation_time_r0(self) -> float:
        limit = self.generation_time  # of ln R0 / ln λ as both go to 0; undefined whenever this is
        per_generation = float(np.log(self.net_reproductive_rate))
        return limit if abs(per_generation) < _STATIONARY else per_generation / self.intrinsic_rate

    @property
    def cohort_generation_time(self) -> float:
        lives = self.lifetime(self.young)
        ages = self.lifetime(lives)  # N² counts each census as often as its age
        if not (births := self.cycle.reproduce(lives).sum()) > 0:
            raise Undefined("the young never breed")
        return float(self.cycle.reproduce(ages).sum() / births) * self._step

    @cached_property
    def remaining_life_expectancy(self) -> Floats:
        return self.lifetime(np.ones(self.cycle.size), backwards=True) * self._step

    @property
    def life_expectancy(self) -> float:
        return float(np.average(self.remaining_life_expectancy, weights=self.young))

    @property
    def damping_ratio(self) -> float:
        if (second := self._spectrum.second_modulus()) is None:
            raise Undefined("the eigenvalues after λ are too crowded for iteration to tell apart")
        return self._growth / second if second > GONE * self._growth else np.inf

    @property
    def periodic(self) -> bool:
        return self._spectrum.periodic
