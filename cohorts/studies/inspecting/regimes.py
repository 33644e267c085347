"""What a run does in the long term. docs/sweeps.md states the rules, and why they are so."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from cohorts.core.errors import ParameterError
from cohorts.core.model import Model
from cohorts.core.results import shared
from cohorts.core.state import Floats

REGIMES = EXTINCT, FIXED, CYCLE, IRREGULAR, SETTLING = (
    "extinct",
    "fixed point",
    "cycle",
    "irregular",
    "still settling",
)

_SERIES = ("abundance", "total_biomass", "births")
_FEWEST = 20  # censuses in the run's second half, to tell anything
_FEWEST_TO_PREDICT = 60
_DRIFT = 0.02  # in amplitude or level, from the third quarter to the fourth
_UNEXPLAINED = 0.05  # of the amplitude, in a forecast


def regime(run: xr.Dataset, model: Model | None = None) -> xr.Dataset:
    """The `regime` of a run, and its `period` in years, from the censuses of its second half.

    The regime is "extinct", "fixed point", "cycle", "irregular" or "still settling". The period is
    1 for a fixed point, and NaN for all but cycles. With the `model`, there is its `regime_label`.
    Several species are judged together, and are extinct when all are.
    """
    names = [name for name in _SERIES if isinstance(run, xr.Dataset) and name in run]
    if not names or any(set(run[name].dims) - {"species"} != {"time"} for name in names):
        raise ParameterError("regime needs one run through time. From a sweep, select one point.")
    censuses = np.flatnonzero(run.time.values % 1 == 0)
    series = np.vstack([run[name].transpose(..., "time").values[..., censuses] for name in names])
    series = np.nan_to_num(series)  # continuous births are not known before the start
    # Perch's false wobble stays under the root of rtol, and this leaves a margin of 3.
    noise = max(3 * run.attrs.get("rtol", 0) ** 0.5, 1e-4)
    found, period = _classify(series, noise)
    variables = {
        "regime": shared("regime", (), found, ""),
        "period": shared("period", (), period, "year"),
    }
    if model is not None and type(model).label_regime is not Model.label_regime:
        late = censuses[len(censuses) // 2 :]
        lasts = found != EXTINCT and len(late) >= _FEWEST
        label = model.label_regime(run.isel(time=late)) if lasts else ""
        variables["regime_label"] = shared("regime_label", (), label or "", "")
    return xr.Dataset(variables)


def _classify(series: Floats, noise: float) -> tuple[str, float]:
    faded = series[:, -_FEWEST:].max(axis=1) <= 1e-12 * series.max(axis=1)  # a mesh never empties
    if not series[:, -1].any() or faded.all():
        return EXTINCT, np.nan
    late = series[:, series.shape[1] // 2 :]
    if late.shape[1] < _FEWEST:
        return SETTLING, np.nan
    late = late[late.any(axis=1)]
    late = np.log(late + 1e-3 * late.mean(axis=1, keepdims=True))  # changes are now relative
    third, fourth = np.array_split(late, 2, axis=1)

    swing = np.ptp(fourth, axis=1).max()
    if swing <= noise:
        departing = swing > noise / 10 and swing > 3 * np.ptp(third, axis=1).max()
        return (SETTLING, np.nan) if departing else (FIXED, 1.0)
    faint = swing <= 20 * noise
    # A long period may need the whole second half to show three times.
    for stretch in (fourth, late):
        if period := _exact_period(stretch, min(max(0.01 * swing, noise), 0.1 * swing)):
            return (CYCLE, period) if not (faint and _drifts(late)) else (SETTLING, np.nan)

    leading = late[np.argmax(late.std(axis=1) > 0.1 * late.std(axis=1).max())]
    if len(leading) < _FEWEST_TO_PREDICT:
        return SETTLING, np.nan
    if _is_predictable(leading):
        return (SETTLING, np.nan) if _drifts(leading[None]) else (CYCLE, _main_period(leading))
    transient = third.std(axis=1).max() > 5 * fourth.std(axis=1).max()
    return (SETTLING if transient or faint else IRREGULAR), np.nan


def _exact_period(series: Floats, tolerance: float) -> float | None:
    """The fewest years after which every census comes back, at least three times over."""
    count = series.shape[1]
    candidates = np.abs(series[:, -2::-1] - series[:, -1:]).max(axis=0) <= tolerance
    for period in np.flatnonzero(candidates[: min(count // 3, 50)]) + 1:
        turns = series[:, count % period :].reshape(len(series), -1, period)
        if np.ptp(turns, axis=1).max() <= tolerance:
            return float(period)
    return None


def _is_predictable(series: Floats) -> bool:
    """Whether a linear rule on some past years foretells the census a fifth of the series ahead.

    It does for any sum of oscillations, lasting or fading, and not for chaos.
    """
    past, ahead = min(len(series) // 6, 24), len(series) // 5
    centred = series - series.mean()
    known, wanted = sliding_window_view(centred[:-ahead], past), centred[ahead + past - 1 :]
    known = np.column_stack([known, np.ones(len(known))])
    forecast = known @ np.linalg.lstsq(known, wanted)[0]
    return bool((forecast - wanted).std() < _UNEXPLAINED * wanted.std())


def _drifts(series: Floats) -> bool:
    """Whether level or amplitude differ between the halves. Tapering hides where a cycle is cut."""
    half = series.shape[1] // 2
    weights = np.hanning(half + 2)[1:-1] ** 2
    halves = np.stack([series[:, -2 * half : -half], series[:, -half:]])
    levels = np.average(halves, axis=2, weights=weights)
    amplitudes = np.sqrt(np.average((halves - levels[..., None]) ** 2, axis=2, weights=weights))
    change = max(np.abs(np.diff(levels, axis=0)).max(), np.abs(np.diff(amplitudes, axis=0)).max())
    return bool(change > _DRIFT * amplitudes.max())


def _main_period(series: Floats) -> float:
    points = 1 << 16
    power = np.abs(np.fft.rfft((series - series.mean()) * np.hanning(len(series)), points))
    return points / (int(np.argmax(power[1:])) + 1)
