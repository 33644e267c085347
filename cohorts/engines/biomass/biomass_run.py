"""A run of a biomass model: the compiled cycle of cohorts, in a lake where nobody lives.

The table has one column without states, which never changes. The kernel needs its lanes for the
switches that it holds, and for the branch that the checks look at. Where a cohort model counts a
season's births, this counts its catch.
"""

from functools import partial

import numpy as np
import xarray as xr

from cohorts.compiler.kernels.life_equations import lineages_in
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.on_arrays import evaluated
from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, warn
from cohorts.core.model import Model, spec
from cohorts.core.results import (
    Labelled,
    as_declared,
    at_censuses,
    by_census,
    require_to_go_on,
    shared,
)
from cohorts.core.run import Start, after_event
from cohorts.core.state import Floats, State, Value
from cohorts.core.timetable import Day
from cohorts.engines.fishing import under_quota
from cohorts.engines.moving.breeding import Breeding
from cohorts.engines.moving.cohort_cycle import HARVEST_DUE
from cohorts.engines.moving.cohort_history import History
from cohorts.engines.moving.cohort_replicates import CohortReplicates, TakingTurns
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import environment_in
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.families.biomass_model import selectivities
from cohorts.families.harvest import max_rate
from cohorts.numerics.differences import across, stencil

# Of its `negligible`: down to there a population's error stays relative, since it may recover from
# a deep trough. A stage can start from 0, which takes shorter steps the lower this is.
_DEEPEST, _DEEPEST_OF_A_STAGE = 1e-100, 1e-20
# The way that the variables go, over that from census to census. For a sine it is π/2 at a period
# of two seasons, below which the censuses show another period. This is that of 2.7 seasons.
_ALIASED, _CENSUSES = 1.27, 200
_STIFFEST = 1e8  # exchanges between two variables in a season; rounding then hides slower changes


class _NoBreeding(Breeding):
    merge_width, _biology = None, None
    young_vary = changes_category = regroups = fills_its_nodes = False

    def __init__(self, *_: object) -> None:
        pass

    def young(self, model: Model, table: Floats) -> tuple[Floats, int]:
        return table[:, :0].copy(), 0


