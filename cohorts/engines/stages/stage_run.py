"""A run of stages: gives the compiled cycle its arrays, labels them, and explains a failure."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from cohorts.compiler.cache import c_address, entry_point
from cohorts.core import memory, seasons
from cohorts.core.errors import ParameterError, SimulationError
from cohorts.core.model import spec
from cohorts.core.results import labelled, time_axis
from cohorts.core.run import Request, Run, after_event, series_of
from cohorts.core.state import Floats, State
from cohorts.core.timetable import dated_events, timetable
from cohorts.engines.stages import stage_cycle
from cohorts.engines.stages.stage_harvest import StageHarvest
from cohorts.engines.stages.stage_start import (
    FIRST_TRANSFER,
    biomass_in,
    first_transfer,
    starting_point,
    without_the_scarce,
)
from cohorts.families.harvest import MORTALITY, QUOTA
from cohorts.families.methods import Stages
from cohorts.families.stage_model import Nodes, StageModel
from cohorts.numerics.compiling import new_record
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import cycle_signature, equations_signature, new_stepper

# The loosest power of ten that keeps every node of the reference webs within 1e-4 for three years.
DEFAULT_RTOL = 1e-6

_LEAST_ATOL = 1e-305  # errors are divided by it, so it must not underflow
_COPIES = 3  # of the biomass history: itself, its rate of change, and one while it is summed


class StageRun(Run[StageModel]):
    rtol: float

    def __init__(self, model: StageModel, request: Request) -> None:
        model._check_request(request)
        super().__init__(model, request)
        self._model, self.rtol = model, request.rtol or DEFAULT_RTOL
        nodes = model._nodes()
        self._names, count = nodes.names, len(nodes.names)
        biomass, empty_since = starting_point(request, nodes.names, model.extinction_threshold)
        samples = request.years * request.samples_per_year + 1
        memory.require(
            8 * samples * ((_COPIES + 2 * bool(spec(model).harvest)) * count + 10),
            f"A result with {samples:,} times and {count} nodes needs",
            "Ask for fewer years or samples_per_year, or run in parts with initial=.",
        )

        if yearly := request.seasonal.keys() - {MORTALITY, *nodes.settings}:
            raise ParameterError(
                f"{min(yearly)} can have only one value a year. Those that can vary within the "
                f"season are {', '.join(nodes.settings)} and {MORTALITY}."
            )

        # Forcing, events and quotas are Python, so the compiled cycle then returns at every census.
        self._harvest = StageHarvest(model, request, count)
        self._by_year = (
            bool(request.model_in) or spec(model).has_event or spec(model).harvest == QUOTA
        )
        plan, living = new_record(stage_cycle.PLAN), new_record(stage_cycle.LIVING)
        plan.year = plan.first_year = request.first_year
        plan.first_transfer = first_transfer(request.initial)
        plan.samples_per_year, living.seasonal = request.samples_per_year, bool(request.seasonal)
        living.fished = spec(model).harvest == MORTALITY
        clock = np.zeros(stage_cycle.FIRST_SETTING + len(nodes.settings))
        self._community = stage_cycle.Community(
            plan,
            stage_cycle.StageSystem(
                living, np.zeros(count, np.intp), nodes.constants, clock, np.zeros(count)
            ),
            np.zeros(count),
            self._harvest.landed,
            _entries(nodes.transfer),
            np.zeros(count),
            biomass,
            empty_since,
            empty_at_census=empty_since.copy(),
            biomass_history=np.zeros((samples, count)),
            change_history=np.zeros((samples, count)),
            days=np.array([np.inf]),
        )
        max_steps = cast(Stages, request.method).max_steps
        self._stepper = new_stepper(2 * whole_blocks(count), self.rtol, max_steps, clock=clock)
        self._stepper.relative[:] = self.rtol
        self._advance = entry_point(
            stage_cycle.advance,
            cycle_signature(self._community, self._stepper),
            "the engine of stages",
        )
        signature = equations_signature(self._community.system)
        self._kernel = c_address(nodes.kernel, signature, "the flows between nodes")
        self._take_up(model, nodes)
        self._count()

    def restart(self, model: StageModel, request: Request) -> bool:
        """Only from another start, which is what a search for an equilibrium asks."""
        c, earlier = self._community, self._request
        if model != self._model or request.model_in or earlier.model_in:
            return False
        if replace(request, initial=State()) != replace(earlier, initial=State()):
            return False
        self._request, self.pause = request, request.years
        c.biomass[:], c.empty_since[:] = starting_point(request, self._names, c.thresholds)
        c.biomass_history[:] = c.change_history[:] = c.landed[:] = 0.0
        c.plan.year, c.plan.first_transfer = request.first_year, first_transfer(request.initial)
        c.plan.samples, c.plan.in_season = 0, False
        self._count()
        return True

    @property
    def years_done(self) -> int:
        return self._year - self._request.first_year

    @property
    def biomass(self) -> Floats:
        """Of each node, at the census that the run has stopped at."""
        return self._community.biomass

    def advance(self) -> None:
        c = self._community
        c.plan.last_year = self._year + 1 if self._by_year else c.plan.first_year + self.pause
        status = self._pace(partial(self._advance, self._kernel, c, self._stepper))
        if not self._by_year:
            self._note_census()
        elif c.plan.year == c.plan.last_year:
            self._turn_year(self._year + 1)
        if status == stage_cycle.DAY_DUE:
            self._turn_day()
        if status == stage_cycle.NO_STEP:
            raise SimulationError(self._failure())

    def _turn_day(self) -> None:
        c, day = self._community, self._days[self._community.plan.next_day]
        year, share = int(c.plan.year), day.time / c.plan.season_length
        model = self._request.model_at(year, share, self._this_year)
        read = partial(self._replace_census, model=model, year=year)
        for name in day.events:
            after_event(model, self._census(year), year, read, name, day.time)
        c.biomass[:], c.empty_since[:] = without_the_scarce(
            c.biomass, c.empty_since, c.thresholds, year + share
        )
        c.plan.next_day += 1

    def _turn_year(self, year: int) -> None:
        """The census is taken again, after the event and with the new parameters."""
        super()._turn_year(year)
        self.retake_census()

    def retake_census(self) -> None:
        c, year = self._community, int(self._community.plan.year)
        self._adopt(self._request.model_for(year, self._this_year))
        c.biomass[:], c.empty_since[:] = without_the_scarce(
            c.biomass, c.empty_since, c.thresholds, year
        )
        c.plan.samples -= 1
        c.biomass_history[c.plan.samples] = c.change_history[c.plan.samples] = 0.0
        self._count()

    def _census(self, year: int) -> State:
        return State(biomass=self._community.biomass)

    def _replace_census(self, state: State, model: StageModel, year: int) -> None:
        self._community.biomass[:] = biomass_in(state, self._names)

    def _adopt(self, model: StageModel) -> None:
        if model is not self._this_year:
            self._take_up(model, model._nodes())

    def _take_up(self, model: StageModel, nodes: Nodes) -> None:
        c, self._this_year, self._nodes = self._community, model, nodes
        c.plan.season_length = model.season_length
        c.system.living.changed = True
        c.system.selectivity[:] = nodes.selectivity / model.season_length
        settings = [model.parameters[name] for name in nodes.settings]
        fishing = model.harvest_mortality if spec(model).harvest == MORTALITY else 0.0
        c.system.clock[stage_cycle.FISHING :] = fishing, *settings
        self._community = c.replace(
            system=c.system.replace(constants=nodes.constants), transfer=_entries(nodes.transfer)
        )
        if dated_events(model):
            self._days = timetable(model)[:-1]
            days = np.array([*(day.time for day in self._days), np.inf])
            self._community = self._community.replace(days=days)
        self.set_thresholds(model.extinction_threshold)

    def set_thresholds(self, thresholds: Floats | float) -> None:
        """At which the nodes are emptied. A search for an equilibrium lowers some."""
        self._community.thresholds[:] = thresholds
        # The error stays relative all the way down to the threshold, where it decides who lives.
        self._stepper.absolute[:] = max(self.rtol * np.min(thresholds), _LEAST_ATOL)

    def _count(self) -> None:
        """Record the census that the run is at, and set the harvest that follows it."""
        c, request = self._community, self._request
        c.plan.counted, done = False, c.plan.year - request.first_year
        years = slice(done, done + 1 if self._by_year else None)
        c.capture[:] = self._harvest.pulse(self._this_year, self._nodes, c.biomass, years)
        if request.seasonal:
            self._set_season()
        self._advance(self._kernel, c, self._stepper, 0)
        self._note_census()

    def _set_season(self) -> None:
        """Give the stepper a row for each parameter in the clock, whether or not it varies."""
        c, now = self._community, self._stepper.now
        days, *courses = self._request.season(int(c.plan.year), c.plan.season_length)
        season = np.vstack([days, np.outer(c.system.clock[1:], np.ones(len(days)))])
        for name, course in zip(self._request.seasonal, courses, strict=True):
            season[1 + [MORTALITY, *self._nodes.settings].index(name)] = course
        self._stepper, now.time, now.knot = self._stepper.replace(season=season), 0.0, 0

    def _note_census(self) -> None:
        """Note the latest complete census. The cycle itself is ahead if an event fails."""
        c = self._community
        self._year, self._empty_since = int(c.plan.year), c.empty_at_census.copy()

    def series_since(self, done: int) -> dict[str, Floats]:
        return series_of(self.result(done))

    def result(self, since: int = 0) -> xr.Dataset:
        c, request, declared = self._community, self._request, spec(self._model).parameters
        step = request.samples_per_year
        times = time_axis(request.first_year + since, self.years_done - since, step)
        rows = slice(since * step, self.years_done * step + 1)
        biomass, change = c.biomass_history[rows], c.change_history[rows]
        unit, table = declared["extinction_threshold"].unit, ("time", "node")
        rate_unit = f"{unit or 1}/{declared['season_length'].unit or '(time unit)'}"
        emptied = "time since which the node has been empty; NaN if it is alive at the end"
        variables = {
            "time": times,
            "node": labelled("node", list(self._names), "", "name of the node"),
            "total_biomass": labelled("time", biomass.sum(axis=1), unit, "total biomass"),
            "biomass": labelled(table, biomass, unit, "biomass"),
            "biomass_change": labelled(table, change, rate_unit, "rate of change of biomass"),
            "extinction_time": labelled("node", self._empty_since, "year", emptied),
        }
        variables |= self._harvest.variables(biomass, self._names, unit, since)
        result = self._model._result(variables)
        result.attrs |= {"census": "at the season's end, before the transfer", "rtol": self.rtol}
        if c.plan.first_transfer == 0:
            result.attrs[FIRST_TRANSFER] = 0
        return result

    def _failure(self) -> str:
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
        when = seasons.when(self._this_year, int(c.plan.year), float(s.now.time))
        if s.now.steps > s.now.max_steps:
            return (
                f"{when}, the run gave up after {s.now.max_steps:,} steps, held back by {node}. "
                "Look for an extremely fast rate. Or try a looser rtol, or "
                "method=Stages(max_steps=...)."
            )
        problem = "has a rate that is NaN or infinite" if broken.any() else "changes too fast"
        return f"{when}, {node} {problem}. Look for a parameter or a start that is far too large."


def _entries(matrix: Floats) -> stage_cycle.StageTransfer:
    nothing_moves = np.array_equal(matrix, np.eye(len(matrix)))
    to, origin = (np.array(index) for index in np.nonzero(matrix * (not nothing_moves)))
    return stage_cycle.StageTransfer(to, origin, matrix[to, origin], np.zeros(len(matrix)))
