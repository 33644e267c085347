"""A run of stages: gives the compiled cycle its arrays, labels them, and explains a failure."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast

import numba
import numpy as np
import xarray as xr

from cohorts.core import memory
from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.results import labelled, time_axis
from cohorts.core.run import Pace, Request
from cohorts.core.state import Floats
from cohorts.engines.stages import years
from cohorts.engines.stages.model import StageModel, Stages
from cohorts.engines.stages.start import starting_point
from cohorts.numerics.compiling import entry_point, new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import new_stepper, signatures

# The loosest power of ten that keeps every node of the reference webs within 1e-4 for three years.
DEFAULT_RTOL = 1e-6

_COPIES = 3  # of the biomass history: itself, its rate of change, and one while it is summed


class StageRun:
    def __init__(self, model: StageModel, request: Request) -> None:
        self._model, self._request = model, request
        self._rtol = request.rtol or DEFAULT_RTOL
        nodes = model._nodes()
        self._names, count = nodes.names, len(nodes.names)
        biomass, empty_since = starting_point(request, nodes.names, model.extinction_threshold)
        samples = request.years * request.samples_per_year + 1
        if shortage := memory.shortage(8 * samples * (_COPIES * count + 10)):
            raise ParameterError(
                f"A result with {samples:,} times and {count} nodes needs {shortage}. Ask for "
                "fewer years or samples_per_year, or run in parts with initial=."
            )

        plan = new_record(years.PLAN)
        plan.season_length, plan.threshold = model.season_length, model.extinction_threshold
        plan.year, plan.last_year = request.first_year, request.first_year + request.years
        plan.samples_per_year = request.samples_per_year
        plan.max_steps = cast(Stages, request.method).max_steps
        living = new_record(years.LIVING)
        living.changed = True
        self._community = years.Community(
            plan,
            years.System(living, np.zeros(count, np.intp), nodes.constants),
            _entries(nodes.transfer),
            biomass,
            empty_since,
            empty_at_census=empty_since.copy(),
            biomass_history=np.zeros((samples, count)),
            change_history=np.zeros((samples, count)),
        )
        self._stepper = new_stepper(whole_blocks(count), self._rtol)
        # The error stays relative all the way down to the threshold, where it decides who lives.
        self._stepper.relative[:] = self._rtol
        self._stepper.absolute[:] = max(self._rtol * model.extinction_threshold, 1e-305)

        types = numba.typeof(self._community), numba.typeof(self._stepper)
        self._advance, self._kernel = _compiled(nodes.kernel, *types)
        self._pace = Pace()

    @property
    def years_done(self) -> int:
        return int(self._community.plan.year) - self._request.first_year

    def advance(self) -> None:
        status = self._pace(partial(self._advance, self._kernel, self._community, self._stepper))
        if status != years.PAUSED:
            raise SimulationError(self._failure(status))

    def result(self) -> xr.Dataset:
        c, request, declared = self._community, self._request, self._model._declared
        if c.plan.samples == 0:  # stopped before the first census
            self._advance(self._kernel, c, self._stepper, 0)
        times = time_axis(request.first_year, self.years_done, request.samples_per_year)
        biomass, change = c.biomass_history[: times.size], c.change_history[: times.size]
        unit, table = declared["extinction_threshold"].unit, ("time", "node")
        rate_unit = f"{unit or 1}/{declared['season_length'].unit or '(time unit)'}"
        emptied = "time since which the node has been empty; NaN if it is alive at the end"
        variables = {
            "time": times,
            "node": labelled("node", list(self._names), "", "name of the node"),
            "total_biomass": labelled("time", biomass.sum(axis=1), unit, "total biomass"),
            "biomass": labelled(table, biomass, unit, "biomass"),
            "biomass_change": labelled(table, change, rate_unit, "rate of change of biomass"),
            "extinction_time": labelled("node", c.empty_at_census.copy(), "year", emptied),
        }
        result = self._model._result(variables)
        result.attrs |= {"census": "at the season's end, before the transfer", "rtol": self._rtol}
        return result

    def _failure(self, status: int) -> str:
        """Where the run broke down, and what to try."""
        c, s, count = self._community, self._stepper, self._community.system.living.count
        broken = ~np.isfinite(s.slopes[0, :count])
        if broken.any():
            place = np.argmax(broken)
        elif np.isfinite(s.error[:count]).all():
            place = np.argmax(s.error[:count])
        else:  # a trial step overflowed, and that has spread to every node
            place = np.argmax(np.abs(s.slopes[0, :count]) / s.y[:count])
        node = f"the biomass of {self._names[c.system.nodes[place]]!r} (at {s.y[place]:.4g})"
        when = f"In year {c.plan.year}, {s.now.time:.6g} into the season of {s.now.end:g}"
        if status == years.TOO_MANY_STEPS:
            return (
                f"{when}, the run gave up after {c.plan.max_steps:,} steps, held back by {node}. "
                "Look for an extremely fast rate. Or try a looser rtol, or "
                "method=Stages(max_steps=...)."
            )
        problem = "has a rate that is NaN or infinite" if broken.any() else "changes too fast"
        return f"{when}, {node} {problem}. Look for a parameter or a start that is far too large."


def _entries(matrix: Floats) -> years.Transfer:
    nothing_moves = np.array_equal(matrix, np.eye(len(matrix)))
    to, origin = (np.array(index) for index in np.nonzero(matrix * (not nothing_moves)))
    return years.Transfer(to, origin, matrix[to, origin], np.zeros(len(matrix)))


@cache
def _compiled(
    kernel: Callable[..., None], community: Any, stepper: Any
) -> tuple[Callable[..., int], Callable[..., None]]:
    """The cycle is handed its kernel as a typed function, so that both come from the disk cache."""
    rates, cycle = signatures(community, stepper)
    return (
        entry_point(years.advance, cycle, "the engine of stages"),
        entry_point(kernel, rates, "the flows between nodes"),
    )
