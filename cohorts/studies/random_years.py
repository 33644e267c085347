"""Random years: from a stream of uniform draws u(t) to a parameter's values.

An autocorrelated parameter is the quantile of its distribution that has the normal score

    z(t) = correlation * z(t - 1) + sqrt(1 - correlation²) * e(t)

where e(t) is the normal score of u(t). Without a year before it, z(0) = e(0), which is stationary.
"""

import numbers
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cohorts.core.errors import ParameterError, warn
from cohorts.core.state import Floats, Value
from cohorts.families.distributions import Normal, chance_above, quantiles_of


class Autocorrelated:
    """Forcing that has this `distribution` in every year, with runs of high and of low years.

    `correlation` is that of the normal scores of successive years, which follow an AR(1) process.
    """

    def __init__(self, distribution: Any, correlation: float) -> None:
        if quantiles_of(distribution, "An Autocorrelated forcing") is None:
            raise ParameterError(
                "Autocorrelated takes a distribution, such as cohorts.Normal(0, 1), not "
                f"{distribution!r:.60}. For runs of observed years, use Resampled with transitions."
            )
        if not (isinstance(correlation, numbers.Real) and -1 < float(correlation) < 1):
            raise ParameterError(
                f"correlation must be a number above -1 and below 1, not {correlation!r:.60}."
            )
        self._distribution: Any = distribution
        self._correlation: float = float(correlation)

    def __repr__(self) -> str:
        return f"Autocorrelated({self._distribution!r}, {self._correlation})"


@dataclass(frozen=True, eq=False)
class RandomSource:
    """How one parameter is drawn. Those with the same `stream` share their states."""

    stream: str = field(kw_only=True)

    def states(self, uniform: Floats) -> Value:
        """What decides each year's value. Both are over [replicate, census]."""
        return uniform

    def at(self, states: Value) -> Floats:
        """The parameter's values in these states."""
        raise NotImplementedError

    def at_scores(self, scores: Floats) -> Floats:
        """The values that are as extreme as these of a standard normal."""
        from scipy.special import ndtr

        return self.at(ndtr(-scores))

    def settings(self) -> dict[str, object]:
        """What a short run's draws may not show, for telling one forcing from another."""
        return {}


@dataclass(frozen=True, eq=False)
class Independent(RandomSource):
    distribution: Any

    def at(self, states: Floats) -> Floats:
        quantiles: Any = quantiles_of(self.distribution, self.stream)
        return np.asarray(quantiles(states), dtype=float)

    def at_scores(self, scores: Floats) -> Floats:
        from scipy.special import ndtr

        if isinstance(own := self.distribution, Normal) and "minimum" not in own.arguments:
            centre, width = own._centre_and_width()
            return np.asarray(own._size(centre + width * scores))
        return Independent.at(self, ndtr(-scores))


@dataclass(frozen=True, eq=False)
class Dependent(RandomSource):
    """Each year's state follows from that of the year before."""

    before: float = field(default=np.nan, kw_only=True)  # the state before the run, if known

    @property
    def record(self) -> tuple[str, str]:
        """The name and meaning of the variable from which a later run takes `before`."""
        raise NotImplementedError

    def going_on(self, recorded: float, last_year: dict[str, Floats]) -> Self:
        """After an earlier run, given its `record` and the forced values of its last year."""
        raise NotImplementedError

    def eigenvalues(self) -> Value:
        """The factors by which the correlation of two years falls for each year between them."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Autoregressive(Dependent, Independent):
    """Its states are normal scores."""

    correlation: float

    @property
    def record(self) -> tuple[str, str]:
        return f"{self.stream}_score_before", f"normal score of last year's {self.stream}"

    def states(self, uniform: Floats) -> Floats:
        from scipy.special import ndtri

        shocks, kept = -ndtri(uniform.T), self.correlation  # a draw is a chance of being exceeded
        scores = np.sqrt(1 - kept**2) * shocks
        scores[0] = shocks[0] if np.isnan(self.before) else scores[0] + kept * self.before
        for year in range(1, len(scores)):
            scores[year] += kept * scores[year - 1]
        return np.asarray(scores.T)

    def at(self, states: Floats) -> Floats:
        from scipy.special import ndtr

        return super().at(ndtr(-states))

    def going_on(self, recorded: float, last_year: dict[str, Floats]) -> Self:
        from scipy.special import ndtri

        if np.isnan(recorded) and self.stream in last_year:  # it was forced in another way
            value = float(last_year[self.stream])
            recorded = -ndtri(chance_above(self.distribution, value))
            if not np.isfinite(recorded):
                warn(
                    f"The earlier run ended with {self.stream} at {value:g}, beyond the range of "
                    "its distribution. The draws begin afresh, with no correlation to that year."
                )
                return self
        return replace(self, before=recorded)

    def settings(self) -> dict[str, object]:
        return {"correlation": self.correlation, "before": self.before}

    def eigenvalues(self) -> Floats:
        return np.array([self.correlation])


def as_random(source: object, name: str) -> RandomSource | None:
    """None if `source` is not random."""
    if isinstance(source, Autocorrelated):
        return Autoregressive(source._distribution, source._correlation, stream=name)
    if quantiles_of(source, name):
        return Independent(source, stream=name)
    return source if isinstance(source, RandomSource) else None


def yearly_draws(seed: int | None, name: str, years: range) -> Floats:
    """Uniform from 0 to 1. Each year has its own place in the stream of each name."""
    stream = np.random.PCG64([seed or 0, 2, zlib.crc32(name.encode())])
    return np.random.Generator(stream.advance(years[0])).random(len(years))
