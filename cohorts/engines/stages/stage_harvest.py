"""The harvest of a run of stages: each year's pulse, and the catch as the result has it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core.results import at_censuses, by_census, shared
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.fishing import quota_rate, quota_shortfall, warn_of_shortfall
from cohorts.families.harvest import QUOTA
from cohorts.families.stage_model import Nodes, StageModel


class StageHarvest:
    def __init__(self, model: StageModel, request: Request, nodes: int) -> None:
        self._model, self._request = model, request
        years = request.years * model._fished
        self._captures = np.zeros((years, nodes))
        self.landed = np.zeros((years, nodes))  # within the season, by the compiled cycle
        self._rates, self._shortfalls = np.zeros((2, years))

    def pulse(self, model: StageModel, nodes: Nodes, biomass: Floats, years: slice) -> Floats:
        """The share of each node that is caught in these years, of which a quota has only one."""
        rate = model.harvest_rate or 0.0
        if (quota := model._unless_yielded(QUOTA)) is not None:
            rate = quota_rate(quota, nodes.selectivity @ biomass)
            self._shortfalls[years] = quota_shortfall(quota, nodes.selectivity @ biomass)
        self._rates[years], self._captures[years] = rate, rate * nodes.selectivity
        return rate * nodes.selectivity

    def variables(self, biomass: Floats, names: Sequence[str], unit: str) -> dict[str, xr.Variable]:
        """At each census, for the year that it ends. They are NaN within a season."""
        if not self._model._fished:
            return {}
        initial, step = self._request.initial, self._request.samples_per_year
        if isinstance(initial, xr.Dataset):
            initial = initial.sel(node=list(names))
        years = slice((len(biomass) - 1) // step)

        def counted(name: str, by_year: Floats) -> Floats:
            return np.asarray(at_censuses(by_census(initial, name, by_year[years]), step))

        pulses = biomass[:-1:step] * self._captures[years]
        catch = counted("catch_by_node", pulses + self.landed[years])
        found = {
            "catch_biomass": shared("catch_biomass", "time", catch.sum(axis=1), unit),
            "catch_by_node": shared("catch_biomass", ("time", "node"), catch, unit),
        }
        if self._model._harvest_kind == QUOTA:
            warn_of_shortfall(self._shortfalls[years], self._request.first_year)
            for name, by_year, own_unit in [
                ("exploitation_rate", self._rates, ""),
                ("quota_shortfall", self._shortfalls, unit),
            ]:
                found[name] = shared(name, "time", counted(name, by_year), own_unit)
        return found
