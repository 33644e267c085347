"""A run of moving cohorts: gives the compiled cycle its arrays, and explains why it stopped."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.run import Pace, Request
from cohorts.core.state import Floats
from cohorts.engines.methods import MovingCohorts
from cohorts.engines.moving import failures, formulas, years
from cohorts.engines.moving.equations import Output, read_equations
from cohorts.engines.moving.kernel import Kernel, System
from cohorts.engines.moving.model import CohortModel
from cohorts.engines.moving.result import labelled_history
from cohorts.engines.moving.start import newborn_cohorts, starting_point
from cohorts.numerics.compiling import entry_point, generated_entry_point, new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import new_stepper, signatures

# Keeps perch's summaries within 1e-4 for ten years, which tolerances near 1e-6 do only by luck.
DEFAULT_RTOL = 1e-7

_COPIES = 2  # of the history, at most, while it is enlarged or labelled


class CohortRun:
    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._request = model, request
        self._method = (
            request.method if isinstance(request.method, MovingCohorts) else MovingCohorts()
        )
        self._rtol = request.rtol or DEFAULT_RTOL
        self.equations = read_equations(model)
        self._kernel = Kernel(self.equations)
        newborn, shares = newborn_cohorts(
            model, self.equations, request.method.parameters["offspring_nodes"]
        )
        table, environment = self._start(newborn @ shares)

        plan = new_record(years.PLAN)
        plan.season_length, plan.extinction_density = model.season_length, model.extinction_density
        plan.switches, plan.max_steps = len(self.equations.switches), self._method.max_steps
        plan.year, plan.last_year = request.first_year, request.first_year + request.years
        plan.samples_per_year, plan.at_census = request.samples_per_year, True
        size = new_record([("count", int), ("row", int)])
        size.count = table.shape[1]
        constants = np.array(formulas.evaluate(self._kernel.constants, model.parameters))
        quantities = model._environment | model._states
        self._population = years.Population(
            plan,
            System(
                size,
                constants,
                work=np.empty(0),
                memo=np.zeros(len(self._kernel.memo)),
                orders=np.empty((0, 2, 0), np.int64),
                scratch=np.empty(0),
            ),
            table,
            environment,
            newborn,
            shares,
            negligible=np.array([quantity.negligible for quantity in quantities.values()]),
            observed=np.empty(0),
            cohort_history=np.empty((len(table) + len(self.equations.outputs), 0, 0)),
            environment_history=np.empty((len(environment), 0)),
        )
        if problem := self._make_room():
            raise ParameterError(problem)

        kernel_type, cycle_type = signatures(
            numba.typeof(self._population), numba.typeof(self._stepper)
        )
        self._advance = _compiled_cycle(cycle_type)
        self._rates = generated_entry_point(
            self._kernel.source, "kernel", kernel_type, type(model).__name__, Path(__file__).parent
        )
        self._pace = Pace()

    @property
    def years_done(self) -> int:
        return max(int(self._population.plan.samples) - 1, 0) // self._request.samples_per_year

    def advance(self) -> None:
        status = self._pace(partial(self._advance, self._rates, self._population, self._stepper))
        if status in (years.DEATHS_DUE, years.BIRTHS_DUE):
            self._draw(status)
        elif status not in (years.PAUSED, years.TABLE_FULL):
            raise failures.explain(status, self._model, self._population, self._stepper)
        if status == years.TABLE_FULL and (problem := self._make_room()):
            raise SimulationError(f"In year {self._population.plan.year}: {problem}")

    def finish(self) -> None:
        while self.years_done < self._request.years:
            self.advance()

    def result(self) -> xr.Dataset:
        p = self._population
        if p.plan.samples == 0:  # stopped before the first census
            self._advance(self._rates, p, self._stepper, 1)
        samples = self.years_done * self._request.samples_per_year + 1
        return labelled_history(
            self._model,
            self._request,
            list(self.equations.outputs),
            p.cohort_history[:, :samples],
            p.environment_history[:, :samples],
        ).assign_attrs(rtol=self._rtol)

    @property
    def census(self) -> tuple[Floats, Floats]:
        """The table and the environment, while the run stands at a census."""
        p = self._population
        table = p.table[:, : p.system.size.count]
        return table[:, table[years.NUMBER] >= p.plan.extinction_density], p.environment.copy()

    def samples(self) -> list[tuple[Floats, Floats]]:
        """The table and the environment at each time recorded."""
        p = self._population
        tables = p.cohort_history[: len(p.table)].transpose(1, 0, 2)
        lakes = p.environment_history.T
        return [(t[:, np.isfinite(t[years.NUMBER])], e) for t, e in zip(tables, lakes, strict=True)]

    def rewind(self, table: Floats, environment: Floats) -> None:
        """Begin again from another census, without reading the model afresh."""
        plan, count = self._population.plan, table.shape[1]
        plan.year, plan.at_census, plan.samples = self._request.first_year, True, 0
        self._population.system.size.count = count
        crowded = count + len(self._population.newborn_shares) > self._population.table.shape[1]
        if crowded and (problem := self._make_room()):
            raise SimulationError(problem)
        self._population.table[:, :count] = table
        self._population.environment[:] = environment

    def observe(self, table: Floats, environment: Floats, day: float) -> dict[Output, Floats]:
        """Each output of these cohorts at one moment. It leaves the run in need of a `rewind`."""
        self.rewind(table, environment)
        p, count = self._population, table.shape[1]
        p.plan.day = day
        self._advance(self._rates, p, self._stepper, 1)
        p.plan.day = 0.0
        return dict(
            zip(
                self.equations.outputs,
                p.cohort_history[len(table) :, 0, :count].copy(),
                strict=True,
            )
        )

    def _start(self, newborn: Floats) -> tuple[Floats, Floats]:
        request, model = self._request, self._model
        return starting_point(
            model, request.initial, request.first_year, newborn, model.extinction_density
        )

    def _draw(self, due: int) -> None:
        raise NotImplementedError

    def _make_room(self) -> str | None:
        """Enlarge every array that has a place for each cohort, or say why not."""
        p, request = self._population, self._request
        count = int(p.system.size.count)
        if count > self._method.max_cohorts:
            return (
                f"There are more than {self._method.max_cohorts} cohorts. Raise extinction_density "
                "so that the old ones are removed, or pass method=MovingCohorts(max_cohorts=...)."
            )
        born = len(p.newborn_shares)
        slots = min(whole_blocks(count + born + count // 4), self._method.max_cohorts + born)
        samples = request.years * request.samples_per_year + 1
        variables = len(p.cohort_history)
        if shortage := memory.shortage(8 * _COPIES * samples * (variables * slots + 10)):
            return (
                f"A result with {samples:,} times and {slots} cohorts needs {shortage}. Ask for "
                "fewer years or samples_per_year, or run in parts with initial=."
            )
        row = whole_blocks(slots)
        self._population = p._replace(
            system=p.system._replace(
                work=np.zeros(len(self._kernel.work) * row),
                orders=np.zeros((len(self._kernel.windows), 2, row + 1), np.int64),
                scratch=np.zeros(3 * (row + 1)),
            ),
            table=_enlarged(p.table, (len(p.table), slots)),
            observed=np.zeros(variables * row),
            cohort_history=_enlarged(
                p.cohort_history[:, : p.plan.samples], (variables, samples, slots)
            ),
            environment_history=_enlarged(p.environment_history, (len(p.environment), samples)),
        )
        rows = len(self.equations.cohort_rates) + p.plan.switches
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
