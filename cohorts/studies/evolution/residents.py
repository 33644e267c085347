"""Letting a resident population settle, so that mutants can be tried in its habitat."""

import dataclasses
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.errors import (
    DiesOut,
    ParameterError,
    SimulationError,
    Unsupported,
    failure_text,
    listed,
    warn,
)
from cohorts.core.habitat import Habitat, UnfitTrait
from cohorts.core.model import Model, spec
from cohorts.core.parameters import true_or_false, whole_number
from cohorts.core.progress import Progress, watched
from cohorts.core.results import Labelled
from cohorts.core.run import Method, Start
from cohorts.core.state import Floats, State
from cohorts.engines import registry
from cohorts.studies.evolution.traits import MOST_YEARS, checked_traits, require_at_most
from cohorts.studies.inspecting.regimes import CYCLE, EXTINCT, FIXED, SETTLING, classified
from cohorts.studies.requests import checked_run, last_census, without_idle_options
from cohorts.studies.settling import FEWEST_YEARS
from cohorts.studies.simulate import simulate
from cohorts.studies.steady.branches import Branch

_ROUGH_RTOL = 1e-7  # on the way to the attractor
_DIES_OUT = (
    "The resident population dies out, so there is nobody to invade. Try another `initial`, or "
    "other parameters."
)


class NoEquilibrium(SimulationError):
    """Residents that were not to be simulated have no equilibrium that could be found."""


NO_EQUILIBRIUM, FAILED = "no equilibrium found", "failed"


class Resident(NamedTuple):
    """A settled resident population. Without a `habitat`, `regime` and `failure` say why."""

    regime: str
    habitat: Habitat | None = None
    failure: Exception | None = None
    # From which similar residents may start:
    census: xr.Dataset | None = None
    equilibrium: tuple[float, registry.SteadyProblem] | None = None


