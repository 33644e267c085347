"""When to breed if early larvae eat later ones, after Takashina & Fiksen (2020), Ecology and
Evolution, "Optimal reproductive phenology under size-dependent cannibalism".

One season begins empty, and E eggs are divided among its dates. Those of one date are a cohort, of
number N. Times and ages are in years.

    eggs, up to age a_r       μ = μ1 + c1 Σ N, over all larvae
    hatching at time t        p = max(0, sin 2πt − cos πT_p) survive
    larvae, up to age a_m     μ = μ2 + c2 (θ N_own + Σ N), over the older larvae
    fitness of a date         W = the chance that an egg laid then reaches a_m
    a stable schedule         W = λ on the dates in use, and W ≤ λ on all others

Each step holds the numbers fixed at its start. The model is rebuilt from the paper's prose, and
docs/phenology.md says which of its results come out.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from cohorts.core.errors import ParameterError
from cohorts.core.labels import axes_of
from cohorts.core.model import Model
from cohorts.core.parameters import FROM_ZERO, from_text, parameter
from cohorts.core.settings import non_default
from cohorts.core.state import Floats

if TYPE_CHECKING:
    import xarray as xr

_MID_SEASON = 0.25
_MOST_WORK = 1e8  # dates times steps of life; about 18,000 steps a year, and some seconds


class _Points(tuple[tuple[float, float], ...]):
    def __repr__(self) -> str:
        return f"<{len(self)} points>" if len(self) > 5 else super().__repr__()


Curve = Annotated[tuple[tuple[float, float], ...], pydantic.AfterValidator(_Points)]


class Phenology(Model):
    """Stable breeding dates when larvae eat eggs and younger larvae (Takashina & Fiksen 2020).

    It is one season, and has no yearly step. stable_schedule() finds the laying dates from which no
    parent gains by moving, and season(eggs) follows a schedule of your own.
    """

    # fmt: off
    total_eggs: float = parameter(1e4, symbol="E", above=0,
        about="eggs laid in the season")
    season_length: float = parameter(0.25, unit="year", symbol="T_p", above=0, within=(0, 1),
        about="how long eggs can hatch")
    hatching_curve: Annotated[Curve | None, from_text] = parameter(None, symbol="p",
        about="in place of that: (hatching date, success) points, or a function of the date")
    hatching_age: float = parameter(15 / 365, unit="year", symbol="a_r", within=(0, 100),
        about="age at hatching")
    maturation_age: float = parameter(1, unit="year", symbol="a_m", above=0, within=(0, 100),
        about="age, from laying, at which larvae leave")
    egg_mortality: float = parameter(0.1, unit="1/year", symbol="μ1", within=FROM_ZERO,
        about="death rate of eggs from all other causes")
    larval_mortality: float = parameter(0.1, unit="1/year", symbol="μ2", within=FROM_ZERO,
        about="death rate of larvae from all other causes")
    egg_cannibalism_rate: float = parameter(0, unit="1/year", symbol="c1", within=FROM_ZERO,
        about="death rate of eggs for each larva")
    larval_cannibalism_rate: float = parameter(1e-3, unit="1/year", symbol="c2", within=FROM_ZERO,
        about="death rate of larvae for each older larva")
    steps_per_year: int = parameter(365, unit="1/year", symbol="1/h", within=(1, 100_000),
        about="laying dates, and time steps, in a year")
    own_cohort_weight: float = parameter(1, symbol="θ", above=0, within=(0, 1),
        about="share of a larva's own cohort that counts as older")
    # fmt: on

    _solved_by = "stable_schedule"

    def __init__(self, **parameters: Any) -> None:
        if callable(curve := parameters.get("hatching_curve")):
            # Points can be compared, recorded and sent to other processes, and a function cannot.
            steps = self._declared["steps_per_year"]
            count = steps.checked(parameters.get(steps.name, steps.default))
            dates = (np.arange(count + 1) / count).tolist()
            parameters["hatching_curve"] = [(date, curve(date)) for date in dates]
        super().__init__(**parameters)

    def _aligned_by_labels(self, name: str, value: Any, stacked: bool = False) -> Any:
        """A curve may be a Series over the dates, or a table with a heading that has "date"."""
        axes = axes_of(value) if name == "hatching_curve" else []
        if len(axes) == 1 and not axes[0].blank:
            return sorted(zip(axes[0].labels, value.to_numpy().tolist(), strict=True))
        dated = ["date" in str(label).lower() for label in axes[-1].labels] if axes else []
        if len(axes) == 2 and sorted(dated) == [False, True]:
            return value.to_numpy()[:, :: 1 if dated[0] else -1]
        return super()._aligned_by_labels(name, value, stacked)

    def check(self) -> None:
        if self.hatching_curve is not None:
            self._check_curve(np.reshape(self.hatching_curve, (-1, 2)))
        if self._larval_steps < 1:
            raise ValueError("maturation_age must be at least one step later than hatching_age.")
        dates = len(self._hatching_steps)
        if dates == 0:
            raise ValueError(
                "No egg could hatch on any date. Lengthen the season, or raise steps_per_year."
            )
        if dates * (dates + self._egg_steps + self._larval_steps) > _MOST_WORK:
            raise ValueError(
                f"{dates:,} dates with {self._larval_steps:,} steps as larvae are too many to "
                "solve. Lower steps_per_year, or check that the dates and ages are in years."
            )

    @property
    def laying_dates(self) -> Floats:
        """From the first to the last date whose eggs can hatch. They may be negative."""
        return (self._hatching_steps - self._egg_steps) / self.steps_per_year

    def hatching_success(self, hatching_date: ArrayLike) -> Floats:
        """The share of eggs that survive hatching at these dates."""
        date = np.asarray(hatching_date, dtype=float)
        if self.hatching_curve is not None:
            dates, success = np.transpose(self.hatching_curve)
            return np.asarray(np.interp(date, dates, success, left=0, right=0))
        wave = np.sin(2 * np.pi * date) - np.cos(np.pi * self.season_length)
        return np.where(abs(date - _MID_SEASON) < self.season_length / 2, np.maximum(wave, 0), 0)

    def season(self, eggs: ArrayLike | Callable[[float], float]) -> xr.Dataset:
        """Follow one season, and return the fitness of every date, used or not.

        `eggs` is the number laid on each of `laying_dates`. Or it is a function of the date, in
        proportion to which `total_eggs` are laid.
        """
        from cohorts.models.phenology import game_result  # numba and xarray are slow to import

        return game_result.of_schedule(self, game_result.checked_eggs(self, eggs))

    def stable_schedule(self, method: Literal["exact", "blurred"] = "exact") -> xr.Dataset:
        """The laying schedule from which no parent gains by moving to another date.

        `certificate` is how far a separate simulation finds it from that, and `uniqueness` says
        whether there are others. `method="blurred"` gives a blurred best response instead. That
        resembles the published curves, but it is no equilibrium.
        """
        from cohorts.models.phenology import equilibria, game_result

        if method not in ("exact", "blurred"):
            raise ParameterError(f"method must be 'exact' or 'blurred', not {method!r}.")
        solve = equilibria.exact if method == "exact" else equilibria.blurred
        return game_result.of_solution(self, solve(self)).assign_attrs(method=method)

    @property
    def _egg_steps(self) -> int:
        return round(self.hatching_age * self.steps_per_year)

    @property
    def _larval_steps(self) -> int:
        return round(self.maturation_age * self.steps_per_year) - self._egg_steps

    @property
    def _hatching_steps(self) -> Floats:
        first, last = _MID_SEASON - 0.5, _MID_SEASON + 0.5
        if self.hatching_curve is not None:
            first, last = self.hatching_curve[0][0], self.hatching_curve[-1][0]
        per_year = self.steps_per_year
        steps = np.arange(math.floor(first * per_year), math.ceil(last * per_year) + 1, dtype=float)
        viable = np.flatnonzero(self.hatching_success(steps / per_year))
        return steps[viable[0] : viable[-1] + 1] if len(viable) else steps[:0]

    def _check_curve(self, points: Floats) -> None:
        dates, success = points.T
        if "season_length" in non_default(self):
            raise ValueError("hatching_curve takes the place of season_length. Give only one.")
        if len(dates) < 2 or (np.diff(dates) <= 0).any():
            raise ValueError("hatching_curve needs two or more points, in order of their dates.")
        if not -2 <= dates[0] < dates[-1] <= 2:
            raise ValueError(
                f"The dates of hatching_curve are in years, from -2 to 2, but these run from "
                f"{dates[0]:g} to {dates[-1]:g}. Divide days by 365."
            )
        if len(outside := points[(success < 0) | (success > 1)]):
            date, value = outside[0]
            raise ValueError(f"hatching_curve must be from 0 to 1, but is {value:g} at {date:g}.")
