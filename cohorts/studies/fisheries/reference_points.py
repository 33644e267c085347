"""Yield against fishing mortality in the long run, and the points that managers steer by."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar

from cohorts.core.datasets import dataset
from cohorts.core.errors import (
    DiesOut,
    NotComputed,
    ParameterError,
    SimulationError,
    Unsupported,
    collected_warnings,
    warn,
)
from cohorts.core.model import Model, default_start, spec
from cohorts.core.progress import Progress, watched
from cohorts.core.results import labelled, product_unit
from cohorts.core.run import Method, Request
from cohorts.core.state import Floats, State
from cohorts.families.harvest import MORTALITY
from cohorts.numerics.differences import parabola_weights
from cohorts.studies.fisheries.stocks import fished, is_pulse, one_year_class, spawn
from cohorts.studies.requests import checked_run, study
from cohorts.studies.steady.branches import Branch
from cohorts.studies.steady.equilibrium import census_of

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


@study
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
    # A linear model needs no start, and may have none.
    request = checked_run(model, 1, State() if initial is None else initial, method)[0]
    curves = _Curves(model, request, fresh=initial is None)
    with watched(progress, curves.so_far, [MORTALITY]) as done:
        done.begin(2 * len(_MORTALITIES), "point")
        curves.draw(done)
        found = curves.sustainable() if not curves.linear else {}
        result = curves.labelled(found | curves.per_recruit())
    for message in dict.fromkeys(curves.messages):
        warn(message)
    return result


class _Curves:
    """They are `fresh` if the search for the first equilibrium begins at the model's own start."""

    def __init__(self, model: Model, request: Request, fresh: bool) -> None:
        self._model, self._request, self._fresh = model, request, fresh
        self._stocks: dict[float, xr.Dataset] = {}
        self._warnings: dict[float, list[str]] = {}
        self.linear = True
        self._collapse: float | None = None

    def draw(self, progress: Progress) -> None:
        """Find the stock at each fishing mortality of the grid, until it collapses."""
        self._progress = progress
        try:
            unfished = self._at(0.0)
        except Unsupported:
            start = (
                default_start(fished(self._model, 0.0)) if self._fresh else self._request.initial
            )
            request = dataclasses.replace(self._request, initial=start)
            self.linear, self._branch = False, Branch(partial(fished, self._model), request)
            unfished = self._at(0.0)
        self.messages = self._warnings[0.0]
        self._catch = "catch_biomass" if "catch_biomass" in unfished else "catch_number"
        self._stock = "total_biomass" if "total_biomass" in unfished else "abundance"
        self._species = [{"species": x} for x in np.atleast_1d(unfished.get("species", []))] or [{}]
        self._until_collapse()
        self._grid = np.array(sorted(self._stocks))
        self._require_a_catch()

    def so_far(self) -> xr.Dataset | None:
        """The curves as far as they go, without their peaks."""
        if len(self._stocks) < 2:
            return None
        self._grid = np.array(sorted(self._stocks))
        return self.labelled({}, stability=False)

    def _at(self, mortality: float) -> xr.Dataset:
        if mortality not in self._stocks:
            with collected_warnings() as self._warnings[mortality]:
                if self.linear:
                    stock = one_year_class(fished(self._model, mortality), self._request)
                else:
                    self._branch.at(mortality).check()
                    stock = census_of(self._branch.at(mortality), self._request.method)
            self._progress.count()
            if mortality and stock.recruits.sum() < _GONE * self._at(0.0).recruits.sum():
                raise DiesOut
            self._stocks[mortality] = stock
        return self._stocks[mortality]

    def _is_stable(self, mortality: float) -> bool | None:
        """None if that is not known."""
        if self.linear:
            return None
        try:
            return bool(self._branch.stability_at(mortality).leading_exponents()[0].real < 0)
        except NotComputed as reason:
            self.messages.append(f"Stability was not computed, since {reason}. Simulate the stock.")
            return None

    def _persists(self, mortality: float) -> bool:
        try:
            self._at(mortality)
        except SimulationError:
            return False
        return True

    def _until_collapse(self) -> None:
        lost = next((float(f) for f in _MORTALITIES if not self._persists(float(f))), None)
        if lost is None:
            return
        for halving in range(30):
            if halving >= _HALVINGS and lost - max(self._stocks) < lost / _FEWEST:
                break
            middle = (max(self._stocks) + lost) / 2
            lost = lost if self._persists(middle) else middle
        if len(self._stocks) < _FEWEST:
            for mortality in np.linspace(0, max(self._stocks), _FEWEST):
                self._persists(float(mortality))
        self._collapse = lost

    def _peak(self, height: Callable[[float], float], first: bool = False) -> float:
        """The highest or the `first`. NaN if that is at the curve's end."""
        heights = np.array([height(f) for f in self._grid])
        falls = np.flatnonzero(np.diff(heights) < -1e-9 * abs(heights[:-1]))
        best = int(falls[0] if first and len(falls) else np.nanargmax(heights))
        if best not in falls:
            return np.nan
        ends = float(self._grid[max(best - 1, 0)]), float(self._grid[best + 1])
        # A flat peak is known to the root of the heights' error, which a season makes 1e-8.
        precision = 1e-4 if spec(self._model).has_season and not self.linear else 1e-6
        search = minimize_scalar(
            lambda f: -height(f), bounds=ends, options={"xatol": precision * ends[1]}
        )
        return float(search.x)

    def _no_peak(self, curve: str, point: str) -> None:
        end = "beyond which no equilibrium was found" if self._collapse else "the highest tried"
        self.messages.append(
            f"{curve} has no peak: it still rises at F = {self._grid[-1]:.3g}, {end}. So {point} "
            "is NaN."
        )

    def sustainable(self) -> dict[str, Any]:
        best = self._peak(lambda f: float(self._at(f)[self._catch].sum()))
        unstable = [f"{f:.3g}" for f in self._grid if self._is_stable(f) is False]
        if np.isnan(best):
            self._no_peak("The yield", "msy")
        if unstable:
            among = " That includes f_msy." * bool(best > 0 and self._is_stable(best) is False)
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
        slope = parabola_weights(small * np.array([1, 2]))[0] @ [height(small), height(2 * small)]
        if not slope > 0:  # this species is not fished
            return np.nan, np.nan
        # Close to a collapse the few recruits may grow so well that the curve rises again.
        points = self._peak(height, True), self._peak(lambda f: height(f) - 0.1 * slope * f, True)
        if np.isnan(points[0]):
            whose = "".join(f" of {name}" for name in species.values())
            missing = "f_max" if points[1] > 0 else "f_01, like f_max,"
            self._no_peak(f"The yield per recruit{whose}", missing)
        return points

    def labelled(self, points: dict[str, Any], stability: bool = True) -> xr.Dataset:
        mortalities = np.union1d(self._grid, [points.get("f_msy", 0.0)])
        stocks = [self._at(f) for f in mortalities]
        own = stocks[0].recruits.dims
        catch, recruits, births, stock = (
            np.array([x[name].values for x in stocks])
            for name in (self._catch, "recruits", "births", self._stock)
        )
        if not self.linear:
            births = np.array([self._spawn(f) for f in mortalities])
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
        unknown = np.full(shape, np.nan)
        found: dict[str, Any] = {
            "msy": ((), points.get("msy", np.nan), unit),
            "f_msy": ((), points.get("f_msy", np.nan), "1/year"),
            "biomass_msy": (own, points.get("biomass_msy", unknown), unit),
            "f_max": (own, points.get("f_max", unknown).reshape(shape), "1/year"),
            "f_01": (own, points.get("f_01", unknown).reshape(shape), "1/year"),
            "yield_per_recruit": (curve, catch / recruits, mass if "mass" in self._catch else ""),
            "spawning_potential": (curve, potential, ""),
        }
        if not self.linear:
            found["equilibrium_yield"] = curve, catch, unit
            found["stock"] = curve, stock, unit
        if stability and None not in (stable := [self._is_stable(f) for f in mortalities]):
            found["stable"] = MORTALITY, stable, ""
        coords = {MORTALITY: labelled(MORTALITY, mortalities, "1/year", "fishing mortality F")}
        return dataset(
            "reference_points",
            {
                name: labelled(dims, np.asarray(values), unit, _MEANINGS[name])
                for name, (dims, values, unit) in found.items()
            },
            coords | {dim: stocks[0][dim].variable for dim in map(str, own)},
            self._model,
            self._request.method,
            harvest="a yearly pulse" if is_pulse(self._model) else "all through the season",
            no_equilibrium_found_at=self._collapse,
        )

    def _spawn(self, mortality: float) -> Floats | float:
        """The births at the fecundities of the unfished stock.

        So it makes no difference whether density acts on fecundity or on the survival of the young.
        """
        births = self._branch.at(0.0).births_of(self._branch.at(mortality))
        return spawn(self._model, self._at(0.0), self._at(mortality)) if births is None else births
