"""Yield against fishing mortality in the long run, and the points that managers steer by."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar

from cohorts.core.errors import ParameterError, SimulationError, collected_warnings, warn
from cohorts.core.model import Model
from cohorts.core.provenance import provenance
from cohorts.core.results import labelled, product_unit
from cohorts.core.run import Method
from cohorts.core.state import Floats, State
from cohorts.families.cohort_model import CohortModel
from cohorts.families.harvest import MORTALITY, Harvested
from cohorts.families.stage_model import StageModel
from cohorts.studies.fisheries.stocks import fished, is_linear, is_pulse, one_year_class, spawn
from cohorts.studies.requests import checked_method, require_no_event
from cohorts.studies.steady.equilibrium import equilibrium
from cohorts.studies.studying import Studying
from cohorts.studies.watching import progress_bar

_MORTALITIES = np.geomspace(0.02, 5, 25)  # at the last, under 1% of the fully selected survive
_FEWEST = 12  # points on a curve that a collapse cuts short
_HALVINGS = 4  # towards the collapse, at least
_SMALL = 1e-4  # F, for the slope at 0
_GONE = 1e-9  # of the unfished recruits

_MEANINGS = {
    "msy": "maximum sustainable yield, per year",
    "f_msy": "fishing mortality that gives it",
    "biomass_msy": "stock that is left at it",
    "f_max": "fishing mortality at which yield per recruit peaks",
    "f_01": "fishing mortality at which yield per recruit has a tenth of its first slope",
    "equilibrium_yield": "yield per year",
    "yield_per_recruit": "yield per recruit",
    "spawning_potential": "births per recruit, as a share of the unfished stock's",
    "stock": "stock at the census",
    "stable": "whether small disturbances die away",
}


def reference_points(
    model: Model,
    *,
    initial: State | xr.Dataset | None = None,
    method: Method | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """`msy`, `f_msy`, `biomass_msy`, `f_max` and `f_01`, and the curves over `harvest_mortality`.

    Each point of a curve is an `equilibrium` under the model's own size limits and selectivity, and
    the first is sought from `initial`. Fishing lasts all season, unless the model has a
    `harvest_rate` or a `harvest_quota`: then it is a pulse that takes 1 - exp(-F). A model without
    density dependence has only what is per recruit. A point that does not exist is NaN.
    """
    require_no_event(model, "reference_points")
    if not isinstance(model, Harvested) or isinstance(model, StageModel):
        raise ParameterError(
            f"reference_points needs an equilibrium or recruits, and {type(model).__name__} has "
            f"neither. Sweep over {MORTALITY}, and average the catch."
        )
    method = checked_method(model, method)
    with Studying([MORTALITY]), progress_bar(2 * len(_MORTALITIES), "point", progress) as bar:
        curves = _Curves(model, method, initial, bar.update)
        found = curves.sustainable() if not curves.linear else {}
        found |= curves.per_recruit()
        result = curves.labelled(found)
    for message in dict.fromkeys(curves.messages):
        warn(message)
    harvest = "a yearly pulse" if is_pulse(model) else "all through the season"
    attributes = {"layout": "reference_points", "harvest": harvest}
    return result.assign_attrs(provenance(model, method) | attributes | curves.collapse)


class _Curves:
    def __init__(
        self, model: Harvested, method: Method, initial: Any, count: Callable[[], Any]
    ) -> None:
        self._model, self._method, self._initial, self._count = model, method, initial, count
        self.linear = is_linear(fished(model, 0.0), method)
        self._stocks: dict[float, xr.Dataset] = {}
        self._warnings: dict[float, list[str]] = {}
        unfished = self._at(0.0)
        self.messages, self.collapse = self._warnings[0.0], dict[str, float]()
        self._catch = "catch_biomass" if "catch_biomass" in unfished else "catch_number"
        self._stock = "total_biomass" if "total_biomass" in unfished else "abundance"
        self._species = [{"species": x} for x in np.atleast_1d(unfished.get("species", []))] or [{}]
        self._grid = self._until_collapse()
        self._require_a_catch()

    def _at(self, mortality: float) -> xr.Dataset:
        if mortality not in self._stocks:
            model = fished(self._model, mortality)
            nearest = min(self._stocks, key=lambda known: abs(known - mortality), default=None)
            start = self._initial if nearest is None else self._stocks[nearest]
            with collected_warnings() as self._warnings[mortality]:
                if self.linear:
                    stock = one_year_class(model, self._method)
                else:
                    stock = equilibrium(model, initial=start, method=self._method)
            self._count()
            if mortality and stock.recruits.sum() < _GONE * self._at(0.0).recruits.sum():
                raise SimulationError("The stock dies out.")
            self._stocks[mortality] = stock
        return self._stocks[mortality]

    def _persists(self, mortality: float) -> bool:
        try:
            self._at(mortality)
        except SimulationError:
            return False
        return True

    def _until_collapse(self) -> Floats:
        lost = next((float(f) for f in _MORTALITIES if not self._persists(float(f))), None)
        if lost is None:
            return np.array(sorted(self._stocks))
        for halving in range(30):
            if halving >= _HALVINGS and lost - max(self._stocks) < lost / _FEWEST:
                break
            middle = (max(self._stocks) + lost) / 2
            lost = lost if self._persists(middle) else middle
        if len(self._stocks) < _FEWEST:
            for mortality in np.linspace(0, max(self._stocks), _FEWEST):
                self._persists(float(mortality))
        self.collapse = {"no_equilibrium_found_at": lost}
        return np.array(sorted(self._stocks))

    def _peak(self, height: Callable[[float], float], first: bool = False) -> float:
        """The highest or the `first`. NaN if that is at the curve's end."""
        heights = np.array([height(f) for f in self._grid])
        falls = np.flatnonzero(np.diff(heights) < -1e-9 * abs(heights[:-1]))
        best = int(falls[0] if first and len(falls) else np.nanargmax(heights))
        if best not in falls:
            return np.nan
        ends = float(self._grid[max(best - 1, 0)]), float(self._grid[best + 1])
        # A flat peak is known to the root of the heights' error, which a season makes 1e-8.
        precision = 1e-4 if isinstance(self._model, CohortModel) and not self.linear else 1e-6
        search = minimize_scalar(
            lambda f: -height(f), bounds=ends, options={"xatol": precision * ends[1]}
        )
        return float(search.x)

    def _no_peak(self, curve: str, point: str) -> None:
        end = "beyond which no equilibrium was found" if self.collapse else "the highest tried"
        self.messages.append(
            f"{curve} has no peak: it still rises at F = {self._grid[-1]:.3g}, {end}. So {point} "
            "is NaN."
        )

    def sustainable(self) -> dict[str, Any]:
        best = self._peak(lambda f: float(self._at(f)[self._catch].sum()))
        unstable = [f"{f:.3g}" for f in self._grid if self._is_unstable(f)]
        if np.isnan(best):
            self._no_peak("The yield", "msy")
        if unstable:
            among = " That includes f_msy." * bool(best > 0 and self._is_unstable(best))
            self.messages.append(
                f"The equilibrium is not stable at {len(unstable)} of {len(self._grid)} values of "
                f"F, from {unstable[0]} to {unstable[-1]}.{among} There the stock's mean yield may "
                "differ from the curve's: simulate it."
            )
        if np.isnan(best):
            return {}
        stock = self._at(best)
        self.messages += self._warnings[best]
        return {"msy": stock[self._catch].sum(), "f_msy": best, "biomass_msy": stock[self._stock]}

    def _is_unstable(self, mortality: float) -> bool:
        return not self._at(mortality).get("stable", True)

    def _require_a_catch(self) -> None:
        if not any(self._at(f)[self._catch].sum() > 0 for f in self._grid):
            raise ParameterError(
                "Nothing is caught at any fishing mortality. Check the size limits and the "
                "selectivity against the sizes that the model reaches."
            )

    def per_recruit(self) -> dict[str, Any]:
        points = np.array([self._per_recruit_of(species) for species in self._species])
        return dict(zip(["f_max", "f_01"], points.T, strict=True))

    def _per_recruit_of(self, species: dict[str, Any]) -> tuple[float, float]:
        def height(mortality: float) -> float:
            stock = self._at(mortality).sel(species)
            return float(stock[self._catch] / stock.recruits.where(stock.recruits > 0))

        small = _SMALL * min(self._grid[-1], 1)
        slope = (4 * height(small) - height(2 * small)) / (2 * small)
        if not slope > 0:  # this species is not fished
            return np.nan, np.nan
        # Close to a collapse the few recruits may grow so well that the curve rises again.
        points = self._peak(height, True), self._peak(lambda f: height(f) - 0.1 * slope * f, True)
        if np.isnan(points[0]):
            whose = "".join(f" of {name}" for name in species.values())
            missing = "f_max" if points[1] > 0 else "f_01, like f_max,"
            self._no_peak(f"The yield per recruit{whose}", missing)
        return points

    def labelled(self, points: dict[str, Any]) -> xr.Dataset:
        mortalities = np.union1d(self._grid, [points.get("f_msy", 0.0)])
        stocks = [self._at(f) for f in mortalities]
        own = stocks[0].recruits.dims
        catch, recruits, births, stock = (
            np.array([x[name].values for x in stocks])
            for name in (self._catch, "recruits", "births", self._stock)
        )
        if not self.linear:
            model = fished(self._model, 0.0)
            births = np.array([spawn(model, self._method, stocks[0], x) for x in stocks])
        recruits = np.where(recruits > 0, recruits, np.nan)
        potential = births / recruits / (births / recruits)[0]
        if not (abs(potential - 1) > 1e-6).any():
            potential = potential * np.nan
            self.messages.append(
                "Fishing leaves the births per recruit as they are, so spawning_potential is NaN. "
                "Let density act on the survival of the young, and not on fecundity."
            )
        unit = stocks[0][self._catch].attrs["units"]
        mass = unit.removesuffix(product_unit("@", stocks[0].recruits.attrs["units"])[1:]) or "1"
        curve, shape = (MORTALITY, *own), catch.shape[1:]
        found: dict[str, Any] = {
            "msy": ((), points.get("msy", np.nan), unit),
            "f_msy": ((), points.get("f_msy", np.nan), "1/year"),
            "biomass_msy": (own, points.get("biomass_msy", np.full(shape, np.nan)), unit),
            "f_max": (own, points["f_max"].reshape(shape), "1/year"),
            "f_01": (own, points["f_01"].reshape(shape), "1/year"),
            "yield_per_recruit": (curve, catch / recruits, mass if "mass" in self._catch else ""),
            "spawning_potential": (curve, potential, ""),
        }
        if not self.linear:
            found["equilibrium_yield"] = curve, catch, unit
            found["stock"] = curve, stock, unit
        if all("stable" in x for x in stocks):  # or else equilibrium has said why not
            found["stable"] = MORTALITY, [bool(x.stable) for x in stocks], ""
        coords = {MORTALITY: labelled(MORTALITY, mortalities, "1/year", "fishing mortality F")}
        return xr.Dataset(
            {
                name: labelled(dims, np.asarray(values), unit, _MEANINGS[name])
                for name, (dims, values, unit) in found.items()
            },
            coords | {dim: stocks[0][dim].variable for dim in map(str, own)},
        )
