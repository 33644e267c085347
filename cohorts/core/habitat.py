"""What `evolution` needs of an engine: the growth of rare mutants among a resident population."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.model import Model
from cohorts.core.run import Method, Request, Start
from cohorts.core.specification import Quantity
from cohorts.core.state import Floats, State

if TYPE_CHECKING:
    import xarray as xr

_BLOCKS = 8  # of years, whose averages are taken as independent
AT_HOME = 1e-4  # residents whose own type has a greater |fitness| are not in the supposed cycle
RETURNING = 1e-3  # of their number at the start: those who died out come back as so many

type Years = Callable[[], Iterable[int]]  # the years over which fitness is averaged, from 0


class UnfitTrait(ParameterError):
    """The trait cannot be studied at any value, so that no other resident or mutant is tried."""


@contextmanager
def unless_the_mutant_fails() -> Iterator[None]:
    """For a check of the trait. A mutant's own failure is reported when its fitness is wanted."""
    try:
        yield
    except UnfitTrait:
        raise
    except Exception:
        return


class Habitat(Protocol):
    """The environment that a resident population makes, in which rare mutants are tried."""

    averaged: bool  # whether fitness is an average over a finite time
    at_once: int  # mutants that are best tried together

    def fitness(self, mutants: Floats) -> tuple[Floats, Floats]:
        """The invasion fitness (ln growth per year) and its error, for values [mutant, trait]."""


class SteadyResidents(NamedTuple):
    """Residents whose equilibrium can be solved for, so that they need no simulation."""

    model_at: Callable[[float], Model]  # for any value of the first trait
    value: float
    start: State


class Habitats[AnyModel: Model = Model]:
    """Makes the `Habitat` of a model's residents, for any value of their first trait."""

    species = 0  # the one that mutates
    has_mesh = False

    def __init__(self, model: AnyModel, request: Request) -> None:
        self.model, self.request = model, request

    @property
    def heritable(self) -> Mapping[str, Quantity]:
        """The states that are numbers, and so could be traits, as parameters can."""
        raise NotImplementedError

    def choose(self, tried: Mapping[str, Floats], species: str | None) -> None:
        """Set the traits, each with its mutants' values. Call this before the functions below."""
        self.names, self._tried, self._checked = tuple(tried), tried, False

    @property
    def own_values(self) -> Floats:
        """The value of each trait in the model as it was given."""
        return np.array([self.model.parameters.get(name) for name in self.names], float)

    def residents(self, value: float | None, near: xr.Dataset | None) -> tuple[Model, Start]:
        """The residents' model and start. `near` is a census of similar ones to start from."""
        raise NotImplementedError

    def reintroduced(self, model: AnyModel, census: xr.Dataset) -> State | None:
        """The census with a few of each kind that the start had and it has lost. None if none is.

        A kind is a species, a stage, a category or an environment variable.
        """
        raise NotImplementedError

    def among(
        self, model: AnyModel, census: xr.Dataset, period: int | None, years: Years
    ) -> Habitat:
        """The habitat from a census on the attractor, with its `period` if that is whole years."""
        raise NotImplementedError

    def steady(self, model: AnyModel, start: Start) -> SteadyResidents | None:
        return None

    def can_return(self, problem: Any) -> bool:
        """Whether a kind that the start had is absent from this equilibrium, and could invade."""
        raise NotImplementedError

    def at_equilibrium(self, problem: Any, stability: bool) -> Habitat | None:
        """The habitat of `steady` residents. None if they are unstable and `stability` is True."""
        raise NotImplementedError

    def suited_method(self) -> Method:
        """The method for simulating the residents, if the user chose none."""
        return self.request.method


def require_neutral(at_home: float, tolerance: float = AT_HOME) -> None:
    """`at_home` is the fitness of a mutant that is just like the residents."""
    if not abs(at_home) < tolerance:
        raise SimulationError(
            f"A mutant just like the residents has a fitness of {at_home:.2g} in place of 0, so no "
            "other's can be trusted. Try more years, or a lower rtol."
        )


def averaged(gains: Floats) -> tuple[Floats, Floats]:
    """The mean of [mutant, year] and its standard error, without the first fifth of the years.

    The error is by batch means. A Hann window makes it matter little where a cycle is cut.
    """

    def mean(years: Floats) -> Floats:
        return np.asarray(np.average(years, 1, np.hanning(years.shape[1] + 2)[1:-1]))

    lost = gains.min(axis=1) == -np.inf
    late = np.where(lost[:, None], 0.0, gains[:, gains.shape[1] // 5 :])
    blocks = [mean(block) for block in np.array_split(late, _BLOCKS, axis=1)]
    return np.where(lost, -np.inf, mean(late)), np.std(blocks, axis=0, ddof=1) / math.sqrt(_BLOCKS)


def spread_of(values: Floats) -> list[float]:
    """The least, a middle and the greatest of the values, without repeats."""
    values = np.unique(values)
    return [float(x) for x in np.unique(values[[0, len(values) // 2, -1]])]
