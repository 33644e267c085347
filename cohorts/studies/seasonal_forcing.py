"""Checks on a series whose labels have fractions, and the `Course` that it becomes."""

import numpy as np

from cohorts.core.course import Course
from cohorts.core.errors import ParameterError, warn, years_in_words
from cohorts.core.model import Model, spec
from cohorts.core.state import Floats
from cohorts.families.harvest import MAX_RATE, QUOTA, RATE
from cohorts.io.tables import missing_codes
from cohorts.io.tables.series import Series

_ONCE_A_YEAR = {RATE, "season_length", "extinction_density", "extinction_threshold"}
_FOR_MEANS = (
    "For its yearly means pass yearly=True to cohorts.read_series, or "
    "series.groupby(series.index // 1).mean()."
)
_MOMENT = 1e-6  # of a season, by which any series may fall short, as one from `read_series` does
_DENSE = 12  # values in a year; such a series has no whole season free on purpose


def checked_course(model: Model, name: str, series: Series, times: range, first: int) -> Course:
    """`first` is the label of the run's first census. The course has only what the run needs."""
    _require_able_to_vary(model, name, series)
    order = np.argsort(series.years)
    labels, values = series.years[order], series.values[order]
    end = first + len(times) - 1
    _require_cover(name, labels, first, end)
    start = max(labels.searchsorted(first, "right") - 1, 0)
    used = slice(start, labels.searchsorted(end) + 1)
    labels, values = labels[used], values[used]
    if np.isnan(values[-1]) and labels[-1] >= end > first:  # it is only the next season's
        labels, values = labels[:-1], values[:-1]
    if np.isnan(values).any():
        raise ParameterError(
            f"The series of {name} has no value at {labels[np.isnan(values)][0]:.4f}. Fill its "
            "gaps, or drop them with .dropna() to draw a straight line across."
        )
    if (codes := missing_codes.likely_codes(values)).any():
        warn(
            f"The series of {name} has {values[codes][0]:g} at {labels[codes][0]:.4f}. "
            + missing_codes.ADVICE
        )
    empty = np.setdiff1d(np.arange(first, end), np.floor(labels))
    if len(empty) and len(labels) >= _DENSE * (end - first - len(empty)) > 0:
        warn(
            f"The series of {name} has nothing for {years_in_words(empty)}. A line is drawn across."
        )
    for extreme in (values.argmin(), values.argmax()):
        try:
            model.replace(**{name: values[extreme]})
        except ParameterError as error:
            raise ParameterError(
                f"The forcing cannot be used at {labels[extreme]:.4f}. {error}"
            ) from None
    return Course.from_labels(labels, values, times[0] - first)


def warn_of_unlabelled_days(name: str, series: Series, years: int) -> None:
    """Of daily or monthly values only the first few would be used, each for a whole year."""
    if series.years is not None or not years:
        return
    for period, least, most in [("month", 12, 12), ("day", 365, 366)]:
        if least * years <= len(series.values) <= most * years + 1:
            warn(
                f"The series of {name} has {len(series.values)} values for {years} years, and only "
                f"the first are used, one a year. If there is one for each {period}, label them "
                f"with their times: pd.Series(values, np.arange(len(values)) / {least})."
            )


def _require_able_to_vary(model: Model, name: str, series: Series) -> None:
    varies = f"The series of {name} has labels with fractions, so it varies within the season."
    if not spec(model).has_season:
        raise ParameterError(
            f"{varies} {type(model).__name__} steps by whole years, and has none. {_FOR_MEANS}"
        )
    is_real = spec(model).parameters[name].kind in (float, float | None) and series.values.ndim == 1
    of_a_quota = {QUOTA, MAX_RATE} & spec(model).fishery_parameters
    if not is_real or name in _ONCE_A_YEAR or name in of_a_quota:
        raise ParameterError(f"{varies} But it can have only one value a year. {_FOR_MEANS}")


def _require_cover(name: str, labels: Floats, first: int, end: int) -> None:
    """A series may fall short at either end by its own spacing, as daily or monthly values do."""
    spacing = np.diff(labels)[[0, -1]].clip(max=1) if len(labels) > 1 else np.zeros(2)
    slack = np.maximum(1.1 * spacing, _MOMENT)
    if labels[0] - slack[0] > first or labels[-1] + slack[1] < end:
        raise ParameterError(
            f"The series of {name} runs from {labels[0]:.10g} to {labels[-1]:.10g}, and the run "
            f"needs it from {first} to {end}."
        )
