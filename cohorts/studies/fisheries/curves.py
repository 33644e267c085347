"""The curves of yield and stock over fishing mortality, and the points on them."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from cohorts.core.datasets import dataset
from cohorts.core.errors import (
    DiesOut,
    NotComputed,
    ParameterError,
    SimulationError,
    collected_warnings,
    warn,
)
from cohorts.core.model import Model, spec
from cohorts.core.progress import Progress
from cohorts.core.results import labelled, product_unit
from cohorts.core.run import Request
from cohorts.core.state import Floats
from cohorts.families.harvest import MORTALITY
from cohorts.numerics.differences import parabola_weights
from cohorts.studies.fisheries.collapse import collapse_between
from cohorts.studies.fisheries.effort import Shares, is_pulse
from cohorts.studies.fisheries.stocks import Stock, Stocks, present_in

MORTALITIES = np.geomspace(0.02, 5, 25)  # at the last, under 1% of the fully selected survive
_OF_BIOMASS = np.geomspace(5, 100, 14)[1:]  # further ones, since biomass regrows within a season
_FEWEST = 12  # points on a curve before a collapse
_HALVINGS, _MOST_HALVINGS = 4, 30  # towards the collapse
_MOST_FAILURES = 3  # in a row, after which the curves end
_SMALL = 1e-4  # F, for the slope at 0
_CROSSING = 1e-10  # the relative error in the F at which a curve crosses a level
_STRAIGHT = 0.02  # the share by which that slope may differ over twice the step
_LEVEL = 1e-6  # relative; heights that differ by less are the same, within the solver's error

_MEANINGS = {
    "msy": "maximum sustainable yield, per year",
    "f_msy": "fishing mortality that gives it",
    "biomass_msy": "stock that is left at it",
    "f_max": "fishing mortality at which yield per recruit peaks",
    "f_01": "fishing mortality at which yield per recruit has a tenth of its first slope",
    "f_crash": "fishing mortality at which the stock collapses",
    "f_spr": "fishing mortality that leaves the spawning potential asked for",
    "equilibrium_yield": "yield per year",
    "yield_per_recruit": "yield per recruit",
    "yield_by_fleet": "yield per year",
    "yield_per_recruit_by_fleet": "yield per recruit",
    "spawning_potential": "births per recruit, as a share of the unfished stock's",
    "stock": "stock at the census",
    "share_by_fleet": "share of F; NaN for a fleet that stays as it is",
    "stable": "whether small disturbances die away",
}


class Curves:
    """The stock at each fishing mortality that has been tried, and the peaks of its curves."""

    def __init__(
        self, model: Model, shares: Shares, request: Request, fresh: bool, progress: Progress
    ) -> None:
        self._model, self._method, self._progress = model, request.method, progress
        self._source, self._shares = Stocks(model, shares, request, fresh), shares
        self._unfished, self._branch = self._source.unfished, self._source.branch
        self._stocks: dict[float, Stock | None] = {0.0: self._source.at_0}  # None if it has failed
        self._warnings: dict[float, list[str]] = {0.0: []}
        self._grid = [0.0]
        self._collapse: float | None = None
        weighed = "catch_biomass" in self._unfished.lifetime
        self._catch = "catch_biomass" if weighed else "catch_number"
        self._stock = "total_biomass" if "total_biomass" in self._unfished.census else "abundance"
        self.has_recruits = self._unfished.has_recruits
        example = self._unfished.lifetime[self._catch]
        # A food web's fish are named by its census, and not by its class.
        self._species = spec(model).species or tuple(example.indexes.get("species", ()))
        self._each = range(example.size)
        self._mortalities = MORTALITIES.tolist()
        if not (self.has_recruits or is_pulse(model)):
            self._mortalities += _OF_BIOMASS.tolist()

    def draw(self) -> None:
        """Find the stock at each fishing mortality of the grid, and more closely at a collapse."""
        for mortality in self._mortalities:
            self._add(mortality)
            if not any(map(self._at, self._grid[-_MOST_FAILURES:])):
                break
        if not self._persists(0.0):
            raise DiesOut(
                "The fish die out even at F = 0. Try another `initial`, or other parameters."
            )
        last = max(filter(self._persists, self._grid))
        lost = min((f for f in self._grid if f > last), default=None)
        for halving in range(_MOST_HALVINGS):
            if lost is None or (halving >= _HALVINGS and lost - last < lost / _FEWEST):
                break
            middle = (last + lost) / 2
            last, lost = (middle, lost) if self._persists(middle) else (last, middle)
            if last == middle:
                self._add(middle)
        if lost and sum(f <= last for f in self._grid) < _FEWEST:
            for mortality in np.linspace(0, last, _FEWEST).tolist():
                self._add(mortality)
        self._collapse = lost
        if failed := [f for f in self._grid if not self._at(f)]:
            values = ", ".join(f"{f:.3g}" for f in failed)
            warn(f"The curves are NaN at F = {values}. {self._warnings[failed[0]][-1]}")
        if not any(x and x.lifetime[self._catch].sum() > 0 for x in self._stocks.values()):
            if failed:
                raise SimulationError(f"At F = {failed[0]:.3g}: {self._warnings[failed[0]][-1]}")
            raise ParameterError(
                "Nothing is caught at any fishing mortality. Check the size limits and the "
                "selectivity against the sizes that the model reaches."
            )

    def so_far(self) -> xr.Dataset | None:
        """The curves as far as they go, without their peaks."""
        return self.labelled({}, stability=False) if len(self._grid) > 1 else None

    def _add(self, mortality: float) -> None:
        self._at(mortality)
        self._grid = sorted({*self._grid, mortality})

    def _at(self, mortality: float) -> Stock | None:
        if mortality not in self._stocks:
            with collected_warnings() as self._warnings[mortality]:
                try:
                    self._stocks[mortality] = self._source.at(mortality)
                except (SimulationError, ParameterError) as error:
                    self._stocks[mortality] = None
                    warn(str(error))
            self._progress.count()
        return self._stocks[mortality]

    def _required(self, mortality: float) -> Stock:
        if not (stock := self._at(mortality)):
            raise SimulationError(f"At F = {mortality:.4g}: {self._warnings[mortality][-1]}")
        return stock

    def _persists(self, mortality: float, species: int | slice = slice(None)) -> bool:
        stock = self._at(mortality)
        return bool(stock and (not self._branch or present_in(stock.census)[species].any()))

    def _whose(self, species: int) -> str:
        return f" of {self._species[species]}" if self._species else ""

    def _is_stable(self, mortality: float) -> float:
        """NaN if that is not known."""
        if not (self._branch and self._at(mortality)):
            return np.nan
        try:
            return self._branch.at(mortality).is_stable()
        except (NotComputed, SimulationError) as reason:
            warn(f"Stability was not computed, since {reason}. Simulate the stock.")
            return np.nan

    def _drifts_away(self, mortality: float) -> bool:
        """Whether a run would. It stays without those that the unfished stock has lost for good."""
        if not self._branch or self._is_stable(mortality) != 0:
            return False
        problem = self._branch.at(mortality)
        returning = np.setdiff1d(problem.invading, self._branch.at(0.0).lost_for_good)
        return bool(len(returning) or (problem.exponents.real >= -problem.neutral).any())

    def _peak(
        self, name: str, height: Callable[[Stock, float], float], grid: list[float], first: bool
    ) -> float | None:
        """The highest or the `first`. None if that is at the curve's end, and NaN if it fails."""

        def depth(mortality: float) -> float:
            return -height(self._required(mortality), mortality)

        grid = [f for f in grid if self._at(f) and np.isfinite(depth(f))]
        if len(grid) > 1 and grid[-1] < self._mortalities[-1]:  # a peak may lie right before a fold
            nearly = grid[-1] - (grid[-1] - grid[-2]) / 100
            grid[-1:-1] = [nearly] if self._at(nearly) else []
        heights = -np.array([depth(f) for f in grid])
        falls = np.flatnonzero(np.diff(heights) < -1e-9 * abs(heights[:-1]))
        best = int(falls[0] if first and len(falls) else heights.argmax())
        if best not in falls:
            return None
        ends = grid[max(best - 1, 0)], grid[best + 1]
        # A flat peak is known to the root of the heights' error, which a season makes 1e-8.
        precision = 1e-4 if spec(self._model).has_season and self._branch else 1e-6
        try:
            search = minimize_scalar(depth, bounds=ends, options={"xatol": precision * ends[1]})
        except SimulationError as error:
            warn(f"{name} is NaN, and lies between F = {ends[0]:.3g} and {ends[1]:.3g}. {error}")
            return np.nan
        return ends[0] if depth(ends[0]) < search.fun else float(search.x)

    def _no_peak(
        self, curve: str, point: str, height: Callable[[Stock], float], grid: list[float]
    ) -> None:
        heights = np.array([height(self._required(f)) for f in grid])
        top = np.array(grid)[np.isclose(heights, np.fmax.reduce(heights), _LEVEL, 0)]
        if len(top) > 1:  # as when all that is landed is another fleet's quota
            why = f"it is level from F = {top[0]:.3g} to {top[-1]:.3g}"
        elif grid[-1] == self._mortalities[-1]:
            why = f"it still rises at F = {grid[-1]:.3g}, the highest tried"
        else:
            why = f"it still rises at F = {grid[-1]:.3g}, beyond which no stock was found"
        warn(f"{curve} has no peak: {why}. So {point} is NaN.")

    def _yield(self, stock: Stock) -> float:
        return float(stock.census[self._catch].sum())

    def sustainable(self) -> dict[str, ArrayLike]:
        if not self._branch:
            return {}
        living = [*filter(self._persists, self._grid)]
        best = self._peak("f_msy", lambda x, _: self._yield(x), living, False)
        stock = self._at(best) if best is not None and np.isfinite(best) else None
        if best is None:
            self._no_peak("The yield", "msy", self._yield, living)
        if unstable := [f"{f:.3g}" for f in self._grid if self._drifts_away(f)]:
            among = " That includes f_msy." * bool(best and stock and self._drifts_away(best))
            warn(
                f"The equilibrium is not stable at {len(unstable)} of {len(self._grid)} values of "
                f"F, from {unstable[0]} to {unstable[-1]}.{among} There the stock's mean yield may "
                "differ from the curve's: simulate it."
            )
        if best is None or not stock:
            return {}
        self._add(best)
        for message in self._warnings[best]:
            warn(message)
        catch, biomass = stock.census[self._catch], stock.census[self._stock]
        return {"msy": catch.sum(), "f_msy": best, "biomass_msy": biomass}

    def per_recruit(self) -> dict[str, ArrayLike]:
        if not self.has_recruits:
            return {}
        points = [*map(self._per_recruit_of, self._each)]
        return dict(zip(["f_max", "f_01"], np.array(points, float).T, strict=True))

    def _per_recruit_of(self, species: int) -> tuple[float | None, float | None]:
        def height(stock: Stock | None, _: float = 0) -> float:
            return stock.per_recruit(stock.lifetime[self._catch])[species] if stock else np.nan

        whose = self._whose(species)
        steps = _SMALL * min(self._collapse or 1, 1) * np.array([1, 2])
        heights = np.array([height(self._at(f)) for f in steps.tolist()])
        heights -= height(self._at(0.0))  # which other fleets land
        slope = parabola_weights(steps)[0] @ heights
        if not any(height(self._at(f)) > 0 for f in self._grid):  # this species is not fished
            return None, None
        # Close to a collapse the few recruits may grow so well that the curve rises again.
        f_max = self._peak("f_max", height, self._grid, True)
        f_01: float | None = np.nan
        if slope < 0:
            warn(f"The yield per recruit{whose} falls from F = 0 on, so f_01 is NaN.")
        elif abs(heights[1] / steps[1] - slope) < _STRAIGHT * slope:
            f_01 = self._peak("f_01", lambda x, f: height(x) - 0.1 * slope * f, self._grid, True)
        else:
            warn(f"The yield per recruit{whose} has no one slope at F = 0, so f_01 is NaN.")
        if f_max is None:
            missing = "f_max" if f_01 is not None else "f_01, like f_max,"
            self._no_peak(f"The yield per recruit{whose}", missing, height, self._with_recruits())
        return f_max, f_01

    def crash(self) -> dict[str, ArrayLike]:
        return {"f_crash": [self._located("f_crash", self._crash_of, k) for k in self._each]}

    def _crash_of(self, species: int) -> float | None:
        if not self._branch:
            return self._crossing(lambda x: np.nan if x.growth is None else x.growth[species])
        last = max((f for f in self._grid if self._persists(f, species)), default=np.inf)
        if (lost := min((f for f in self._grid if f > last), default=None)) is None:
            return None
        return collapse_between(self._source, self._branch, species, last, lost)

    def leaving(self, target: float) -> dict[str, ArrayLike]:
        """The F that leaves this spawning potential."""

        def f_spr(species: int) -> float | None:
            found = self._crossing(lambda x: self._potential(x)[species] - target)
            if found is None and self._potential(self._required(0.0))[species] < target:
                warn(f"The other fleets alone leave less than {target:g}, so f_spr is NaN.")
            elif found is None:
                warn(
                    f"The spawning potential{self._whose(species)} does not fall to {target:g} up "
                    f"to F = {max(self._with_recruits()):.3g}. So f_spr is NaN."
                )
            return found

        return {"f_spr": [self._located("f_spr", f_spr, k) for k in self._each]}

    def _with_recruits(self) -> list[float]:
        return [f for f in self._grid if (stock := self._at(f)) and stock.recruits.any()] or [0.0]

    def _potential(self, stock: Stock) -> Floats:
        unfished = self._unfished.per_recruit(self._unfished.births())
        with np.errstate(invalid="ignore", divide="ignore"):  # a species may have no young
            return stock.per_recruit(stock.births()) / unfished

    def _crossing(self, height: Callable[[Stock], float]) -> float | None:
        """The first F at which a curve falls through 0, if it does."""
        for low, high in itertools.pairwise(filter(self._at, self._grid)):
            if height(self._required(low)) >= 0 > height(self._required(high)):
                return float(
                    brentq(lambda f: height(self._required(f)), low, high, xtol=_CROSSING * high)
                )
        return None

    def _located(self, name: str, locate: Callable[[int], float | None], species: int) -> float:
        try:
            return np.nan if (found := locate(species)) is None else found
        except (SimulationError, ParameterError) as error:
            warn(f"{name}{self._whose(species)} could not be located, and is NaN. {error}")
            return np.nan

    def labelled(self, points: Mapping[str, ArrayLike], stability: bool = True) -> xr.Dataset:
        stocks, example = [self._at(f) for f in self._grid], self._unfished.lifetime[self._catch]
        own, unknown = tuple(map(str, example.dims)), np.full(example.shape, np.nan)
        over, unit = (MORTALITY, *own), example.units

        def curve(
            of: Callable[[Stock], ArrayLike], shape: tuple[int, ...] = example.shape
        ) -> Floats:
            return np.array(
                [np.reshape(of(x), shape) if x else np.full(shape, np.nan) for x in stocks]
            )

        found: dict[str, tuple[tuple[str, ...], ArrayLike, str]] = {
            "msy": ((), points.get("msy", np.nan), unit),
            "f_msy": ((), points.get("f_msy", np.nan), "1/year"),
            "biomass_msy": (own, points.get("biomass_msy", unknown), unit),
        }
        for name in ["f_max", "f_01"] * self.has_recruits + ["f_crash", *{"f_spr"} & {*points}]:
            found[name] = own, np.reshape(points.get(name, unknown), example.shape), "1/year"
        if self.has_recruits:
            potential = curve(self._potential)
            if not (abs(potential - 1) > 1e-6).any():
                potential *= np.nan
                warn(
                    "Fishing leaves the births per recruit as they are, so spawning_potential is "
                    "NaN. Let density act on the survival of the young, and not on fecundity."
                )
            number = self._unfished.lifetime.catch_number.units
            mass = unit.removesuffix(product_unit("@", number)[1:]) if "mass" in self._catch else ""
            per_recruit = curve(lambda x: x.per_recruit(x.lifetime[self._catch]))
            found["yield_per_recruit"] = over, per_recruit, mass
            found["spawning_potential"] = over, potential, ""
        if self._branch:
            found["equilibrium_yield"] = over, curve(lambda x: x.census[self._catch]), unit
            found["stock"] = over, curve(lambda x: x.census[self._stock]), unit
        stable = np.array([self._is_stable(f) if stability else np.nan for f in self._grid])
        if not np.isnan(stable).all():
            found["stable"] = (MORTALITY,), stable, ""
        whose = f" of {' + '.join(self._shares)}" * bool(self._shares)
        coords = {
            MORTALITY: labelled(MORTALITY, self._grid, "1/year", f"fishing mortality F{whose}")
        }
        if fleets := spec(self._model).fleets:
            coords["fleet"] = labelled("fleet", fleets, "", "fleet")
            found["share_by_fleet"] = ("fleet",), [self._shares.get(x, np.nan) for x in fleets], ""
            over, shape = (MORTALITY, "fleet", *own), (len(fleets), *example.shape)
            landed = f"{self._catch}_by_fleet"
            per_recruit = curve(lambda x: x.per_recruit_by_fleet(landed), shape)
            found["yield_per_recruit_by_fleet"] = over, per_recruit, mass
            if self._branch:
                yields = curve(lambda x: x.census[landed].transpose("fleet", ...), shape)
                found["yield_by_fleet"] = over, yields, unit
        coords |= {dim: labelled(dim, self._species, "", dim) for dim in own}
        return dataset(
            "reference_points",
            {
                name: labelled(dims, np.asarray(values), unit, _MEANINGS[name])
                for name, (dims, values, unit) in found.items()
            },
            coords,
            self._model,
            self._method,
            harvest="a yearly pulse" if is_pulse(self._model) else "all through the season",
            no_equilibrium_found_at=self._collapse,
        )
