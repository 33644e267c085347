"""Labels what a fit has found."""

import math

import numpy as np
import xarray as xr

from cohorts.core.datasets import dataset
from cohorts.core.results import Labelled, labelled, shared
from cohorts.core.state import Floats
from cohorts.studies.fitting import intervals
from cohorts.studies.fitting.findings import Findings
from cohorts.studies.fitting.observation import Arrays, Observation
from cohorts.studies.fitting.residuals import lag_correlation
from cohorts.studies.fitting.series_observation import SeriesObservation
from cohorts.studies.fitting.size_observation import AGE, SizeObservation
from cohorts.studies.fitting.surface import RandomSurface
from cohorts.studies.fitting.verdict import Verdict

Variables = dict[str, Labelled]

_OWN_UNIT = "as in `unit`"
_ESTIMATED = {
    "scale": "observed per unit of the model's (catchability)",
    "sd": "standard deviation of the error; if that is lognormal, of its logarithm",
    "dispersion": "k in the variance μ + μ²/k",
}


def fit_result(findings: Findings, verdict: Verdict, run: xr.Dataset) -> xr.Dataset:
    """`run` is the model's result at the estimate."""
    trials, point = findings.trials, findings.point
    bounds, minimum = trials.bounds, findings.surface(point)
    lower, upper = bounds.values(verdict.limits)
    size = bounds.n_of_model  # after these may come the observations' scales and spreads
    covariance, names = _covariance(findings, verdict)[:size, :size], [*bounds.names[:size]]
    doubts = [" ".join(x for x, chosen in verdict.doubts if chosen[k]) for k in range(size)]

    def each(values: Floats, about: str, *dims: str) -> Labelled:
        return labelled((*dims, "parameter"), values[..., :size], _OWN_UNIT, about)

    variables = {
        "estimate": each(bounds.values(point), "maximum likelihood estimate"),
        "standard_error": each(np.sqrt(np.diag(covariance)), "standard error"),
        "lower": each(lower, "lower limit of the 95% interval"),
        "upper": each(upper, "upper limit of the 95% interval"),
        "warning": labelled("parameter", doubts, "", "what casts doubt on the estimate"),
        "covariance": labelled(
            ("parameter", "other_parameter"),
            covariance,
            "product of their units",
            "covariance of the estimates",
        ),
        "draws": each(bounds.values(verdict.draws), "values that reflect the uncertainty", "draw"),
        "negative_log_likelihood": labelled((), minimum, "", "negative log-likelihood"),
        "aic": labelled(
            (), 2 * (minimum + trials.n_estimated), "", "Akaike's information criterion"
        ),
        "start_estimate": each(bounds.values(findings.ends), "where the start ended", "start"),
        "start_negative_log_likelihood": labelled(
            "start", findings.minima, "", "negative log-likelihood where the start ended"
        ),
        "start_converged": labelled(
            "start", findings.converged, "", "whether its search converged"
        ),
        "trials": labelled((), findings.runs + findings.surface.runs, "", "runs of the model"),
        "failed_trials": labelled(
            (), findings.failures + findings.surface.failures, "", "those that failed or died out"
        ),
    }
    coords = {
        "parameter": shared("parameter", "parameter", names, ""),
        "other_parameter": shared("parameter", "other_parameter", names, ""),
        "unit": labelled("parameter", [*bounds.units[:size]], "", "unit of the parameter"),
        "lower_bound": each(bounds.lower, "least value that was allowed"),
        "upper_bound": each(bounds.upper, "greatest value that was allowed"),
    }
    if findings.profiles:
        places, rises = _profiles(findings)
        dims = ("parameter", "profile_point")
        variables["profile"] = labelled(
            dims, rises[:size], "", "rise in the negative log-likelihood"
        )
        coords["profile_value"] = labelled(
            dims, bounds.values(places.T).T[:size], _OWN_UNIT, "value held"
        )
    for index, observation in enumerate(trials.observations):
        label = _series if isinstance(observation, SeriesObservation) else _sizes
        own, own_coords = label(observation, index, findings, verdict, Arrays.of(run))  # type: ignore[arg-type]
        variables |= {f"{observation.name}_{name}": x for name, x in own.items()}
        coords |= {f"{observation.name}_{name}": x for name, x in own_coords.items()}

    by = "profile" if findings.profiles else "curvature" if findings.refits is None else "bootstrap"
    return dataset(
        "fit",
        variables,
        coords,
        trials.model.replace(**bounds.named(point)),
        **{name: run.attrs.get(name) for name in ("method", "method_settings", "rtol")},
        observations=" ".join(x.name for x in trials.observations),
        intervals=by,
        seed=findings.seed,
        status="complete",
        first_failure=findings.first_failure or findings.surface.first_failure or None,
    )


def _covariance(findings: Findings, verdict: Verdict) -> Floats:
    derivatives = findings.trials.bounds.derivatives(findings.point)
    return np.asarray(verdict.covariance * np.outer(derivatives, derivatives))


def _profiles(findings: Findings) -> tuple[Floats, Floats]:
    """The values held and the rises, as [parameter, point] in order of the value."""
    sides = findings.profiles or []
    joined = [
        np.unique(np.hstack([[x.places, x.rises] for x in pair]), axis=1)
        for pair in zip(sides[::2], sides[1::2], strict=True)
    ]
    padded = np.full((2, len(joined), max(x.shape[1] for x in joined)), np.nan)
    for parameter, own in enumerate(joined):
        padded[:, parameter, : own.shape[1]] = own
    return padded[0], np.where(np.isinf(padded[1]), np.nan, padded[1])