class Residents:
    """Finds the attractor of a model's residents, for any value of the first trait."""

    def __init__(
        self,
        model: Model,
        traits: object,
        example: str,
        *,
        species: str | None,
        years: int,
        initial: State | xr.Dataset | None,
        method: Method | None,
        rtol: float | None,
        stability: bool,
        progress: bool | None,
    ) -> None:
        years = whole_number("years", years, least=FEWEST_YEARS)
        require_at_most(MOST_YEARS, years, "years")
        request = checked_run(model, years, initial, method, rtol)[0]
        self.habitats = registry.habitats(model, dataclasses.replace(request, rtol=rtol))
        self.tried = checked_traits(self.habitats, traits, example)
        self._species, self._stability = species, true_or_false("stability", stability)
        self._own_method = method is None
        # Even if the study's own bar is asked for, only a run that takes long gets one.
        self._progress = None if progress else progress
        self._failed: dict[str, dict[str, Exception]] = {"residents": {}, "mutants": {}}
        self._begun = False

    @contextmanager
    def watched(
        self, progress: bool | None, result: Callable[[], xr.Dataset]
    ) -> Iterator[Progress]:
        """Around the study's work. Unless that ends in an error, it warns of those that failed."""
        with watched(progress, lambda: result() if self._begun else None, self.tried) as done:
            try:
                yield done
            except KeyboardInterrupt:
                self._warn_of_failures()
                raise
            self._warn_of_failures()

    def begin(self, tried: Mapping[str, Floats]) -> None:
        """Prepare for mutants with these values of each trait."""
        try:
            self.habitats.choose(tried, self._species)
        except DiesOut:
            raise DiesOut(_DIES_OUT) from None
        self._begun = True

    def at(self, value: float | None = None, near: Resident | None = None) -> Resident:
        """The residents at `value`, from the attractor `near`, or afresh if that leads nowhere."""
        resident = self._attempt(value, near or Resident(""))
        if near and not resident.habitat:
            resident = self._attempt(value, Resident(""))
        if resident.failure and resident.regime != EXTINCT and value is not None:
            self._failed["residents"][f"{value:.6g}"] = resident.failure
        return resident

    def fitness(self, habitat: Habitat, mutants: Floats, quiet: bool = False) -> Floats:
        """[fitness and error, mutant]. One that fails has NaN, and a warning unless `quiet`."""
        try:
            return np.array(habitat.fitness(mutants))
        except UnfitTrait, Unsupported:
            raise
        except Exception as failure:
            if len(mutants) > 1:
                return np.hstack([self.fitness(habitat, x[None], quiet) for x in mutants])
            if not quiet:
                traceback.clear_frames(failure.__traceback__)  # which hold the mutant's matrices
                self._failed["mutants"][" and ".join(f"{x:.6g}" for x in mutants[0])] = failure
            return np.full((2, 1), np.nan)

    def require_a_result(self, found: Floats) -> None:
        """If every mutant failed, the first one's error is the study's."""
        if np.isnan(found).all() and self._failed["mutants"]:
            raise next(iter(self._failed["mutants"].values()))

    def _warn_of_failures(self) -> None:
        for who, failed in self._failed.items():
            if failed:
                first, values = next(iter(failed)), listed([*failed], 10).replace("'", "")
                warn(
                    f"The {who} with {' and '.join(self.tried)} = {values} failed, and are NaN. "
                    f"At {first}: {failure_text(failed[first])}"
                )

    def outwards(self, values: Sequence[float | None]) -> Iterator[tuple[int, Resident]]:
        """The index and the residents of each value, upwards from the model's own and then down.

        Each starts from its neighbour's attractor.
        """
        numbers, own = np.array(values, float), self.habitats.own_values[0]
        order, middle = np.argsort(numbers).tolist(), int(abs(np.sort(numbers) - own).argmin())
        first = None
        if numbers.min() < own < numbers.max() and own not in numbers:
            first = self.at()  # the model's start suits its own value best
        near = first = first if first and first.habitat else None
        failures = {}
        for side in (order[middle:], order[:middle][::-1]):
            for k in side:
                resident = self.at(values[k], near)
                if resident.habitat:
                    near = resident
                    if k == order[middle] or not first:  # where the way down will start
                        first = resident
                elif resident.failure:
                    failures[k] = resident.failure
                if len(failures) == len(values):  # a failure says more than that some die out
                    raise min(failures.values(), key=lambda x: isinstance(x, DiesOut))
                yield k, resident
            near = first

    def labelled(
        self, layout: str, variables: dict[str, Labelled], coords: dict[str, Labelled]
    ) -> xr.Dataset:
        habitats, species = self.habitats, spec(self.habitats.model).species
        return dataset(
            layout,
            variables,
            coords,
            habitats.model,
            habitats.request.method,
            trait=" ".join(self.tried),
            years_requested=habitats.request.years,
            species=species[habitats.species] if species else None,
            status="complete",
        )

    def _attempt(self, value: float | None, near: Resident) -> Resident:
        try:
            return self._settled(value, near)
        except DiesOut:
            return Resident(EXTINCT, failure=DiesOut(_DIES_OUT))
        except NoEquilibrium as failure:
            return Resident(NO_EQUILIBRIUM, failure=failure)
        except UnfitTrait, Unsupported:
            raise
        except Exception as failure:
            return Resident(FAILED, failure=failure)

    def _settled(self, value: float | None, near: Resident) -> Resident:
        model, start = self.habitats.residents(value, near.census)
        # Where a neighbour had to be simulated, that is likely to be needed again.
        if near.census is None and (resident := self._at_equilibrium(model, start, near)):
            return resident
        census, regime, period = self._attractor(model, start)
        if again := self.habitats.reintroduced(model, census):
            census, regime, period = self._attractor(model, again)
        if regime == SETTLING:
            warn(
                f"The residents are still settling after {self.habitats.request.years} years, so "
                "fitness is an average over their way there. Pass more years.",
                topic="still settling",
            )
        if near.census is not None and regime == FIXED:
            start = self.habitats.residents(value, census)[1]
            if resident := self._at_equilibrium(model, start, near):
                return resident
        habitat = self.habitats.among(model, census, period, self._years)
        return Resident(regime, habitat, census=census)

    def _at_equilibrium(self, model: Model, start: Start, near: Resident) -> Resident | None:
        """The residents at their equilibrium, or None if they have to be simulated."""
        if not (steady := self.habitats.steady(model, start)):
            return None
        request = dataclasses.replace(self.habitats.request, initial=steady.start)
        branch = Branch(steady.model_at, request, problem_of=registry.constant_lake)
        branch.known.update([near.equilibrium] if near.equilibrium else [])
        try:
            problem = branch.at(steady.value)
            if self.habitats.can_return(problem):
                raise SimulationError("In the only equilibrium found, the absent could invade.")
        except ParameterError:  # their lake is never constant
            return None
        except DiesOut:
            raise
        except SimulationError as error:
            if near.equilibrium:  # the start has everyone, and may lead to another branch
                return self._at_equilibrium(model, start, Resident(""))
            if self._stability:
                return None
            raise NoEquilibrium(f"{error} Without stability=False they are simulated.") from None
        habitat = self.habitats.at_equilibrium(problem, self._stability)
        regime = FIXED if self._stability else "equilibrium"
        return Resident(regime, habitat, equilibrium=(steady.value, problem)) if habitat else None

    def _years(self) -> Iterator[int]:
        """The years over which fitness is averaged, with a progress bar."""
        with closing(Progress(self._progress)) as progress:
            progress.begin(self.habitats.request.years, "year")
            for year in range(self.habitats.request.years):
                yield year
                progress.count()

    def _attractor(self, model: Model, start: Start) -> tuple[xr.Dataset, str, int | None]:
        """A census on the attractor, the regime, and the period if that is whole years."""
        request = self.habitats.request
        if self._own_method:
            request = dataclasses.replace(request, method=self.habitats.suited_method())
            self.habitats.request = request
        method = without_idle_options(model, request.method)
        simulated = partial(simulate, model, method=method, progress=self._progress)
        rough = request.rtol and max(request.rtol, _ROUGH_RTOL)
        run = simulated(request.years, initial=start, rtol=rough, until_settled=True)
        (regime, period), took = classified(run), run.settled_year.item() - run.time.item(0)
        if regime == EXTINCT:
            raise DiesOut
        if not (regime in (FIXED, CYCLE) and period % 1 == 0):
            return last_census(run), regime, None
        # The transient decays geometrically, so as many years again square what is left of it.
        more = request.years if np.isnan(took) else int(took)
        run = simulated(more, initial=run, rtol=request.rtol)
        return last_census(run), regime, int(period)
