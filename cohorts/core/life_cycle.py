"""What `demography` needs of a model: next year = (survival + fertility) @ this year.

A model with density dependence is linear once its environment is held fixed.
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cohorts.core.errors import ParameterError, warn
from cohorts.core.results import Labelled

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import NDArray

    from cohorts.core.state import Floats, State, Value

# Why an event cannot be part of a life cycle.
STOCKED = (
    "its event adds individuals, as stocking does, and those are nobody's young. For the growth of "
    "the wild population, pass a class without the event. For its numbers, use cohorts.simulate."
)
NOT_PER_HEAD = (
    "its event does more than leave a share of each class, so it is no part of a life cycle. Pass "
    "a class without the event, or use cohorts.simulate."
)


def needs_initial(why: str, example: str) -> str:
    return (
        f"{why}, so it has no one growth rate. Say what to hold fixed, as in {example} or "
        "initial=cohorts.equilibrium(model)."
    )


def warn_of_unmet_quota(shortfall: float, fleet: str = "") -> None:
    if shortfall > 0:
        quota = f"The quota of {fleet}" if fleet else "harvest_quota"
        rate, other = ("F", "mortality") if fleet else ("harvest rate", "harvest_rate")
        warn(
            f"{quota} cannot be met from the population that is held: {shortfall:.4g} is "
            f"missing. The result is that of the highest {rate}. Pass a greater "
            f"population as initial, or use a {other}.",
            topic="quota",
        )


class Schedule(NamedTuple):
    """The life of the average newborn where births are continuous, in short classes of age."""

    ages: Floats  # years, at the middle of each
    lived: Floats  # years, in each
    born: Floats  # young, in each
    maturity: tuple[float, float] | None = None  # the chance of living to breed, and the mean age


class LifeCycle:
    """The two matrices as products with a vector, since they may be too large to write down.

    `backwards` asks for the transpose: the worth next year of what each class gives rise to.
    """

    size: int
    small = True  # whether the matrices may be formed unasked
    time_step = 1.0  # years from one census to the next
    births_apart = True  # if not, `survive` is the whole matrix and `reproduce` gives nothing
    lacks_survival = False  # a sign that a whole matrix was given as fertility by mistake
    held = False  # whether it depends on an environment, which is held fixed
    # Those of demography's numbers that a yearly census would blur, as it does continuous births.
    from_birth: Mapping[str, float] = MappingProxyType({})

    # The greatest eigenvalue of survival, where `accumulate` solves it directly; else None.
    persistence: float | None = None

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        raise NotImplementedError

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        return np.zeros(self.size)

    def project(self, vector: Floats, backwards: bool = False) -> Floats:
        """Survivors and young together."""
        return self.survive(vector, backwards) + self.reproduce(vector, backwards)

    def accumulate(self, vector: Floats, growth: float, backwards: bool = False) -> Floats:
        """(growth - survival)^-1 @ vector. Needed only where `persistence` is given."""
        raise NotImplementedError

    def matrices(self) -> tuple[Floats, Floats]:
        """Survival and fertility."""
        units = np.eye(self.size)
        survival, fertility = (
            [part(unit) for unit in units] for part in (self.survive, self.reproduce)
        )
        return np.transpose(survival), np.transpose(fertility)

    def leading_to(self, classes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The given classes, and all from which a survivor can reach one of them."""
        while (more := ~classes & (self.survive(classes.astype(float), backwards=True) > 0)).any():
            classes = classes | more
        return classes

    def starting_numbers(self, initial: State | xr.Dataset) -> Floats:
        """A start, or the last census of a result, as a vector over the classes."""
        raise NotImplementedError

    def schedule(self) -> Schedule | None:
        """With continuous births, what a life table is made from in place of the matrices."""
        return None

    def maturity(
        self, chances: Callable[[dict[str, Value]], Floats] | None
    ) -> tuple[float, float] | None:
        """The chance and mean age of a first breeding, if the classes are too coarse to tell.

        `chances` gives that of breeding, for individuals whose states it is handed by name.
        """
        return None

    def coords(self) -> dict[str, Labelled]:
        raise NotImplementedError

    def matrix_coords(self, dim: str) -> dict[str, Labelled]:
        """Labels for the rows or the columns of the matrices, along `dim`."""
        raise NotImplementedError

    def entry_coords(self) -> dict[str, Labelled]:
        return self.matrix_coords("origin") | self.matrix_coords("destination")

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        """Labels `vectors`, whose last axis runs over the classes."""
        raise NotImplementedError

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        """The growth rate's derivative by each continuous parameter."""
        return {}

    def decomposition(
        self, stable: Floats, value: Floats, variables: Sequence[str]
    ) -> dict[str, Labelled]:
        """The growth rate's derivative by each variable, through each vital rate at each size."""
        raise ParameterError("This model has no vital rates to tell apart: see kernel_elasticity.")

    def check_mesh(self, stable: Floats, value: Floats) -> float | None:
        """Warn if the mesh is too narrow or coarse. Returns the loss over any edges."""
        return None


def step_unit(time_step: float) -> str:
    """The unit of a `time` that counts censuses, such as "0.5 year"."""
    return "year" if time_step == 1 else f"{time_step:.6g} year"


def per_step(text: str, time_step: float) -> str:
    """A meaning that was worded for yearly censuses."""
    if time_step == 1:
        return text
    for yearly, stepwise in [
        ("in a year", f"in {step_unit(time_step)}"),
        ("in the year", "in the step"),
        ("this year", "at this census"),
        ("next year", "at the next census"),
        ("aged one year or more", "at the census"),
        ("reached age 1", "were first counted"),
    ]:
        text = text.replace(yearly, stepwise)
    return text
