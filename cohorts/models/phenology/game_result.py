"""A user's schedule in, and labelled results out."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError
from cohorts.core.labels import axes_of, order_of
from cohorts.core.results import labelled
from cohorts.core.state import Floats
from cohorts.models.phenology.equilibria import Solution, certify, log_mean_fitness
from cohorts.models.phenology.season import SeasonResult, follow, in_steps

if TYPE_CHECKING:
    from cohorts.models.phenology.game_model import Phenology

_DATE = "laying_date"
_LABELS = {
    "mean_date": ("year", "mean laying date"),
    "used_fraction": ("", "share of the viable dates that are in use"),
    "fitness_level": ("", "fitness of an average egg"),
    "best_date_advantage": ("", "share by which the best date beats that"),
    "uniqueness": ("", "whether there are other stable schedules"),
    "certificate": ("", "distance from a stable schedule: the largest of its three parts"),
    "support_deviation": ("", "largest relative difference of a used date from the level"),
    "outside_advantage": ("", "largest relative advantage of an unused date"),
    "egg_total_error": ("", "relative error in the total of eggs"),
    "earliest_stable_date": ("year", "first date on which laying all eggs is stable"),
    "latest_stable_date": ("year", "last date on which laying all eggs is stable"),
    "stable_pulse": ("", "1 if laying all eggs on this date is stable; NaN if larvae eat larvae"),
    "eggs": ("", "eggs laid"),
    "fitness": ("", "chance that an egg reaches maturity"),
    "hatching_success": ("", "hatching success"),
}


def checked_eggs(model: Phenology, schedule: ArrayLike | Callable[[float], float]) -> Floats:
    dates = model.laying_dates
    given = [schedule(date) for date in dates.tolist()] if callable(schedule) else schedule
    try:
        eggs = np.array(given, dtype=float)
    except TypeError, ValueError:
        raise ParameterError("eggs must be numbers, or a function that gives a number.") from None
    its_dates = np.sort(getattr(schedule, "coords", {}).get(_DATE, dates), axis=None)
    if eggs.shape != dates.shape or not np.allclose(its_dates, dates, rtol=0, atol=1e-9):
        raise ParameterError(
            f"eggs needs a number for each of the {len(dates)} model.laying_dates, from "
            f"{dates[0]:.4g} to {dates[-1]:.4g}. This has the shape {eggs.shape}, or other dates."
        )
    for axis in axes_of(schedule):
        labels = tuple(_nearest(label, dates, model.steps_per_year) for label in axis.labels)
        if order := order_of("eggs", axis._replace(labels=labels), dates.tolist()):
            eggs = eggs[order]
    if not (valid := np.isfinite(eggs) & (eggs >= 0)).all():
        k = valid.argmin()
        raise ParameterError(f"eggs must be from 0 up, but is {eggs[k]:g} at {dates[k]:.4g}.")
    if callable(schedule):
        if not eggs.any():
            raise ParameterError(
                f"The schedule is 0 on all dates from {dates[0]:.4g} to {dates[-1]:.4g}, which "
                "are in years. It has to give some of them eggs."
            )
        eggs = eggs / eggs.sum() * model.total_eggs
    return eggs


def _nearest(label: Hashable, dates: Floats, steps_per_year: int) -> Hashable:
    """The laying date that a label stands for, though a file may have rounded it."""
    if isinstance(label, float):
        date = float(dates[np.abs(dates - label).argmin()])
        return date if abs(date - label) * steps_per_year < 0.25 else label
    return label


def of_schedule(model: Phenology, eggs: Floats) -> xr.Dataset:
    return _labelled(model, eggs, follow(in_steps(model), eggs), 0.0, {})


def of_solution(model: Phenology, solution: Solution) -> xr.Dataset:
    """Every kind of solution has the same variables, so that they can be stacked."""
    eggs, uniqueness, pulses, trace = solution
    result = follow(in_steps(model), eggs)
    certificate = certify(eggs, result.log_fitness, model.total_eggs)
    stable_dates = np.full(1, np.nan) if pulses is None else model.laying_dates[pulses > 0]
    more = {
        "uniqueness": uniqueness,
        "certificate": max(certificate),
        **certificate._asdict(),
        "earliest_stable_date": stable_dates[0],
        "latest_stable_date": stable_dates[-1],
        "stable_pulse": np.full(len(eggs), np.nan) if pulses is None else pulses,
    }
    return _labelled(model, eggs, result, trace, more)


def _labelled(
    model: Phenology, eggs: Floats, result: SeasonResult, trace: float, more: dict[str, Any]
) -> xr.Dataset:
    dates, success = model.laying_dates, in_steps(model).hatching_success
    log_level = log_mean_fitness(eggs, result.log_fitness) if eggs.any() else np.nan
    with np.errstate(invalid="ignore", over="ignore"):  # no eggs, no means
        found = {
            "mean_date": dates @ eggs / eggs.sum(),
            "used_fraction": np.mean(eggs[success > 0] > trace),
            "fitness_level": np.exp(log_level),
            "best_date_advantage": np.expm1(result.log_fitness.max() - log_level),
            "eggs": eggs,
            "fitness": np.exp(result.log_fitness),
            "hatching_success": success,
        }
    variables = {
        name: labelled(_DATE if np.ndim(values) else (), values, *_LABELS[name])
        for name, values in (found | more).items()
    }
    variables["larvae"] = labelled("date", result.larvae, "", "larvae of all cohorts")
    steps = model._hatching_steps[0] + np.arange(len(result.larvae))
    coords = {
        _DATE: labelled(_DATE, dates, "year", "laying date"),
        "date": labelled("date", steps / model.steps_per_year, "year", "date"),
    }
    return dataset("schedule", variables, coords, model)
