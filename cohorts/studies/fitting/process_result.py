"""Labels the yearly values, the history and the last censuses of a fit with process error."""

import math

import numpy as np
import xarray as xr

from cohorts.core.results import Labelled, labelled
from cohorts.core.settings import value_or_entry
from cohorts.core.state import Floats
from cohorts.io.results.records import numbers_in
from cohorts.numerics.differences import directional_derivatives
from cohorts.studies.fitting.histories import FITTED, summaries_in
from cohorts.studies.fitting.process_findings import ProcessFindings
from cohorts.studies.forecast import stacked_censuses

_FEWEST = 39  # draws, of which the least and the greatest are then the limits of a band
_STEP = 1e-4  # of an innovation, for the derivative of a yearly value


def with_process_error(
    fit: xr.Dataset, found: ProcessFindings, run: xr.Dataset, has_draws: bool
) -> xr.Dataset:
    """`run` is one history at the estimate. A name that the fit has already keeps its meaning."""
    history, draws = summaries_in(run), [numbers_in(x) for x in found.histories if x]
    random, variables = found.trials.process.sources, dict[str, Labelled]()
    fixed = set(run.attrs.get("forced", "").split()) - random.keys()

    def drawn(name: str, like: Floats) -> Floats:
        return np.array([x[name] for x in draws] or [np.nan * like], dtype=float)

    errors = _errors_of_the_mode(found) if found.mode else {}
    for name, plain in ((str(name), x) for name, x in history.data_vars.variables.items()):
        if name in fixed:
            variables[name] = plain
            continue
        each, about = drawn(name, plain.values), plain.attrs["long_name"]
        central = plain.values if found.mode else np.median(each, axis=0)
        variables[name] = plain.copy(data=central)
        if name in random:
            years = (history.time.values - history.time.values[0]).astype(int)
            error = errors[name][years] if errors else each.std(axis=0)
            variables[f"{name}_se"] = _like(plain, error, f"standard error of {about}")
        for end, limit in _band(each).items():
            variables[f"{name}_{end}"] = _like(plain, limit, f"{end} limit of its 95% band")
    for series in (x for x in found.trials.observations if x.values.ndim == 1):
        each = drawn(FITTED.format(series.name), series.values)
        for end, limit in _band(each).items():
            fit[f"{series.name}_fitted_{end}"][:] = limit

    check = found.check
    values = (-check.log_likelihood, check.standard_error) if check else (math.nan, math.nan)
    about = "negative log-likelihood by a particle filter", "its Monte Carlo error"
    for suffix, value, text in zip(("", "_se"), values, about, strict=True):
        variables[f"filter_negative_log_likelihood{suffix}"] = labelled((), value, "", text)
    fit = fit.assign({k: x for k, x in variables.items() if k not in fit.variables})
    fit = fit.assign_coords(
        {k: x for k, x in history.coords.variables.items() if k not in fit.variables}
    )
    fit.attrs |= {
        "process_error": " ".join(random),
        "search": "Laplace" if found.mode else "particle filter",
        "particles": found.particles,
    }
    if not (draws and has_draws):
        return fit
    names = [str(name) for name in history if "time" in fit[name].dims]
    given = {
        name: value_or_entry(found.trials.model, name) for name in fit.parameter.values.tolist()
    }
    censuses = stacked_censuses([x and x.last_census for x in found.histories], names, given)
    return fit.assign(censuses.variables).assign_attrs(censuses.attrs)


def _band(drawn: Floats) -> dict[str, Floats]:
    """A further draw lies between these limits 95% of the time."""
    limits = np.quantile(drawn, [0.025, 0.975], axis=0, method="weibull")
    limits = limits if len(drawn) >= _FEWEST else limits * np.nan
    return {"lower": limits[0], "upper": limits[1]}


def _like(plain: Labelled, values: Floats, about: str) -> Labelled:
    return labelled(tuple(map(str, plain.dims)), values, plain.attrs["units"], about)


def _errors_of_the_mode(found: ProcessFindings) -> dict[str, Floats]:
    """Of each yearly value by the delta method, with the uncertainty of the parameters."""
    assert found.mode
    process, mode = found.trials.process, found.mode.innovations

    def values(innovations: Floats) -> Floats:
        return np.concatenate([*process.of_one_run(innovations).values()])

    slopes = directional_derivatives(values, mode, np.eye(len(mode)), np.full(len(mode), _STEP))
    errors = np.sqrt(np.einsum("iq,ij,jq->q", slopes, found.mode_covariance, slopes))
    return dict(zip(process.sources, np.split(errors, len(process.sources)), strict=True))
