"""Individuals that live in a population's lake, and are too rare to change it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from cohorts.compiler.tracing import formulas
from cohorts.core.errors import ParameterError
from cohorts.core.model import spec
from cohorts.core.results import as_declared, labelled
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, Floats, State
from cohorts.engines.moving.cohort_result import labelled_outputs, states_by_name
from cohorts.engines.moving.cohort_run import CohortRun
from cohorts.engines.moving.cohort_start import table_of
from cohorts.engines.moving.cohort_table import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.engines.moving.newborn import newborn_table
from cohorts.engines.moving.probed_run import ProbedRun
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import quota_fleets

_RARITY = 1e-20  # of a probe against the extinction density, and the least survival that counts
_AT_ONCE = 12  # probes; they share their steps, so each one's kinks slow down all the others
_DAYS = 360  # moments in the season at which probes that are held still are looked at


class Probes:
    """Rare cohorts, put into the season that follows the census `request.initial`."""

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._request = model, request
        self._number = _RARITY * model.extinction_density
        lenient = model.replace(extinction_density=_RARITY * self._number)
        self._run = ProbedRun(lenient, dataclasses.replace(request, years=1))
        self._residents, self._environment = self._run.census

    def year_of(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """For probes as [state, probe]: survival, fecundity, and states at the next census."""
        e = cast(Compiled, self._run.rates).equations
        selectivity = [x for (name, _), x in e.outputs.items() if name == "selectivity"]
        yearling = formulas.apply("less_equal", formulas.ONE, formulas.AGE)  # which `_table` knows
        rates = [*e.cohort_rates, *e.spawning, *selectivity]
        if formulas.AGE in formulas.walk(rates, stop=lambda x: x is yearling):
            raise ParameterError(
                "This model's rates depend on age, which a mesh over its states does not know."
            )
        count = states.shape[1]
        ends = np.zeros((FIRST_STATE + len(states), count))
        ends[FIRST_STATE:] = states
        for first in range(0, count, _AT_ONCE):
            probes = self._table(states[:, first : first + _AT_ONCE])
            left, which = self._run.advance_probes(probes, self._residents, self._environment)
            ends[:, first + which] = left
        return ends[NUMBER] / self._number, ends[FECUNDITY], ends[FIRST_STATE:]

    def held_still(self, individuals: Cohorts | Mapping[str, Cohorts]) -> xr.Dataset:
        """The individuals' outputs through the season, with their states kept as they are."""
        model, request = self._model, self._request
        probes = table_of(model, _with_ages(individuals), request.first_year, "A probe's")
        probes[NUMBER] = self._number
        season = CohortRun(model, dataclasses.replace(request, years=1, samples_per_year=2 * _DAYS))
        season.finish()
        days = (np.arange(_DAYS) + 0.5) / _DAYS * model.season_length
        if quota_fleets(model):
            self._run.fish_as(season)
        seen = []
        for day, (table, environment) in zip(days, season.samples()[1::2], strict=True):
            outputs = self._run.observe(np.hstack([probes, table]), environment, day)
            seen.append([values[: probes.shape[1]] for values in outputs.values()])
        recorded, declared = np.array(seen).swapaxes(0, 1), spec(model)
        variables, coords = labelled_outputs(model, list(outputs), recorded, ("day", "probe"))
        unit = declared.parameters["season_length"].unit
        coords["day"] = labelled("day", days, unit, "time in the season")
        for name, values in states_by_name(model, probes).items():
            coords[name] = as_declared(name, "probe", values, declared.states[name])
        if model.species:
            names = np.take(model.species, probes[SPECIES].astype(int))
            coords["species"] = labelled("probe", names, "", "species")
        return xr.Dataset(variables, coords)

    def outputs_at_census(self, states: Floats) -> dict[str, Floats]:
        probes = self._table(states)
        outputs = self._run.observe(np.hstack([probes, self._residents]), self._environment, 0.0)
        return {
            name: values[: states.shape[1]] for (name, part), values in outputs.items() if not part
        }

    def _table(self, states: Floats) -> Floats:
        """Probes in the newborn's states are in their first year, and so are not fished."""
        table = np.zeros((FIRST_STATE + len(states), states.shape[1]))
        older = ~np.isclose(states, newborn_table(self._model)[FIRST_STATE:], 1e-9, 0).all(axis=0)
        table[NUMBER], table[FIRST_STATE:] = self._number, states
        table[BIRTH_YEAR] = self._request.first_year - older
        return table


def _with_ages(probes: Any) -> Any:
    if isinstance(probes, Mapping):
        return State({name: _with_ages(own) for name, own in probes.items()}).cohorts
    return Cohorts(**{"age": 1, **probes.columns})
