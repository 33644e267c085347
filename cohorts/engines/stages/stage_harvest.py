"""The harvest of a run of stages: each year's pulse, and the catch as the result has it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cohorts.core.model import spec
from cohorts.core.results import Labelled, at_censuses, by_census, shared
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.engines.fishing import OF_A_QUOTA, under_quota, warn_of_shortfall
from cohorts.families.harvest import QUOTA, max_rate
from cohorts.families.stage_model import Nodes, StageModel


class StageHarvest:
    def __init__(self, model: StageModel, request: Request, nodes: int) -> None:
        self._model, self._request = model, request
        years = request.years if spec(model).harvest else 0
        self._captures = np.zeros((years, nodes))
        self.landed = np.zeros((years, nodes))  # within the season, by the compiled cycle
        self._rates, self._shortfalls = np.zeros((2, years))

    def pulse(self, model: StageModel, nodes: Nodes, biomass: Floats, years: slice) -> Floats:
        """The share of each node that is caught in these years, of which a quota has only one."""
        rate = model.harvest_rate or 0.0
        if spec(model).harvest == QUOTA:
            selected = nodes.selectivity @ biomass
            rate, self._shortfalls[years] = under_quota(
                model.harvest_quota, selected, max_rate(model)
            )
        self._rates[years], self._captures[years] = rate, rate * nodes.selectivity
        return rate * nodes.selectivity

    def variables(
        self, biomass: Floats, names: Sequence[str], unit: str, since: int
    ) -> dict[str, Labelled]:
        """The catches at each census, for the year that it ends. They are NaN within a season."""
        if not spec(self._model).harvest:
            return {}
        initial, step = self._request.initial, self._request.samples_per_year
        if isinstance(initial, xr.Dataset):
            initial = initial.sel(node=list(names))
        years = slice(since, since + (len(biomass) - 1) // step)

        def counted(name: str, by_year: Floats) -> Floats:
            return np.asarray(at_censuses(by_census(initial, name, by_year), step))

        pulses = biomass[:-1:step] * self._captures[years]
        catch = counted("catch_by_node", pulses + self.landed[years])
        found = {
            "catch_biomass": shared("catch_biomass", "time", catch.sum(axis=1), unit),
            "catch_by_node": shared("catch_biomass", ("time", "node"), catch, unit),
        }
        if spec(self._model).harvest == QUOTA:
            warn_of_shortfall(self._shortfalls[years], self._request.first_year)
            records = self._rates, self._shortfalls
            for name, by_year, own_unit in zip(OF_A_QUOTA, records, ("", unit), strict=True):
                found[name] = shared(name, "time", counted(name, by_year[years]), own_unit)
        return found
