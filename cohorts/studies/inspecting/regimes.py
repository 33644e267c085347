"""What a run does in the long term. docs/regimes.md states the rules, and why they are so."""

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from cohorts.core.errors import ParameterError, warn
from cohorts.core.model import Model
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.state import Floats

REGIMES = EXTINCT, FIXED, CYCLE, IRREGULAR, SETTLING = (
    "extinct",
    "fixed point",
    "cycle",
    "irregular",
    "still settling",
)

_SERIES = ("abundance", "total_biomass", "births")
_ALL = slice(None)
_FEWEST = 20  # censuses in the run's second half, to tell anything
_FEWEST_TO_PREDICT = 60
LONGEST_PERIOD = 50  # whole years
_DRIFT = 0.02  # in amplitude or level, from the third quarter to the fourth
_STRETCHES = 5  # into which the second half is cut, to look for a trend
_UNEXPLAINED = 0.05  # of the amplitude, in a forecast
FADED = 1e-12  # of a series' peak, below which it counts as extinct
_OFF_THE_CURVE = 0.01  # of the amplitude, when the turns of a cycle are laid over each other
_DIVERGENCE = 2  # of nearest neighbours; a cycle has 1, and with random noise up to 1.5
_MOST_TO_COMPARE = 500  # censuses, since the search for neighbours takes their square
_FAINT = 20  # times the noise; a smaller swing may be a transient's last trace


def regime(run: xr.Dataset, model: Model | None = None) -> xr.Dataset:
    """The `regime` of a run, and its `period` in years, from the censuses of its second half.

    The regime is "extinct", "fixed point", "cycle", "irregular" or "still settling". The period is
    1 for a fixed point, and NaN for all but cycles. With the `model`, there is its `regime_label`.
    Several species are judged together, and are extinct when all are. A run is still settling while
    any rare part of it is invading. One without individuals is judged by its environment.
    For a biomass model, `died_out` names the variables that did, and it is extinct when all have.
    """
    return xr.Dataset(regime_variables(run, model))


def regime_variables(run: xr.Dataset, model: Model | None = None) -> dict[str, Labelled]:
    """The variables of `regime`, for a study that has no use for a Dataset around them."""
    found, period = classified(run)
    if found == CYCLE and "censuses" in run.attrs:
        period = _period_in_continuous_time(run, period)
    variables = {
        "regime": shared("regime", (), found, ""),
        "period": shared("period", (), period, run.variables["time"].attrs.get("units", "year")),
    }
    if _is_of_biomass(run):
        gone = _died_out(_environment(run)[:, _census_indices(run)])
        names = " ".join(np.extract(gone, _judged_by(run)))
        variables["died_out"] = labelled((), names, "", "variables that have died out")
    if model is not None and type(model).label_regime is not Model.label_regime:
        label = "" if found == EXTINCT else own_label(run, model)
        variables["regime_label"] = shared("regime_label", (), label, "")
    return variables


def classified(run: xr.Dataset, censuses: slice = _ALL) -> tuple[str, float]:
    """The regime and the period, judged by that slice of the run's censuses."""
    known = run.variables if isinstance(run, xr.Dataset) else {}
    totals = [known[name] for name in _judged_by(run)] if known else []
    if not totals or any(set(x.dims) - {"species"} != {"time"} for x in totals):
        raise ParameterError(
            "regime needs one run through time. From a sweep, select one point, and from "
            "replicates one, as in runs.sel(replicate=0)."
        )
    places = _census_indices(run)[censuses]
    series, environment = _rows(totals, run)[:, places], _environment(run)[:, places]
    if _is_of_biomass(run):
        environment = environment * ~_died_out(environment)[:, None]
        highest = abs(environment[:, -_FEWEST:]).max(axis=1, keepdims=True) / FADED / 2
        environment = environment.clip(-highest, highest)  # or the living could seem to have faded
    if _is_of_biomass(run) or (run.attrs.get("individuals") == "none" and len(environment)):
        signed = (environment < 0).any(axis=1, keepdims=True)  # a log scale needs it above 0
        series = environment + 2 * signed * np.abs(environment).max(axis=1, keepdims=True)
    # The solver's noise in perch stays under the root of rtol, and this leaves a margin of 3.
    noise = max(3 * run.attrs.get("rtol", 0) ** 0.5, 1e-4)
    found, period = _classify(series, noise)
    if found in (EXTINCT, SETTLING):
        return found, period
    parts = np.vstack([series, environment, *numbers_by_part(run, censuses)])
    return (SETTLING, np.nan) if _invades(parts, period, noise) else (found, period)


