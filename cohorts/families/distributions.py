"""Next year's size, or an offspring's, as a distribution for each individual."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError
from cohorts.core.state import Floats, Value

_TINY = 1e-300  # stands for sizes from 0 down, which have no logarithm
_WITHIN_ONE_SD = 0.6827  # the share of a normal distribution


class Distribution:
    """A distribution whose `arguments` are numbers, or arrays with a value for each individual."""

    arguments: dict[str, Value]
    _positive: tuple[str, ...] = ()
    _smooth = True  # whether its density at the midpoints can stand for it

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in self.arguments.items())})"

    def _with(self, arguments: dict[str, Value]) -> Distribution:
        return type(self)(**arguments)

    def _mapped(self, function: Callable[[Value], Value]) -> Distribution:
        return self._with({name: function(value) for name, value in self.arguments.items()})

    def _above(self, size: Value) -> Value:
        """The chance of more than `size`."""
        raise NotImplementedError

    def _nodes(self, count: int) -> tuple[Value, Value]:
        """Gauss-Hermite quadrature: sizes along a new last axis, and their weights."""
        deviates, weights = gauss_hermite(count)
        return self._mapped(lambda x: np.asarray(x)[..., None])._at(deviates, weights), weights

    def _at(self, deviates: Floats, weights: Floats) -> Value:
        """The sizes that are as extreme as these values of a standard normal."""
        raise NotImplementedError

    def _density(self, size: Value) -> Value:
        raise NotImplementedError

    def _spread(self) -> Value:
        return self.arguments["sd"]


class Normal(Distribution):
    """The normal distribution. With a `minimum`, it is cut off there and scaled up to 1 again."""

    _positive: tuple[str, ...] = ("sd",)

    def __init__(self, mean: Value, sd: Value, *, minimum: Value = None) -> None:
        self.arguments = {"mean": mean, "sd": sd}
        if minimum is not None:
            self.arguments["minimum"] = minimum

    @property
    def mean(self) -> Value:
        """As it was given, so before any cut at the `minimum`."""
        return self.arguments["mean"]

    @property
    def sd(self) -> Value:
        """As it was given, so before any cut at the `minimum`."""
        return self.arguments["sd"]

    def density(self, size: Value) -> Value:
        """The probability density, per unit of size."""
        (centre, width), cut = self._centre_and_width(), self._cut()
        kept = _normal_cdf((centre - cut) / width)
        return self._density(size) * (self._scale(size) >= cut) / kept

    def _above(self, size: Value) -> Value:
        (centre, width), cut = self._centre_and_width(), self._cut()
        if "minimum" not in self.arguments:
            return _normal_cdf((centre - self._scale(size)) / width)
        kept = _normal_cdf((centre - cut) / width)
        return _normal_cdf((centre - np.maximum(self._scale(size), cut)) / width) / kept

    def _at(self, deviates: Floats, weights: Floats) -> Value:
        if "minimum" in self.arguments:
            return self._exceeded(_normal_cdf(-deviates))
        centre, width = self._centre_and_width()
        sizes = self._size(centre + width * deviates)
        return self._with_exact_mean(sizes, (sizes @ weights)[..., None])

    def _exceeded(self, chance: Value) -> Value:
        """The size that is exceeded with this chance: the inverse of `_above`."""
        from scipy.special import ndtri

        centre, width = self._centre_and_width()
        kept = _normal_cdf((centre - self._cut()) / width)
        return self._size(centre - width * ndtri(kept * chance))

    def _with_exact_mean(self, sizes: Value, mean: Value) -> Value:
        return sizes  # the nodes are symmetrical

    def _size(self, scaled: Value) -> Value:
        return scaled

    def _cut(self) -> Value:
        return self._scale(self.arguments["minimum"]) if "minimum" in self.arguments else -np.inf

    def _density(self, size: Value) -> Value:
        centre, width = self._centre_and_width()
        z = (self._scale(size) - centre) * (1 / width)
        return np.exp(z * z * -0.5) * (self._stretch(size) / math.sqrt(2 * math.pi)) * (1 / width)

    def _scale(self, size: Value) -> Value:
        """The scale on which the distribution is normal."""
        return size

    def _stretch(self, size: Value) -> Value:
        """The derivative of that scale."""
        return 1.0

    def _centre_and_width(self) -> tuple[Value, Value]:
        return self.mean, self.sd


class LogNormal(Normal):
    """The lognormal with this `mean` and `sd` of the size itself, not of its logarithm.

    With a `minimum`, it is cut off there and scaled up to 1 again.
    """

    _positive = ("mean", "sd")

    def _scale(self, size: Value) -> Value:
        return np.log(np.maximum(size, _TINY))

    def _stretch(self, size: Value) -> Value:
        return 1 / np.maximum(size, _TINY)

    def _size(self, scaled: Value) -> Value:
        return np.exp(scaled)

    def _with_exact_mean(self, sizes: Value, mean: Value) -> Value:
        return sizes * (self.mean / mean)  # so that splitting makes or loses no mass

    def _centre_and_width(self) -> tuple[Value, Value]:
        log_variance = np.log1p(np.square(self.sd / self.mean))
        return np.log(self.mean) - log_variance / 2, np.sqrt(log_variance)


class _FromScipy(Distribution):
    """A frozen continuous distribution of scipy.stats, such as `t(5, loc=mean, scale=sd)`."""

    _smooth = False

    def __init__(self, family: Any, arguments: dict[str, Value]) -> None:
        self._family, self.arguments = family, arguments

    def _with(self, arguments: dict[str, Value]) -> Distribution:
        return _FromScipy(self._family, arguments)

    def _above(self, size: Value) -> Value:
        return self._family.sf(size, **self.arguments)

    def _at(self, deviates: Floats, weights: Floats) -> Value:
        tail = _normal_cdf(-abs(deviates))
        low, high = (f(tail, **self.arguments) for f in (self._family.ppf, self._family.isf))
        return np.where(deviates < 0, low, high)

    def _spread(self) -> Value:
        low, high = self._family.interval(_WITHIN_ONE_SD, **self.arguments)
        return (high - low) / 2


def as_distribution(value: Any) -> Distribution | None:
    """None if `value` is no distribution."""
    if isinstance(value, Distribution):
        return value
    family = getattr(value, "dist", None)
    if not hasattr(family, "pdf"):
        return None
    names = [*(getattr(family, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
    return _FromScipy(family, dict(zip(names, value.args, strict=False)) | value.kwds)


def quantiles_of(value: Any, name: str) -> Callable[[Value], Value] | None:
    """For drawing `name` from a distribution, continuous or not. None if `value` is no such."""
    quantiles = value._exceeded if isinstance(value, Normal) else getattr(value, "isf", None)
    quantiles = getattr(value, "iccdf", quantiles)  # as scipy's newer distributions call it
    if quantiles is None:
        return None
    try:
        with np.errstate(all="ignore"):
            high, low = quantiles(0.25), quantiles(0.75)
        signs = [value.arguments[key] > 0 for key in getattr(value, "_positive", ())]
        sound = np.ndim(high) == 0 and -np.inf < low <= high < np.inf and all(signs)
    except TypeError, ValueError, ArithmeticError:
        sound = False
    if not sound:
        raise ParameterError(
            f"{name} cannot be drawn from that distribution. Give it single numbers, with an sd "
            "above 0. For a trend with noise, make the series with numpy and pass that."
        )
    return quantiles


def chance_above(distribution: Any, value: float) -> float:
    """The inverse of `quantiles_of`. Of the chance of `value` itself, half counts as above."""
    own = isinstance(distribution, Normal)
    above = distribution._above if own else getattr(distribution, "sf", None) or distribution.ccdf
    return float(above(value) + above(np.nextafter(value, -np.inf))) / 2


def _normal_cdf(z: Value) -> Value:
    from scipy.special import ndtr  # declaring a model must not import scipy, which is slow

    return ndtr(z)


@cache
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights for the standard normal distribution."""
    deviates, weights = np.polynomial.hermite_e.hermegauss(count)
    return deviates, weights / weights.sum()
