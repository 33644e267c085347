"""Individuals that live in a population's lake, and are too rare to change it."""

from __future__ import annotations

import dataclasses

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError
from cohorts.core.results import labelled
from cohorts.core.run import Request
from cohorts.core.state import Cohorts, Floats, require_names
from cohorts.engines.moving import formulas
from cohorts.engines.moving.model import CohortModel
from cohorts.engines.moving.result import labelled_outputs
from cohorts.engines.moving.run import CohortRun
from cohorts.engines.moving.years import BIRTH_YEAR, FECUNDITY, FIRST_STATE, NUMBER

_RARITY = 1e-20  # of a probe against the extinction density, and the least survival that counts
_AT_ONCE = 12  # probes; they share their steps, so each one's kinks slow down all the others
_DAYS = 360  # moments in the season at which probes that are held still are looked at


class Probes:
    """Set free in the season that follows the census `request.initial`."""

    def __init__(self, model: CohortModel, request: Request) -> None:
        self._model, self._request = model, request
        self._number = _RARITY * model.extinction_density
        lenient = model.replace(extinction_density=_RARITY * self._number)
        self._run = CohortRun(lenient, dataclasses.replace(request, years=1))
        self._residents, self._environment = self._run.census
        self.equations = self._run.equations

    def year_of(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """For probes as [state, probe]: survival, fecundity, and states at the next census."""
        e = self.equations
        if formulas.AGE in formulas.walk([*e.cohort_rates, e.fecundity, *e.after_spawning]):
            raise ParameterError(
                "This model's rates depend on age, which a mesh over its states does not know."
            )
        count = states.shape[1]
        ends = np.zeros((FIRST_STATE + len(states), count))
        ends[FIRST_STATE:] = states
        for first in range(0, count, _AT_ONCE):
            batch = np.arange(first, min(first + _AT_ONCE, count))
            before_all = self._residents[BIRTH_YEAR].min() - count  # birth years tell them apart
            probes = self._table(states[:, batch], before_all + batch)
            self._run.rewind(np.hstack([probes, self._residents]), self._environment)
            self._run.finish()
            table = self._run.census[0]
            left = table[:, table[BIRTH_YEAR] < before_all + count]
            ends[:, (left[BIRTH_YEAR] - before_all).astype(int)] = left
        return ends[NUMBER] / self._number, ends[FECUNDITY], ends[FIRST_STATE:]

    def held_still(self, individuals: Cohorts) -> xr.Dataset:
        """Their outputs through the season, with their states kept as they are."""
        model, request = self._model, self._request
        require_names("Cohorts", individuals.columns, ["number", *model._states], optional=["age"])
        for name, declared in model._states.items():
            for value in individuals.columns[name]:
                declared.range.check(f"A probe's {name}", value)
        states = np.array([individuals.columns[name] for name in model._states])
        probes = self._table(states, request.first_year - individuals.columns.get("age", 1))
        season = CohortRun(model, dataclasses.replace(request, years=1, samples_per_year=2 * _DAYS))
        season.finish()
        days = (np.arange(_DAYS) + 0.5) / _DAYS * model.season_length
        seen = []
        for day, (table, environment) in zip(days, season.samples()[1::2], strict=True):
            outputs = self._run.observe(np.hstack([probes, table]), environment, day)
            seen.append([values[: len(individuals)] for values in outputs.values()])
        dims = ("day", "probe")
        variables, coords = labelled_outputs(
            model, list(self.equations.outputs), np.array(seen).swapaxes(0, 1), dims
        )
        coords["day"] = labelled(
            "day", days, model._declared["season_length"].unit, "time in the season"
        )
        for (name, declared), values in zip(model._states.items(), states, strict=True):
            coords[name] = labelled("probe", values, declared.unit, declared.about or name)
        return xr.Dataset(variables, coords)

    def outputs_at_census(self, states: Floats) -> dict[str, Floats]:
        probes = self._table(states, self._request.first_year - 1)
        outputs = self._run.observe(np.hstack([probes, self._residents]), self._environment, 0.0)
        return {
            name: values[: states.shape[1]] for (name, part), values in outputs.items() if not part
        }

    def _table(self, states: Floats, birth_years: Floats | float) -> Floats:
        table = np.zeros((FIRST_STATE + len(states), states.shape[1]))
        table[NUMBER], table[BIRTH_YEAR], table[FIRST_STATE:] = self._number, birth_years, states
        return table