def _period_in_continuous_time(run: xr.Dataset, period: float) -> float:
    """Where the year means nothing to a model, censuses may come back only after several turns."""
    if run.attrs["censuses"] == "too far apart":
        warn(
            "The cycle is too fast for the censuses to show its period, which so is NaN. Make "
            "season_length less than a third of it.",
            topic="aliased",
        )
        return np.nan
    series = _environment(run)[:, _census_indices(run)]
    late = series[~_died_out(series), series.shape[1] // 2 :]
    widest = late[np.argmax(np.ptp(late, axis=1) / abs(late).max(axis=1))]
    smooth = np.log(widest) if widest.min() > 0 else widest
    peaks = round(period / _main_period(smooth))
    shorter = np.array([period / turns for turns in range(peaks, 1, -1) if peaks % turns == 0])
    return float(
        [*shorter[_phase_dispersion(smooth, shorter) < _UNEXPLAINED * smooth.std()], period][0]
    )


def _is_of_biomass(run: xr.Dataset) -> bool:
    has_totals = any(name in run.variables for name in _SERIES)
    return "environment" in run.attrs and "states" not in run.attrs and not has_totals


def _judged_by(run: xr.Dataset) -> list[str]:
    names = run.attrs["environment"].split() if _is_of_biomass(run) else _SERIES
    return [name for name in names if name in run.variables]


def _died_out(series: Floats) -> np.ndarray:
    """Which have next to nothing of their peak in the last censuses, and are not coming back."""
    size = abs(series)
    late = size[:, -min(_FEWEST, (size.shape[1] + 1) // 2) :]
    faded = late.max(axis=1) <= FADED * size.max(axis=1)
    faded &= ~(np.ptp(late, axis=1) < _DRIFT * late.min(axis=1))  # it may be low only at censuses
    return np.asarray(faded & ~((np.diff(late) > 0).all(axis=1) & (late[:, -1] > 0)))


def numbers_by_part(run: xr.Dataset, censuses: slice = _ALL) -> tuple[Floats, Floats]:
    """[part, census]: of each stage, node and category, and of each class of a continuous trait."""
    known = {str(name): x for name, x in run.variables.items()}
    names = ["stage_number", "biomass", *(x for x in known if x.startswith("abundance_by_"))]
    by_size = {"cohort", "size_class"}  # as a model's own output of such a name would be
    kinds = [known[x] for x in names if x in known and by_size.isdisjoint(known[x].dims)]
    classes: list[Labelled] = []
    if (number := known.get("number")) is not None and "cohort" not in number.dims:
        for dim in (str(dim) for dim in number.dims if dim != "time"):
            by_dim = number.sum(set(number.dims) - {"time", dim}, skipna=False)
            if dim == "size_class":  # the far tail of the sizes may fill for centuries
                by_dim = by_dim.where(by_dim > FADED * by_dim.sum(dim), 0)
            (classes if dim.endswith("_class") else kinds).append(by_dim)
    places = _census_indices(run)[censuses]
    return _rows(kinds, run)[:, places], _rows(classes, run)[:, places]


def _environment(run: xr.Dataset) -> Floats:
    names = run.attrs.get("environment", "").split()
    return _rows([run.variables[name] for name in names if name in run.variables], run)


def _rows(variables: list[Labelled], run: xr.Dataset) -> Floats:
    """[series, time], with a row for each species or other label."""
    count = run.sizes["time"]
    rows = [np.moveaxis(x.values, x.dims.index("time"), -1) for x in variables if "time" in x.dims]
    return np.vstack([np.empty((0, count)), *(x.reshape(-1, count) for x in rows)])


def own_label(run: xr.Dataset, model: Model, censuses: slice = _ALL) -> str:
    """The model's `label_regime` for the second half of those censuses."""
    places = _census_indices(run)[censuses]
    late = places[len(places) // 2 :]
    return (model.label_regime(run.isel(time=late)) or "") if len(late) >= _FEWEST else ""


def _census_indices(run: xr.Dataset) -> np.ndarray:
    """The indices of the censuses among the run's times."""
    if "time" not in run.variables:
        return np.arange(run.sizes["time"])
    is_census = run.variables["time"].values % 1 == 0
    if "settled_year" in run.variables:  # in a sweep, other points may have run longer
        totals = run.variables[_judged_by(run)[0]]
        by_time = np.moveaxis(totals.values, totals.dims.index("time"), 0)
        is_census &= ~np.isnan(by_time.reshape(len(by_time), -1)).all(axis=1)
    return np.flatnonzero(is_census)


def _classify(series: Floats, noise: float) -> tuple[str, float]:
    if np.isnan(series[:, -1]).all() or np.isinf(series).any():  # cut short, or grown without end
        return SETTLING, np.nan
    series = np.where(np.isnan(series), 0.0, series)  # continuous births begin unknown
    faded = series[:, -_FEWEST:].max(axis=1) <= FADED * series.max(axis=1)  # a mesh never empties
    if not series[:, -1].any() or faded.all():
        return EXTINCT, np.nan
    numbers = series[:, series.shape[1] // 2 :]
    if numbers.shape[1] < _FEWEST:
        return SETTLING, np.nan
    # Extinct species are left out. Births may only be pausing, in a long cycle.
    quarter = numbers.shape[1] // 2
    lately = numbers[:, -quarter:].max(axis=1)
    numbers = numbers[lately > FADED * series.max(axis=1) * faded]
    numbers = numbers / numbers.max(axis=1, keepdims=True)
    # Changes are now relative. The floor is for years without births, and sinks in a collapse.
    late = np.log(numbers + 1e-3 * numbers[:, -quarter:].mean(axis=1, keepdims=True))
    third, fourth = late[:, :-quarter], late[:, -quarter:]

    swing = np.ptp(fourth, axis=1).max()
    if swing <= noise:
        departing = swing > noise / 10 and swing > 3 * np.ptp(third, axis=1).max()
        return (SETTLING, np.nan) if departing or _trends(numbers, noise / 100) else (FIXED, 1.0)
    faint = swing <= _FAINT * noise
    tolerance = min(max(0.01 * swing, noise), 0.1 * swing)  # the noise, but 1 to 10% of the swing
    # A long period may need the whole second half to show three times.
    for stretch in (fourth, late):
        if period := _exact_period(stretch, tolerance):
            moving = (faint and _drifts(late)) or _trends(numbers, noise, int(period))
            return (SETTLING, np.nan) if moving else (CYCLE, period)
    least = np.maximum(noise, _DRIFT * np.ptp(fourth, axis=1))
    if _trends(numbers, least, evenness=0.5) or _leaves_its_range(numbers, _FAINT * noise):
        return SETTLING, np.nan

    leading = late[np.argmax(late.std(axis=1) > 0.1 * late.std(axis=1).max())]
    if len(leading) < _FEWEST_TO_PREDICT:
        return SETTLING, np.nan
    predictable = _is_predictable(leading) and not _diverges(leading, noise)
    drifts = _drifts(leading[None])
    if predictable and not drifts:
        return CYCLE, _main_period(leading)
    if period := _folding_period(leading):
        # With few turns, the two halves seem to differ unless they begin in the same phase.
        drifts = drifts and _drifts(_in_phase(leading, period)[None])
        return (SETTLING, np.nan) if drifts else (CYCLE, period)
    transient = third.std(axis=1).max() > 5 * fourth.std(axis=1).max()
    return (SETTLING if predictable or transient or faint else IRREGULAR), np.nan


def _invades(parts: Floats, period: float, noise: float) -> bool:
    """Whether any part grows geometrically, however rare it is. A running total does not."""
    parts, repeats = parts[:, parts.shape[1] // 2 :], period % 1 == 0
    parts, turn = parts[(parts >= 0).all(axis=1)], int(period) if repeats else 1
    *_, before, last = _log_growth(parts, turn).transpose(2, 0, 1)
    rising = parts[(last > 0).all(axis=1)]
    if not len(rising):
        return False
    if _leaves_its_range(rising, 1.0):
        return True
    if not repeats:
        return _trends(rising, _FAINT * noise, evenness=0.7)  # a running total has 2/3
    # Residents that repeat themselves cause no chance rise, so the last stretches are enough.
    lately = ((before > 0) & (last > np.maximum(0.9 * before, noise))).all(axis=1)
    return bool(lately.any()) or _trends(rising, noise / 100, turn)


def _stretches(numbers: Floats, period: int = 1) -> Floats:
    """[series, stretch, year]: the last years, in stretches of whole periods."""
    length = max(numbers.shape[1] // (_STRETCHES * period), 1) * period
    count = min(_STRETCHES, numbers.shape[1] // length)
    return numbers[:, -count * length :].reshape(len(numbers), count, length)


def _log_growth(numbers: Floats, period: int) -> Floats:
    """[series, mean and peak, step]: the change in the logarithm from one stretch to the next."""
    stretches = _stretches(numbers, period)
    levels = np.stack([stretches.mean(axis=2), stretches.max(axis=2)], axis=1)
    return np.diff(np.log(np.where(levels > 0, levels, np.nan)))


def _trends(numbers: Floats, least: float | Floats, period: int = 1, evenness: float = 0.9) -> bool:
    """Whether any series grows or declines at a steady rate, by its means or by its peaks.

    One that approaches a limit slows down, so its smallest step is under `evenness` of its largest.
    """
    steps = _log_growth(numbers, period)
    steps *= np.sign(steps[:, :1].sum(axis=2, keepdims=True))
    steady = (steps.min(axis=2) > evenness * steps.max(axis=2)).any(axis=1)
    # Where a stretch cuts a cycle, the means move and the peaks stay.
    changes = steps.sum(axis=2)
    both = changes.min(axis=1) > np.maximum(least, changes.max(axis=1) / 2)
    return bool((steady & both).any())


def _leaves_its_range(numbers: Floats, least: float) -> bool:
    """Whether any series ends wholly above or below where it began, however unevenly it went."""
    first, last = _stretches(numbers)[:, [0, -1]].swapaxes(0, 1)
    above = last.min(axis=1) > (1 + least) * first.max(axis=1)
    below = first.min(axis=1) > (1 + least) * last.max(axis=1)
    means = np.diff(_stretches(numbers).mean(axis=2))  # a slow cycle would turn back
    return bool((above & (means > 0).all(axis=1) | below & (means < 0).all(axis=1)).any())


def _exact_period(series: Floats, tolerance: float) -> float | None:
    """The fewest years after which every census comes back, at least three times over."""
    count = series.shape[1]
    candidates = np.abs(series[:, -2::-1] - series[:, -1:]).max(axis=0) <= tolerance
    for period in (np.flatnonzero(candidates[: min(count // 3, LONGEST_PERIOD)]) + 1).tolist():
        turns = series[:, count % period :]
        if _repeats(turns, period, tolerance):
            # A shorter one may have failed only on the years before these whole turns.
            divisors = (x for x in range(1, period + 1) if period % x == 0)
            return float(next(x for x in divisors if _repeats(turns, x, tolerance)))
    return None


def _repeats(turns: Floats, period: int, tolerance: float) -> bool:
    return bool(np.ptp(turns.reshape(len(turns), -1, period), axis=1).max() <= tolerance)


def _is_predictable(series: Floats) -> bool:
    """Whether an autoregression predicts the census that is a fifth of the series ahead.

    It does for any sum of oscillations, lasting or fading, and not for chaos.
    """
    past, ahead = min(len(series) // 6, 24), len(series) // 5
    centred = series - series.mean()
    known, wanted = sliding_window_view(centred[:-ahead], past), centred[ahead + past - 1 :]
    known = np.column_stack([known, np.ones(len(known))])
    forecast = known @ np.linalg.lstsq(known, wanted)[0]
    return bool((forecast - wanted).std() < _UNEXPLAINED * wanted.std())


def _diverges(series: Floats, noise: float) -> bool:
    """Whether the stretches of years that are most alike part later, as they do in chaos.

    That is the sign of a positive Lyapunov exponent. `_is_predictable` is not enough: banded chaos
    visits its bands in a fixed order, so a forecast misses only their width.
    """
    stretches = sliding_window_view(series[-_MOST_TO_COMPARE:], _FEWEST)
    ahead = len(stretches) // 4
    gaps = np.array([np.linalg.norm(stretches[:-ahead] - x, axis=1) for x in stretches[:-ahead]])
    np.fill_diagonal(gaps, np.inf)
    later = np.linalg.norm(stretches[ahead:] - stretches[gaps.argmin(axis=1) + ahead], axis=1)
    return bool(np.median(later / (gaps.min(axis=1) + noise)) > _DIVERGENCE)


def _folding_period(series: Floats) -> float | None:
    """A period, whole or not, by which the censuses of three turns or more fall on one curve.

    This is phase dispersion minimisation. It finds a cycle with sharp turns, which has too many
    harmonics for a linear forecast.
    """
    count, strongest = len(series), _main_period(series)
    for period in (x * strongest for x in (1, 2, 3, 4) if 3 * x * strongest <= count):
        for reach in (0.1, 0.01, 0.001):  # of a turn, over the whole series
            periods = 1 / (1 / period + np.linspace(-reach, reach, 21) / count)
            scatter = _phase_dispersion(series, periods)
            period = float(periods[scatter.argmin()])
        if scatter.min() < _OFF_THE_CURVE * series.std():
            return period
    return None


def _phase_dispersion(series: Floats, periods: Floats) -> Floats:
    """For each period, how far a census lies from the line between its neighbours in phase."""
    phases = np.arange(len(series)) / periods[:, None] % 1
    values, gaps = series[phases.argsort()], np.diff(np.sort(phases)) + 1e-12
    between = values[:, :-2] * gaps[:, 1:] + values[:, 2:] * gaps[:, :-1]
    return np.asarray((values[:, 1:-1] - between / (gaps[:, 1:] + gaps[:, :-1])).std(axis=1))


def _in_phase(series: Floats, period: float) -> Floats:
    """The first half of a series, and then as many years from whole turns later."""
    years = np.arange(len(series))
    shift = period * round(len(series) / 2 / period)
    first = years[years + shift <= years[-1]]
    return np.append(series[first], np.interp(first + shift, years, series))


def _drifts(series: Floats) -> bool:
    change, amplitude = swings(series)
    return change > _DRIFT * amplitude


def swings(series: Floats) -> tuple[float, float]:
    """The greatest change in level or amplitude between the two halves, and the amplitude.

    A squared Hann window hides where a cycle is cut, so its period need not be whole years.
    """
    half = series.shape[1] // 2
    halves = series[:, -2 * half :].reshape(len(series), 2, half)
    weights = np.hanning(half + 2)[1:-1] ** 2
    levels = np.average(halves, axis=2, weights=weights)
    amplitudes = np.sqrt(np.average((halves - levels[..., None]) ** 2, axis=2, weights=weights))
    return float(np.abs(np.diff([levels, amplitudes])).max()), float(amplitudes.max())


def _main_period(series: Floats) -> float:
    """The period at which the periodogram peaks."""
    points = 1 << 16
    power = np.abs(np.fft.rfft((series - series.mean()) * np.hanning(len(series)), points))
    return points / (int(np.argmax(power[1:])) + 1)