class BiomassRun(CohortRun):
    _breeding_kind = _NoBreeding

    def result(self) -> xr.Dataset:
        model, history = self._model, self._history()
        self._checking.warn_of_errors()
        history.warn_of_oddities({})
        self._warn_if_too_stiff()
        variables = labelled_variables(model, self.series_in(history), ("time",))
        return dataset(
            "biomass",
            variables,
            {"time": variables.pop("time")},
            census="at the season's end",
            environment=" ".join(spec(model).environment),
            summaries=" ".join(spec(model).summaries) or None,
            censuses=self._censuses(),
            rtol=self.rtol,
            longest_step=float(self._stepper.now.longest),
        )

    def series_in(self, history: History) -> dict[str, Floats]:
        found, step = {"time": history.time}, self._request.samples_per_year
        if spec(self._model).harvest:
            found["catch_biomass"] = at_censuses(history.births[::step], step)
        return found | history.of_the_quota() | history.environment | history.users_summaries()

    def _rates_at(self, variables: Floats) -> Floats:
        """[variable, state], in a season."""
        assert isinstance(self.rates, Compiled)
        given = {formulas.environment(k): x for k, x in enumerate(variables)}
        rates = evaluated(self.rates.equations.environment_rates, self._model.parameters, given)
        shaped = np.broadcast_arrays(*rates, variables[0])[:-1]
        return np.asarray(np.multiply(shaped, self._model.season_length))

    def _warn_if_too_stiff(self) -> None:
        if not isinstance(self.rates, Compiled) or self.rates.equations.follows_the_clock:
            return
        last = self.environment_history()[:-1, self.years_done]
        if self._request.seasonal or self.reads_time or not last.all():
            return
        ends, gaps = stencil(last, 1e-6 * abs(last))
        jacobian = across(self._rates_at(ends)) / gaps
        if (np.triu(jacobian * jacobian.T, 1) > _STIFFEST**2).any():
            warn(
                "Two variables exchange over 1e8 times in a season, so rounding hides their slower "
                "changes, and the result may be wrong. Make their sum one variable.",
                topic="too stiff",
            )

    def _censuses(self) -> str | None:
        """For `regime`, if the year means nothing to the model: how well they show a cycle."""
        plan, late = self._population.plan, self.environment_history()[:-1]
        late = late[:, -min(_CENSUSES, self.years_done // 2 + 1) :]
        is_yearly = plan.steered or plan.fished or self._request.forced
        if is_yearly or not isinstance(self.rates, Compiled):
            return None
        if self.rates.equations.follows_the_clock:
            return None
        speeds = abs(self._rates_at(late)).mean(axis=1)
        seen = abs(np.diff(late)).mean(axis=1) if late.shape[1] > 1 else speeds
        swings = np.ptp(late, axis=1) > self.rtol**0.5 * abs(late).max(axis=1)
        aliased = swings.any() and (speeds > _ALIASED * seen)[swings].all()
        return "too far apart" if aliased else "at arbitrary times"

    def _attend_to(self, due: int) -> None:
        if due != HARVEST_DUE:
            return super()._attend_to(due)
        model, lake, caught = self._model, self._population.lake, selectivities(self._model)
        selected = lake[:-1] * [caught.get(name, 0.0) for name in spec(model).environment]
        rate: Value = model.harvest_rate
        if self._quota is not None:
            rate, shortfall = under_quota(model.harvest_quota, selected.sum(), max_rate(model))
            self._quota[:, self.years_done] = rate, shortfall
        lake[:-1] -= rate * selected
        lake[-1] = rate * selected.sum()

    def _turn_day(self, day: Day) -> None:
        plan = self._population.plan
        year, share = int(plan.year), day.time / plan.season_length
        model = self._request.model_at(year, share, self._model)
        read = partial(self._replace_census, model=model, year=year)
        for name in self._happening(day.events):
            after_event(model, self._census(year), year, read, name, day.time)

    def _install_kernel(self) -> None:
        p, declared = self._population, spec(self._model)
        p.plan.catch_rates = 0  # which are by cohort
        p.negligible[:] = [x.negligible for x in declared.environment.values()]
        if isinstance(self.rates, Compiled):
            for own in lineages_in(tuple(self.rates.equations.environment_rates)):
                p.negligible[own] *= _DEEPEST if len(own) == 1 else _DEEPEST_OF_A_STAGE
        super()._install_kernel()

    def _start(self) -> tuple[Floats, Floats]:
        table, initial = np.zeros((FIRST_STATE, 1)), self._request.initial
        table[NUMBER] = 1.0
        catch = by_census(initial, "catch_biomass", np.zeros(0))
        return table, np.append(variables_in(self._model, initial), catch)

    def _rarest(self) -> float:
        return 0.5

    def _census(self, year: int) -> State:
        return as_state(self._model, self.census[1])

    def _replace_census(self, state: State, model: Model, year: int) -> None:
        self._population.lake[:-1] = variables_in(model, state)


class _BiomassTakingTurns(TakingTurns, BiomassRun):
    pass


class BiomassReplicates(CohortReplicates):
    _kind_of_run = _BiomassTakingTurns


def variables_in(model: Model, start: Start) -> Floats:
    kind, names = type(model).__name__, spec(model).environment
    if not isinstance(start, State):
        require_to_go_on(kind, start, names)
        return np.array([start[name].item() for name in names], dtype=float)
    if start.cohorts is not None:
        raise ParameterError(f"{kind} has no individuals. Write State({next(iter(names))}=...).")
    return environment_in(model, start)


def as_state(model: Model, variables: Floats) -> State:
    return State(None, **dict(zip(spec(model).environment, variables, strict=True)))


def labelled_variables(
    model: Model, values: dict[str, Floats], dims: tuple[str, ...]
) -> dict[str, Labelled]:
    declared = {**spec(model).environment, **spec(model).summaries}
    mass = declared[next(iter(selectivities(model)))].unit if spec(model).harvest else ""
    units = {"time": "year", "exploitation_rate": ""}
    return {
        name: as_declared(name, dims, x, declared[name])
        if name in declared
        else shared(name, dims, x, units.get(name, mass))
        for name, x in values.items()
    }
