"""How far a fit's estimates can be trusted: their intervals, and the doubts that withhold them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import joined
from cohorts.core.state import Floats
from cohorts.studies.fitting import intervals
from cohorts.studies.fitting.curvature import Curvature
from cohorts.studies.fitting.error_families import Mask
from cohorts.studies.fitting.findings import Findings
from cohorts.studies.fitting.intervals import RISE, Profile
from cohorts.studies.fitting.residuals import exactly_fitted, residual_warnings
from cohorts.studies.fitting.steps import FOR_DRAWS, random_stream
from cohorts.studies.fitting.surface import Surface

SAME_OPTIMUM = 0.5  # of the negative log-likelihood, which is one standard error
_BETTER = 0.1  # than the estimate, which a search that has converged would not have missed
_CONVERGED = 0.95  # the least share of the refits, lest those that are lost bias the interval
_SHORTFALL = 1e-4  # of the way to a bound, by which a search that ends there may miss it
_MOST_NAMED = 5  # of the failures in a warning
_ENDS = ("lower", "upper")


def same_optimum(surface: Surface) -> float:
    return SAME_OPTIMUM + 2 * surface.noise


class Verdict:
    """On the scale of `Bounds`. `limits` is [end, parameter], and NaN is what is withheld."""

    def __init__(self, findings: Findings) -> None:
        self._found, self._bounds = findings, findings.trials.bounds
        size, self._advice = len(self._bounds), findings.surface.advice
        self._all = np.ones(size, dtype=bool)
        self.doubts: list[tuple[str, Mask]] = []  # each with a mask of the parameters in doubt
        self.has_error, self._drawable = self._all.copy(), self._all.copy()
        self.limits = np.full((2, size), np.nan)
        self.draws = self.all_draws = np.full((findings.draws, size), np.nan)
        self.covariance = np.full((size, size), np.nan)
        self.freedom = math.inf  # the fewest degrees that any parameter has
        self.is_optimum = findings.curvature is not None
        if curvature := findings.curvature:
            self._take_intervals(curvature)
            self._judge_optimum(curvature)
            if self.is_optimum:
                self._judge_curvature(curvature)
                self._judge_starts()
                self._judge_limits(curvature)
                for doubt in residual_warnings(findings.surface, findings.point):
                    self.doubts.append((doubt, self._all))
            known = np.outer(self.has_error, self.has_error)
            self.covariance = np.where(known, curvature.covariance, np.nan)
            self.all_draws = self.draws.copy()
            self.draws[:, ~self._drawable] = np.nan
        if lost := [*findings.lost]:
            more = [f"{len(lost) - _MOST_NAMED} more"] * (len(lost) > _MOST_NAMED)
            doubt = (
                f"The fit goes without {joined(lost[:_MOST_NAMED] + more)}, which failed. In "
                f"{lost[0]}: {findings.lost[lost[0]]}"
            )
            self.doubts.append((doubt, ~self._all))

    def _take_intervals(self, curvature: Curvature) -> None:
        found, point = self._found, self._found.point
        freedom = intervals.degrees_of_freedom(found.surface, curvature)
        self.freedom = float(freedom.min())
        self.limits = point + np.outer([-1, 1], intervals.t_quantile(freedom) * curvature.errors)
        if found.refits is None:
            rng = random_stream(found.seed, FOR_DRAWS)
            self.draws = intervals.drawn(self._bounds, curvature, self.freedom, found.draws, rng)
        else:
            self.draws = found.refits[~np.isnan(found.refits[:, 0])]
            if len(self.draws) < _CONVERGED * found.draws:
                self._withhold(
                    f"{found.draws - len(self.draws)} of the bootstrap's {found.draws} fits did "
                    f"not converge, so it gives {{}} no interval. {self._advice}",
                    self._all,
                )
            else:
                self.limits = np.quantile(self.draws, [0.025, 0.975], axis=0)
        if found.profiles:
            self.limits = np.reshape([side.limit for side in found.profiles], (-1, 2)).T

    def _judge_optimum(self, curvature: Curvature) -> None:
        """The doubts that leave the whole fit without an interval."""
        found, surface = self._found, self._found.surface
        prediction, least = surface.prediction(found.point), surface(found.point)
        gain = least - surface(self._bounds.clip(found.point + curvature.newton_step))
        gain = max([gain, *(-side.rises.min(initial=0) for side in found.profiles or ())])
        if prediction and prediction.shortfall > 0:
            doubt = (
                "At the estimate the stock cannot supply harvest_quota, so the model contradicts "
                "the recorded catches, and there is no interval for {}. Let the bounds allow a "
                "larger stock, and check the catches' unit and the selectivity."
            )
        elif exact := exactly_fitted(surface, found.point):
            doubt = (
                f"The model fits {exact} exactly, so its error cannot be estimated, and there is "
                "no interval for {}. Pass sd= to Observed."
            )
        elif (
            gain > _BETTER
            or not found.converged[found.minima < least + same_optimum(surface)].any()
        ):
            doubt = (
                "The search did not converge, so the estimates of {} may not be the best, and have "
                "no interval. Give the model these estimates and fit again, with narrower bounds "
                "or fewer parameters."
            )
        else:
            return
        self.is_optimum, self.has_error[:] = False, False
        self._withhold(doubt, self._all)

    def _judge_curvature(self, curvature: Curvature) -> None:
        names, profiled = self._bounds.names, self._found.profiles is not None
        # An interval that spans the bounds says no more than they do.
        spanned = self._reaches(0) & self._reaches(1)
        flat = spanned if profiled else curvature.flat | spanned
        unsure = curvature.on_bound | curvature.flat | curvature.collinear | curvature.rough
        self.has_error &= ~(unsure | flat)
        self._drawable &= self.has_error
        for k in np.flatnonzero(curvature.on_bound & ~flat):
            end = int(np.abs(self._bounds.ends[:, k] - self._found.point[k]).argmin())
            bound = (self._bounds.lower, self._bounds.upper)[end][k]
            if k >= self._bounds.n_of_model:
                self._withhold(self._at_its_limit(int(k), end), self._only(k))
                continue
            advice = "Fix it there" if self._bounds.natural[end, k] else "Widen the bound"
            others = ", and those of the others take it as known" * (len(names) > 1)
            self._withhold(
                f"The estimate of {{}} is on its {_ENDS[end]} bound, {bound:g}. It has no standard "
                f"error{others}. {advice}, or ask whether the model suits the data.",
                self._only(k),
                ends=[end] if profiled else [0, 1],
            )
        tangled = flat if profiled else flat | curvature.collinear
        alone = flat & [not curvature.partners(k) for k in range(len(names))]
        self._withhold(
            "The data do not determine {}: the likelihood is nearly flat between the bounds, so "
            "there is no interval. Fix the value, or add data that bear on it.",
            alone,
        )
        while (left := np.flatnonzero(tangled & ~alone)).size:
            group = self._only([left[0], *curvature.partners(left[0])])
            self._withhold(
                "The data do not determine {} apart from the other parameters: a change can be "
                "made up for (they are collinear), so there is no interval. Fix one, or add data.",
                group & tangled if profiled else group,
            )
            self.has_error &= ~group
            tangled = tangled & ~group
        if not profiled:
            self._withhold(
                "The likelihood is not smooth in {}, or trials fail close to the estimate, so its "
                f"curvature gives no interval. {self._advice} Or try a tighter rtol, and a "
                "lower extinction_density.",
                curvature.rough & ~flat,
            )
        else:
            self._doubt(
                "The curvature gives {} no standard error, and so no draws. The interval is the "
                "profile's.",
                unsure & ~flat & ~curvature.on_bound,
            )

    def _at_its_limit(self, error: int, end: int) -> str:
        """For an observation's scale or spread that is searched for."""
        if self._bounds.names[error].endswith("_dispersion") and end:
            return '{} has no limit: the counts scatter no more than with error="poisson".'
        if self._bounds.names[error].endswith("_sd") and not end:
            return (
                "The observation error {} goes to 0, and the process error takes up all the "
                "scatter. The data cannot tell the two apart, and the other intervals take it as "
                "known. Pass sd= to Observed, or add other data."
            )
        return "{} is at the end of its range. Check the observation's unit, and its error."

    def _judge_starts(self) -> None:
        found = self._found
        rises = found.minima - found.surface(found.point)
        rises[found.failed] = np.nan  # a start that broke off says nothing of other optima
        outside = (found.ends < self.limits[0]) | (found.ends > self.limits[1])
        if (rivals := outside & (rises < RISE - found.surface.noise)[:, None]).any():
            place = self._bounds.place(found.ends[rivals.any(axis=1).argmax()])
            self._withhold(
                f"The starts disagree on {{}}. Another optimum, at {place}, fits about as well, so "
                "no one interval holds. See start_estimate, and narrow the bounds to choose.",
                rivals.any(axis=0),
            )
        elif (ended := np.isfinite(rises).sum()) > 1 and np.sum(
            rises < same_optimum(found.surface)
        ) < 2:
            self._withhold(
                f"The starts disagree on {{}}. Only one of {ended} reached the best fit, so a "
                "better one may have been missed, and there is no interval. Pass more starts, or "
                "narrow the bounds. The likelihood of a population that cycles has many optima.",
                self._all,
            )

    def _judge_limits(self, curvature: Curvature) -> None:
        found = self._found
        self.limits[:, self._bounds.n_of_model :] = np.nan  # an observation's error has none
        for end, name in enumerate(_ENDS):
            limits, reached = self.limits[end], self._reaches(end)
            limits[reached] = self._bounds.ends[end, reached]
            self._withhold(
                f"The interval of {{}} reaches the {name} bound, so the data set no {name} limit "
                "within it, and the draws are cut off there. Widen the bound.",
                reached & ~self._bounds.natural[end],
                ends=[end],
                draws=False,
            )
            if found.profiles:
                for k, side in enumerate(found.profiles[end::2]):
                    self._judge_profile(k, side, name)
            elif found.refits is None:
                self._withhold(
                    f"The likelihood falls off more slowly towards the {name} limit of {{}} than "
                    f"its curvature says, so that limit would be too narrow. {self._advice}",
                    ~reached & (self._rises(curvature, limits) < RISE / 2),
                    ends=[end],
                )

    def _judge_profile(self, parameter: int, side: Profile, end: str) -> None:
        """Points that fail beyond the limit are no loss."""
        point = self._found.point.copy()
        distances = np.abs(side.places - point[parameter])
        failed = np.isinf(side.rises) & ~(distances > abs(side.limit - point[parameter]))
        if failed.any():
            point[parameter] = side.places[failed][distances[failed].argmin()]
            value = self._bounds.values(point)[parameter]
            loss = f"so it has no {end} limit" if math.isnan(side.limit) else "which is left out"
            self._doubt(
                f"Trials fail in the profile of {{}} at {value:.4g}, {loss}.", self._only(parameter)
            )
        elif math.isnan(side.limit):
            self._doubt(
                f"The profile of {{}} failed before its {end} limit.", self._only(parameter)
            )

    def _reaches(self, end: int) -> Mask:
        """The parameters whose limit is at this bound, or beyond it."""
        bound = self._bounds.ends[end]
        beyond = (self.limits[end] - bound) * (1 if end else -1)
        return np.asarray(beyond >= -_SHORTFALL * np.abs(bound - self._found.point))

    def _rises(self, curvature: Curvature, limits: Floats) -> Floats:
        """The rise at each limit. Fitting the other parameters again could only lower it."""
        surface, least = self._found.surface, self._found.surface(curvature.point)
        rises = np.full(len(limits), math.inf)
        for k in np.flatnonzero(~np.isnan(limits)).tolist():
            rises[k] = surface(curvature.moved(k, limits[k])) - least
        return rises

    def _only(self, parameters: ArrayLike) -> Mask:
        return np.isin(np.arange(len(self._all)), parameters)

    def _doubt(self, text: str, chosen: Mask) -> None:
        """The names of the `chosen` parameters go in place of {}."""
        if names := [name for name, x in zip(self._bounds.names, chosen, strict=True) if x]:
            self.doubts.append((text.replace("{}", joined(names)), chosen))

    def _withhold(
        self, text: str, chosen: Mask, ends: Sequence[int] = (0, 1), draws: bool = True
    ) -> None:
        self._doubt(text, chosen)
        for end in ends:
            self.limits[end, chosen] = np.nan
        if draws:
            self._drawable &= ~chosen
