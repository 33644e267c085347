"""Runs of any models and methods, side by side."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.errors import ParameterError, warn
from cohorts.core.results import Labelled, labelled, own_summaries, shared
from cohorts.core.state import Floats
from cohorts.studies.inspecting.regimes import regime
from cohorts.studies.inspecting.regroup import censuses_of, in_one_unit, split_by_species
from cohorts.studies.inspecting.sizes import size_name, size_range, size_shares
from cohorts.studies.inspecting.spread import compare_replicates

SUMMARIES = (
    "abundance",
    "total_biomass",
    "mean_length",
    "max_length",
    "births",
    "recruits",
    "catch_number",
    "catch_biomass",
)

_OWN_NAMES = ("late_mean", "late_cv", "late_unit", "census", "summary", "size_distribution")
_BINS = 60


def compare(runs: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The censuses of several runs along the dimension `model`, in the first one's units.

    It holds the summaries and environment variables that all have, their `late_mean` and `late_cv`
    over each run's second half, each `regime` and `period`, and the `size_distribution` on common
    bins. One whose units cannot be converted is given relative to each run's own late mean, with a
    warning. Each species of a run counts as a run of its own.
    """
    if not (isinstance(runs, Mapping) and runs):
        raise ParameterError('Give the runs by name: compare({"mesh": run_a, "cohorts": run_b}).')
    dated = [x for x in runs.values() if "calendar_year" in getattr(x, "coords", ())]
    if len({(x.calendar_year - x.time).round().values.flat[0] for x in dated}) > 1:
        warn("The runs' calendars differ. They are put in line by their time, and not by the year.")
    if any(getattr(run, "attrs", {}).get("layout") == "replicates" for run in runs.values()):
        return compare_replicates(runs)
    verdicts = [regime(run) for run in runs.values()]  # which also refuses what is not a run
    if any("species" in run.dims for run in runs.values()):
        return compare(split_by_species(runs))
    censuses = [censuses_of(run) for run in runs.values()]
    first, *rest = map(_comparable, censuses)
    if not (names := [name for name in first if all(name in own for own in rest)]):
        raise ParameterError(
            f"These runs have nothing in common. The first has {', '.join(first)}. Give the other "
            "models a variable or a @cohorts.summary of such a name."
        )
    step, *others = {run.time.attrs.get("units", "year") for run in censuses}
    if others:
        raise ParameterError("These runs differ in time_step, so they have no times in common.")
    time = np.unique(np.concatenate([run.time.values for run in censuses]))
    elapsed = _elapsed(censuses, time)

    variables, relative = {}, []
    means, cvs, units = [], [], []
    for name in names:
        series, unit = in_one_unit([run[name] for run in censuses])
        late_means, late_cvs = zip(*map(_late_mean_and_cv, series), strict=True)
        means.append(late_means)
        cvs.append(late_cvs)
        units.append([unit or run[name].attrs["units"] for run in censuses])
        about = censuses[0][name].attrs.get("long_name", name)
        if not unit:
            about = f"{name.replace('_', ' ')}, relative to its late mean"
            relative.append(f"{name} ({', '.join(units[-1])})")
            series = [x / (mean or np.nan) for x, mean in zip(series, late_means, strict=True)]
        rows = [values.reindex(time=time).values for values in series]
        variables[name] = labelled(("model", "time"), rows, unit or "", about)

    table, counted = ("summary", "model"), [run.attrs.get("census", "") for run in censuses]
    variables |= {
        "late_mean": labelled(table, means, "see late_unit", "mean over the run's second half"),
        "late_unit": labelled(table, units, "", "unit of that mean"),
        "late_cv": labelled(table, cvs, "", "coefficient of variation over that half"),
        "regime": shared("regime", "model", [verdict.regime.item() for verdict in verdicts], ""),
        "period": shared("period", "model", [verdict.period.item() for verdict in verdicts], step),
        "census": labelled("model", counted, "", "when it is counted"),
    }
    coords = {
        "model": labelled("model", [str(name) for name in runs], "", "model"),
        "summary": labelled("summary", names, "", "summary"),
        "time": shared("time", "time", time, step),
        **elapsed,
    }
    if relative:
        warn(
            "The runs' units differ, so these are given relative to each run's late mean: "
            + "; ".join(relative)
        )
    layouts = [run.attrs.get("layout") for run in censuses]  # biomass has no births to count after
    if len({when for when, x in zip(counted, layouts, strict=True) if x != "biomass"}) > 1:
        moments = "; ".join(f"{name} {when}" for name, when in zip(runs, counted, strict=True))
        warn(f"The runs are counted at different moments: {moments}.")
    time_unit = elapsed["elapsed"].attrs["units"] if elapsed else None
    result = dataset("comparison", variables, coords, model="Comparison", time_unit=time_unit)
    return result.assign(_size_distributions(censuses, time))


def _comparable(run: xr.Dataset) -> list[str]:
    declared = [*own_summaries(run), *run.attrs.get("environment", "").split()]
    return [x for x in dict.fromkeys([*SUMMARIES, *declared]) if x in run and x not in _OWN_NAMES]


def _elapsed(runs: list[xr.Dataset], time: Floats) -> dict[str, Labelled]:
    """The coordinate of runs whose season is no year, if it is the same for all."""
    if not all("time_unit" in run.attrs and "elapsed" in run.coords for run in runs):
        return {}
    rows = np.array([run.elapsed.reindex(time=time).values for run in runs], dtype=float)
    least, most = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
    if len({run.attrs["time_unit"] for run in runs}) > 1 or not np.allclose(least, most, 1e-9, 0):
        raise ParameterError(
            "These runs differ in season_length or its unit, so they have no times in common."
        )
    return {"elapsed": labelled("time", least, runs[0].attrs["time_unit"], "time")}


def _late_mean_and_cv(series: xr.DataArray) -> tuple[float, float]:
    late = series.isel(time=slice(series.size // 2, None)).dropna("time")
    mean = late.mean().item() if late.size else np.nan
    return mean, late.std().item() / mean if mean > 0 else np.nan


def _size_distributions(runs: list[xr.Dataset], time: Floats) -> dict[str, xr.DataArray]:
    """The `size_distribution` on common bins, if all the runs measure size in the same way."""
    name = size_name(runs[0])
    if name is None or any(size_name(run) != name for run in runs):
        return {}
    sizes, unit = in_one_unit([run[name] for run in runs])
    runs = [run.assign({name: values.variable}) for run, values in zip(runs, sizes, strict=True)]
    limits = np.array([size_range(run, name) for run in runs])
    if not unit or np.isnan(limits).all():
        return {}
    low, high = np.nanmin(limits), np.nanmax(limits)
    bounds = np.linspace(low, high if high > low else low + 1, _BINS + 1)
    shares = np.full((len(runs), len(time), _BINS), np.nan)
    for rows, run in zip(shares, runs, strict=True):
        rows[np.searchsorted(time, run.time)] = size_shares(run, name, bounds)
    variable = labelled(
        ("model", "time", "size_class"), shares, "", "share of those aged one or more"
    )
    middles = labelled("size_class", (bounds[1:] + bounds[:-1]) / 2, unit, name.replace("_", " "))
    return {"size_distribution": xr.DataArray(variable, {name: middles})}