def _series(
    series: SeriesObservation, index: int, findings: Findings, verdict: Verdict, run: Arrays
) -> tuple[Variables, Variables]:
    def numbers(point: Floats) -> Floats:
        fit = findings.surface.compared(point)[index]
        return np.append(
            fit.fitted, [fit.scale if x == "scale" else fit.spread for x in series.estimated]
        )

    fit, values = findings.surface.compared(findings.point)[index], numbers(findings.point)
    variances = np.full(len(values), np.nan)
    if isinstance(findings.surface, RandomSurface):  # whose band comes from the draws
        names = findings.trials.bounds.names
        places = [
            len(names) - 1 - names[::-1].index(f"{series.name}_{x}") for x in series.estimated
        ]
        variances[series.count :] = np.diag(_covariance(findings, verdict))[places]
    elif findings.curvature and verdict.is_optimum:
        # To what comes from the model's parameters is added what would be left if they were known.
        left = series.relative_variances(fit)
        relative = np.append(np.full(series.count, left[0] if series.scale else 0.0), left)
        variances = findings.curvature.variances(numbers) + relative * values**2
    errors, estimated_errors = np.split(np.sqrt(variances), [series.count])
    half = np.outer([-1, 1], intervals.t_quantile(verdict.freedom) * errors)
    with np.errstate(all="ignore"):
        relative_half = np.divide(half, fit.fitted, out=half * 0, where=fit.fitted > 0)
        on_logs = fit.fitted * np.exp(relative_half)
    band = fit.fitted + half if series.error == "normal" else on_logs

    result, quantity = series.quantity(run)
    of_model = result.units[quantity]
    unit, dim = "1" if series.scale else of_model, f"{series.name}_time"
    variables = {
        "observed": labelled(dim, series.values, unit, f"{series.name}, observed"),
        "fitted": labelled(dim, fit.fitted, unit, f"{series.name}, fitted"),
        "fitted_lower": labelled(dim, band[0], unit, "lower limit of its 95% band"),
        "fitted_upper": labelled(dim, band[1], unit, "upper limit of its 95% band"),
        "residual": labelled(dim, fit.residuals, "", "standardised (deviance) residual"),
        "lag_correlation": labelled(
            (), lag_correlation(fit.residuals), "", "correlation of a residual with the next"
        ),
        "negative_log_likelihood": labelled(
            (), fit.negative_log_likelihood, "", "its part of the total"
        ),
    }
    variables["observed"].attrs["error"] = series.error
    units = {
        "scale": "1" if of_model == "1" else f"1/({of_model})",
        "sd": unit if series.error == "normal" else "1",
    }
    for name, value, error in zip(
        series.estimated, values[series.count :], estimated_errors, strict=True
    ):
        variables[name] = labelled((), value, units.get(name, ""), _ESTIMATED[name])
        variables[f"{name}_se"] = labelled((), error, units.get(name, ""), "its standard error")
    dims = result.dims[quantity]
    axis = dims[0] if dims and series.times is None else "time"
    return variables, {"time": _time(series, axis)}


def _sizes(
    sizes: SizeObservation, index: int, findings: Findings, verdict: Verdict, run: Arrays
) -> tuple[Variables, Variables]:
    fit, totals = findings.surface.compared(findings.point)[index], sizes.values.sum(axis=1)
    dims = f"{sizes.name}_time", f"{sizes.name}_class"
    variables = {
        "observed": labelled(dims, sizes.values / totals[:, None], "", "share of the sample"),
        "fitted": labelled(dims, np.array(fit.fitted), "", "fitted share of the sample"),
        "residual": labelled(
            dims, fit.residuals.reshape(sizes.values.shape), "", "deviance residual"
        ),
        "sample_size": labelled(dims[0], totals, "", "effective sample size"),
        "negative_log_likelihood": labelled(
            (), fit.negative_log_likelihood, "", "its part of the total"
        ),
    }
    result, quantity = sizes.quantity(run)
    size = sizes.size_in(result, quantity)
    unit = sizes.unit or result.units.get(size, "year")
    # For drawing, an open class is as wide as its neighbour.
    edges, closed = sizes.edges.copy(), sizes.edges[np.isfinite(sizes.edges)]
    widths = np.diff(closed) if len(closed) > 1 else np.ones(1)
    edges[edges == -math.inf] = closed[0] - widths[0]
    edges[edges == math.inf] = closed[-1] + widths[-1]
    # A class from 3 to 4 holds the age 3, and the lengths around 3.5.
    is_whole = size in (AGE, result.category) and not (edges % 1).any()
    middles = (edges[1:] + edges[:-1] - is_whole) / 2
    return variables, {
        "time": _time(sizes, "time"),
        "class": labelled(dims[1], middles, unit, size.replace("_", " ")),
        "lower_edge": labelled(dims[1], sizes.edges[:-1], unit, "lower edge of the class"),
        "upper_edge": labelled(dims[1], sizes.edges[1:], unit, "upper edge of the class"),
    }


def _time(observation: Observation, axis: str) -> Labelled:
    about = "year" if observation.in_calendar_years else axis
    about = "elapsed time" if observation.axis == "elapsed" else about
    unit = "year" if about == "time" and observation.times is not None else ""
    return labelled(f"{observation.name}_time", observation.labels, unit, about)
