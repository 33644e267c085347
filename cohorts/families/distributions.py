"""Next year's size, or an offspring's, as a distribution for each individual."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cohorts.core.errors import ParameterError


class Distribution:
    """Its `arguments` are numbers, or arrays with a value for each individual."""

    arguments: dict[str, Any]
    _positive: tuple[str, ...] = ()
    _smooth = True  # whether its density at the midpoints can stand for it

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in self.arguments.items())})"

    def _with(self, arguments: dict[str, Any]) -> Distribution:
        return type(self)(**arguments)

    def _mapped(self, function: Callable[[Any], Any]) -> Distribution:
        return self._with({name: function(value) for name, value in self.arguments.items()})

    def _above(self, size: Any) -> Any:
        """The chance of more than `size`."""
        raise NotImplementedError

    def _nodes(self, count: int) -> tuple[Any, Any]:
        """Gauss-Hermite quadrature: sizes along a new last axis, and their weights."""
        deviates, weights = _hermite(count)
        return self._mapped(lambda x: np.asarray(x)[..., None])._at(deviates, weights), weights

    def _at(self, deviates: Any, weights: Any) -> Any:
        """The sizes that are as extreme as these values of a standard normal."""
        raise NotImplementedError

    def _density(self, size: Any) -> Any:
        raise NotImplementedError

    def _spread(self) -> Any:
        return self.arguments["sd"]


class Normal(Distribution):
    """The normal distribution. With a `minimum`, it is cut off there and scaled up to 1 again."""

    _positive: tuple[str, ...] = ("sd",)

    def __init__(self, mean: Any, sd: Any, *, minimum: Any = None) -> None:
        self.arguments = {"mean": mean, "sd": sd}
        if minimum is not None:
            self.arguments["minimum"] = minimum

    @property
    def mean(self) -> Any:
        """As it was given, so before any cut at the `minimum`."""
        return self.arguments["mean"]

    @property
    def sd(self) -> Any:
        """As it was given, so before any cut at the `minimum`."""
        return self.arguments["sd"]

    def density(self, size: Any) -> Any:
        """The probability density, per unit of size."""
        from scipy.special import ndtr

        (centre, width), cut = self._centre_and_width(), self._cut()
        return self._density(size) * (self._scale(size) >= cut) / ndtr((centre - cut) / width)

    def _above(self, size: Any) -> Any:
        from scipy.special import ndtr

        (centre, width), cut = self._centre_and_width(), self._cut()
        if "minimum" not in self.arguments:
            return ndtr((centre - self._scale(size)) / width)
        kept = ndtr((centre - cut) / width)
        return ndtr((centre - np.maximum(self._scale(size), cut)) / width) / kept

    def _at(self, deviates: Any, weights: Any) -> Any:
        from scipy.special import ndtr

        if "minimum" in self.arguments:
            return self._exceeded(ndtr(-deviates))
        centre, width = self._centre_and_width()
        sizes = self._size(centre + width * deviates)
        return self._with_exact_mean(sizes, (sizes @ weights)[..., None])

    def _exceeded(self, chance: Any) -> Any:
        """The reverse of `_above`."""
        from scipy.special import ndtr, ndtri

        centre, width = self._centre_and_width()
        kept = ndtr((centre - self._cut()) / width)
        return self._size(centre - width * ndtri(kept * chance))

    def _with_exact_mean(self, sizes: Any, mean: Any) -> Any:
        return sizes  # the nodes are symmetrical

    def _size(self, scaled: Any) -> Any:
        return scaled

    def _cut(self) -> Any:
        return self._scale(self.arguments["minimum"]) if "minimum" in self.arguments else -np.inf

    def _density(self, size: Any) -> Any:
        centre, width = self._centre_and_width()
        z = (self._scale(size) - centre) * (1 / width)
        return np.exp(z * z * -0.5) * (self._stretch(size) / math.sqrt(2 * math.pi)) * (1 / width)

    def _scale(self, size: Any) -> Any:
        """The scale on which the distribution is normal."""
        return size

    def _stretch(self, size: Any) -> Any:
        """The derivative of that scale."""
        return 1.0

    def _centre_and_width(self) -> tuple[Any, Any]:
        return self.mean, self.sd


class LogNormal(Normal):
    """The lognormal with this `mean` and `sd` of the size itself, not of its logarithm.

    With a `minimum`, it is cut off there and scaled up to 1 again.
    """

    _positive = ("mean", "sd")

    def _scale(self, size: Any) -> Any:
        return np.log(np.maximum(size, 1e-300))

    def _stretch(self, size: Any) -> Any:
        return 1 / np.maximum(size, 1e-300)

    def _size(self, scaled: Any) -> Any:
        return np.exp(scaled)

    def _with_exact_mean(self, sizes: Any, mean: Any) -> Any:
        return sizes * (self.mean / mean)  # so that splitting makes or loses no mass

    def _centre_and_width(self) -> tuple[Any, Any]:
        log_variance = np.log1p(np.square(self.sd / self.mean))
        return np.log(self.mean) - log_variance / 2, np.sqrt(log_variance)


class _FromScipy(Distribution):
    """A frozen continuous distribution of scipy.stats, such as `t(5, loc=mean, scale=sd)`."""

    _smooth = False

    def __init__(self, family: Any, arguments: dict[str, Any]) -> None:
        self._family, self.arguments = family, arguments

    def _with(self, arguments: dict[str, Any]) -> Distribution:
        return _FromScipy(self._family, arguments)

    def _above(self, size: Any) -> Any:
        return self._family.sf(size, **self.arguments)

    def _at(self, deviates: Any, weights: Any) -> Any:
        from scipy.special import ndtr

        tail = ndtr(-abs(deviates))
        low, high = (f(tail, **self.arguments) for f in (self._family.ppf, self._family.isf))
        return np.where(deviates < 0, low, high)

    def _spread(self) -> Any:
        low, high = self._family.interval(0.6827, **self.arguments)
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


def quantiles_of(value: Any, name: str) -> Callable[[Any], Any] | None:
    """For drawing `name` from a distribution, continuous or not. None if `value` is no such."""
    quantiles = value._exceeded if isinstance(value, Normal) else getattr(value, "isf", None)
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


@cache
def _hermite(count: int) -> tuple[Any, Any]:
    deviates, weights = np.polynomial.hermite_e.hermegauss(count)
    return deviates, weights / weights.sum()
