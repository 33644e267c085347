"""A run of moving cohorts: gives the compiled cycle its arrays, and explains why it stopped."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast

import numba
import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.run import Pace, Request
from cohorts.core.state import Floats
from cohorts.engines.moving import failures, formulas, years
from cohorts.engines.moving.equations import read_equations
from cohorts.engines.moving.kernel import Kernel, System
from cohorts.engines.moving.model import CohortModel, MovingCohorts
from cohorts.engines.moving.result import labelled_history
from cohorts.engines.moving.start import starting_point
from cohorts.numerics.compiling import entry_point, generated_entry_point, new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import new_stepper, signatures

# The loosest power of ten that keeps perch's summaries within 1e-4 for ten years.
DEFAULT_RTOL = 1e-7

_COPIES = 2  # of the history, at most, while it is enlarged or labelled


class CohortRun:
    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._request = model, request
        self._method = cast(MovingCohorts, request.method)
        self._rtol = request.rtol or DEFAULT_RTOL
        self._equations = read_equations(model)
        self._kernel = Kernel(self._equations)
        newborn = np.array(formulas.evaluate(self._equations.newborn, model.parameters))
        for (name, declared), value in zip(model._states.items(), newborn, strict=True):
            declared.range.check(f"A newborn's {name}", value)
        table, environment = starting_point(model, request.initial, request.first_year, newborn)

        plan = new_record(years.PLAN)
        plan.season_length, plan.extinction_density = model.season_length, model.extinction_density
        plan.switches, plan.max_steps = len(self._equations.switches), self._method.max_steps
        plan.year, plan.last_year = request.first_year, request.first_year + request.years
        plan.samples_per_year, plan.at_census = request.samples_per_year, True
        size = new_record([("count", int), ("row", int)])
        size.count = table.shape[1]
        constants = np.array(formulas.evaluate(self._kernel.constants, model.parameters))
        quantities = model._environment | model._states
        self._population = years.Population(
            plan,
            System(size, constants, work=np.empty(0), memo=np.zeros(len(self._kernel.memo))),
            table,
            environment,
            newborn,
            negligible=np.array([quantity.negligible for quantity in quantities.values()]),
            observed=np.empty(0),
            cohort_history=np.empty((len(table) + len(self._equations.outputs), 0, 0)),
            environment_history=np.empty((len(environment), 0)),
        )
        if problem := self._make_room():
            raise ParameterError(problem)

        kernel_type, cycle_type = signatures(
            numba.typeof(self._population), numba.typeof(self._stepper)
        )
        self._advance = _compiled_cycle(cycle_type)
        self._rates = generated_entry_point(
            self._kernel.source, "kernel", kernel_type, type(model).__name__
        )
        self._pace = Pace()

    @property
    def years_done(self) -> int:
        return max(int(self._population.plan.samples) - 1, 0) // self._request.samples_per_year

    def advance(self) -> None:
        status = self._pace(partial(self._advance, self._rates, self._population, self._stepper))
        if status not in (years.PAUSED, years.TABLE_FULL):
            raise failures.explain(status, self._model, self._population, self._stepper)
        if status == years.TABLE_FULL and (problem := self._make_room()):
            raise SimulationError(f"In year {self._population.plan.year}: {problem}")

    def result(self) -> xr.Dataset:
        p = self._population
        if p.plan.samples == 0:  # stopped before the first census
            self._advance(self._rates, p, self._stepper, 1)
        samples = self.years_done * self._request.samples_per_year + 1
        return labelled_history(
            self._model,
            self._request,
            list(self._equations.outputs),
            p.cohort_history[:, :samples],
            p.environment_history[:, :samples],
        ).assign_attrs(rtol=self._rtol)

    @property
    def census(self) -> tuple[Floats, Floats]:
        """The table and the environment, while the run stands at a census."""
        p = self._population
        return p.table[:, : p.system.size.count].copy(), p.environment.copy()

    def rewind(self, table: Floats, environment: Floats) -> None:
        """Begin again from another census, without reading the model afresh."""
        plan, count = self._population.plan, table.shape[1]
        plan.year, plan.at_census, plan.samples = self._request.first_year, True, 0
        self._population.system.size.count = count
        if count >= self._population.table.shape[1] and (problem := self._make_room()):
            raise SimulationError(problem)
        self._population.table[:, :count] = table
        self._population.environment[:] = environment

    def _make_room(self) -> str | None:
        """Enlarge every array that has a place for each cohort, or say why not."""
        p, request = self._population, self._request
        count = int(p.system.size.count)
        if count > self._method.max_cohorts:
            return (
                f"There are more than {self._method.max_cohorts} cohorts. Raise extinction_density "
                "so that the old ones are removed, or pass method=MovingCohorts(max_cohorts=...)."
            )
        slots = min(whole_blocks(count + 1 + count // 4), self._method.max_cohorts + 1)
        samples = request.years * request.samples_per_year + 1
        variables = len(p.cohort_history)
        if shortage := memory.shortage(8 * _COPIES * samples * (variables * slots + 10)):
            return (
                f"A result with {samples:,} times and {slots} cohorts needs {shortage}. Ask for "
                "fewer years or samples_per_year, or run in parts with initial=."
            )
        row = whole_blocks(slots)
        self._population = p._replace(
            system=p.system._replace(work=np.zeros(len(self._kernel.work) * row)),
            table=_enlarged(p.table, (len(p.table), slots)),
            observed=np.zeros(variables * row),
            cohort_history=_enlarged(
                p.cohort_history[:, : p.plan.samples], (variables, samples, slots)
            ),
            environment_history=_enlarged(p.environment_history, (len(p.environment), samples)),
        )
        rows = len(self._equations.cohort_rates) + p.plan.switches
        fast = len(p.environment)
        self._stepper = new_stepper(whole_blocks(fast) + rows * row, self._rtol, fast)
        return None


def _enlarged(array: Floats, shape: tuple[int, ...]) -> Floats:
    larger = np.full(shape, np.nan)
    larger[tuple(slice(length) for length in array.shape)] = array
    return larger


@cache
def _compiled_cycle(signature: Any) -> Callable[..., int]:
    return entry_point(years.advance, signature, "the cohort engine")
