"""Pike with two traits, after Vindenes, Langangen, Winfield & Vøllestad (2016), J. Anim. Ecol. 85.

Females are counted just before they breed, by their length x and their length at age 1, y (cm).
T is the temperature, T′ last year's, and σ the logistic function. There is no density dependence.

    survival        σ(s0 + s1 z + s2 z² + sT T + sxT z T + sy (y − y0)),  z = x up to the peak
    next length     lognormal, cut off below x, with variance V0 exp(−V1 x) and mean
                    max(x, g0 + g1 x + g2 x² + g3 x³ + g4 x⁴ + gy y + gT T + gxT x T + gxy x y)
    female eggs     φ σ(p0 + p1 x) max(0, m0 + m1 x)²
    egg weight      w = max(0, w0 + w1 x + w2 x² + wT T′ + wxT x T′)
    egg to age 1    σ(logit s̄ + c0 + cT T + cw w + cwT w T)
    length at 1     lognormal with mean a0 + aT T + ρ (y − y0) and variance Va (1 − ρ²)

The printed tables cannot be used as they stand. docs/pike_maternal.md gives each reconstruction.
"""

import math
import warnings
from typing import Any

import numpy as np

from cohorts import (
    Cohorts,
    CohortsWarning,
    IntegralProjectionModel,
    LogNormal,
    Preset,
    State,
    Trait,
    parameter,
)

Value = Any  # a number, an array over the mesh, or what stands in for one in a recorded year

FROM_ZERO, SHARE = (0, math.inf), (0, 1)

# In °C. Beyond the first are kelvins and codes for a missing value, and beyond the second no pike.
POSSIBLE, USUAL = (-50, 70), (-2, 35)


def logistic(x: Value) -> Value:
    """As scipy's `expit`, which is slow to import. The limit on x only avoids an overflow."""
    return 1 / (1 + np.exp(-np.maximum(x, -700)))


def _scenario(about: str, offset: float, temperature: float, weight: float, both: float) -> Preset:
    effects = {
        "offset": offset,
        "temperature": temperature,
        "egg_weight": weight,
        "interaction": both,
    }
    return Preset(about, {f"offspring_survival_{name}": x for name, x in effects.items()})


class PikeMaternal(IntegralProjectionModel):
    """Pike whose early growth and mother's size matter for life (Vindenes et al. 2016).

    This is a reconstruction, not the authors' parameter set: rounding has lost some of the printed
    intercepts, and some slopes are misprinted. Those marked * are ours or from other sources. It
    gives the paper's rankings; its growth rate is uncertain by about 0.07.
    """

    # fmt: off
    temperature: float = parameter(10.5, unit="°C", symbol="T", within=POSSIBLE,
        about="mean surface temperature of the year")
    previous_temperature: float | None = parameter(None, unit="°C", symbol="T′", within=POSSIBLE,
        lag_of="temperature", about="that of the year before; None follows temperature")
    survival_intercept: float = parameter(-12.8764, symbol="s0", about="logit survival, for 1972")
    survival_length: float = parameter(0.489, unit="1/cm", symbol="s1", about="by length")
    survival_length2: float = parameter(-0.00374, unit="1/cm2", symbol="s2",
        about="by length squared; must be negative")
    survival_temperature: float = parameter(0.193, unit="1/°C", symbol="sT", about="by temperature")
    survival_length_temperature: float = parameter(-0.00684, unit="1/cm/°C", symbol="sxT",
        about="by length and temperature")
    survival_age1_length: float = parameter(-0.05, unit="1/cm", symbol="sy",
        about="by length at age 1")
    age1_length_reference: float = parameter(23, unit="cm", symbol="y0",
        about="* length at age 1 on which its effects are centred")
    growth_intercept: float = parameter(-20.45, unit="cm", symbol="g0", about="* mean next length")
    growth_length: float = parameter(2.79, symbol="g1", about="by length")
    growth_length2: float = parameter(-0.0454, unit="1/cm", symbol="g2", about="by length squared")
    growth_length3: float = parameter(4.59e-4, unit="1/cm2", symbol="g3", about="by length cubed")
    growth_length4: float = parameter(-1.59e-6, unit="1/cm3", symbol="g4",
        about="by length to the fourth")
    growth_age1_length: float = parameter(0.371, symbol="gy", about="by length at age 1")
    growth_temperature: float = parameter(1.32, unit="cm/°C", symbol="gT", about="by temperature")
    growth_length_temperature: float = parameter(-0.0142, unit="1/°C", symbol="gxT",
        about="by length and temperature")
    growth_length_age1_length: float = parameter(-0.0041, unit="1/cm", symbol="gxy",
        about="by both lengths")
    growth_variance_scale: float = parameter(11.24, unit="cm2", symbol="V0", above=0,
        about="variance of next length, at length 0")
    growth_variance_decay: float = parameter(0.0081, unit="1/cm", symbol="V1",
        about="how fast that falls with length")
    age1_mean_intercept: float = parameter(16.379, unit="cm", symbol="a0",
        about="mean length at age 1, for 1965")
    age1_mean_temperature: float = parameter(0.653, unit="cm/°C", symbol="aT",
        about="by temperature")
    age1_variance: float = parameter(13.82234, unit="cm2", symbol="Va", above=0,
        about="* variance of length at age 1")
    mother_offspring_correlation: float = parameter(0, symbol="ρ", within=(-0.999, 0.999),
        about="correlation of their lengths at age 1")
    maturity_intercept: float = parameter(-20, symbol="p0", about="logit of being mature")
    maturity_length: float = parameter(0.5, unit="1/cm", symbol="p1",
        about="* by length (printed: 0.4)")
    sqrt_fecundity_intercept: float = parameter(-238.5, symbol="m0", about="* root of the eggs")
    sqrt_fecundity_length: float = parameter(8.2846, unit="1/cm", symbol="m1",
        about="* by length, for 1982")
    female_fraction: float = parameter(0.5, symbol="φ", within=SHARE, about="share of female eggs")
    egg_weight_intercept: float = parameter(-6.77e-3, unit="g", symbol="w0", about="* egg weight")
    egg_weight_length: float = parameter(2.29e-4, unit="g/cm", symbol="w1",
        about="by length, for 1982")
    egg_weight_length2: float = parameter(-6.15e-7, unit="g/cm2", symbol="w2",
        about="by length squared")
    egg_weight_temperature: float = parameter(5.24e-4, unit="g/°C", symbol="wT",
        about="by temperature")
    egg_weight_length_temperature: float = parameter(-1.12e-5, unit="g/cm/°C", symbol="wxT",
        about="by length and temperature")
    offspring_survival_baseline: float = parameter(0.00028, symbol="s̄", above=0, within=(0, 0.999),
        about="survival from egg to age 1")
    offspring_survival_offset: float = parameter(0, symbol="c0", about="* added to its logit")
    offspring_survival_temperature: float = parameter(0, unit="1/°C", symbol="cT",
        about="* by temperature")
    offspring_survival_egg_weight: float = parameter(0, unit="1/g", symbol="cw",
        about="by egg weight")
    offspring_survival_interaction: float = parameter(0, unit="1/g/°C", symbol="cwT",
        about="by both")
    mature_length_threshold: float = parameter(42, unit="cm", within=FROM_ZERO,
        about="length above which the paper reports fish as mature")
    mesh_lower: float = parameter(1, unit="cm", symbol="L", above=0,
        about="* shortest length on the mesh")
    mesh_upper: float = parameter(125, unit="cm", symbol="U", above=0,
        about="* longest length on the mesh")
    mesh_size: int = parameter(248, symbol="n", within=(2, 20_000),
        about="* number of length classes")
    max_age1_length: float = parameter(50, unit="cm", above=0,
        about="* the classes below this also serve for length at age 1")
    # fmt: on

    vital_rates = ("maturity", "egg_weight")
    presets = {
        "interaction": _scenario("heavy eggs help in the cold", -7.823, 0.7, 1500, -130),
        "egg_weight": _scenario("heavy eggs survive better", -2.82, 0, 800, 0),
        "temperature": _scenario("eggs survive better when warm (printed: 0.5)", -6.3, 0.6, 0, 0),
        "constant": _scenario("the default: all eggs survive alike", 0, 0, 0, 0),
    }

    @property
    def trait(self) -> Trait:
        limits, classes = (self.mesh_lower, self.mesh_upper), self.mesh_size
        return Trait("length", *limits, classes=classes, unit="cm", edges="keep", rule="cells")

    @property
    def second_trait(self) -> Trait:
        lower, width = self.mesh_lower, (self.mesh_upper - self.mesh_lower) / self.mesh_size
        classes = min(self.mesh_size, math.ceil((self.max_age1_length - lower) / width - 0.5))
        limits = lower, lower + classes * width
        return Trait(
            "age1_length", *limits, classes=classes, unit="cm", edges="rescale", rule="cells"
        )

    def check(self) -> None:
        width = (self.mesh_upper - self.mesh_lower) / self.mesh_size
        if not 0 < 1.5 * width < self.max_age1_length - self.mesh_lower:
            raise ValueError(
                "mesh_upper and max_age1_length must be at least two classes above mesh_lower."
            )
        if self.survival_length2 >= 0:
            raise ValueError("survival_length2 must be negative, so that survival has a peak.")
        for name in ("temperature", "previous_temperature"):
            value = self.parameters[name]
            if value is not None and not USUAL[0] <= value <= USUAL[1]:
                message = f"{name} is outside {USUAL[0]} to {USUAL[1]} °C. Is it in another unit?"
                warnings.warn(message, CohortsWarning, stacklevel=1)

    def start(self) -> State:
        """1,000 females of age 1."""
        length = self.age1_length_reference
        return State(Cohorts(number=[1000], length=length, age1_length=length))

    def survival(self, length: Value, age1_length: Value) -> Value:
        slope = self.survival_length + self.survival_length_temperature * self.temperature
        up_to_peak = np.minimum(length, -slope / (2 * self.survival_length2))
        return logistic(
            self.survival_intercept
            + (slope + self.survival_length2 * up_to_peak) * up_to_peak
            + self.survival_temperature * self.temperature
            + self.survival_age1_length * (age1_length - self.age1_length_reference)
        )

    def growth(self, length: Value, age1_length: Value) -> LogNormal:
        by_length = (
            self.growth_intercept
            + self.growth_length * length
            + self.growth_length2 * length**2
            + self.growth_length3 * length**3
            + self.growth_length4 * length**4
        )
        warmth = (
            self.growth_temperature + self.growth_length_temperature * length
        ) * self.temperature
        head_start = (
            self.growth_age1_length + self.growth_length_age1_length * length
        ) * age1_length
        variance = self.growth_variance_scale * np.exp(-self.growth_variance_decay * length)
        mean = np.maximum(length, by_length + warmth + head_start)
        return LogNormal(mean, np.sqrt(variance), minimum=length)

    def maturity(self, length: Value) -> Value:
        return logistic(self.maturity_intercept + self.maturity_length * length)

    def eggs(self, length: Value) -> Value:
        return (
            np.maximum(0, self.sqrt_fecundity_intercept + self.sqrt_fecundity_length * length) ** 2
        )

    def fecundity(self, length: Value) -> Value:
        return self.female_fraction * self.maturity(length) * self.eggs(length)

    def egg_weight(self, length: Value) -> Value:
        by_length = (self.egg_weight_length + self.egg_weight_length2 * length) * length
        per_degree = self.egg_weight_temperature + self.egg_weight_length_temperature * length
        warmth = per_degree * self.previous_temperature
        return np.maximum(0, self.egg_weight_intercept + by_length + warmth)

    def egg_survival(self, egg_weight: Value) -> Value:
        baseline = self.offspring_survival_baseline
        per_gram = (
            self.offspring_survival_egg_weight
            + self.offspring_survival_interaction * self.temperature
        )
        return logistic(
            math.log(baseline / (1 - baseline))
            + self.offspring_survival_offset
            + self.offspring_survival_temperature * self.temperature
            + per_gram * egg_weight
        )

    def offspring_survival(self, length: Value) -> Value:
        return self.egg_survival(self.egg_weight(length))

    def offspring(self, length: Value, age1_length: Value) -> LogNormal:
        """A recruit's length, which is also its length at age 1."""
        likeness = self.mother_offspring_correlation
        mean = self.age1_mean_intercept + self.age1_mean_temperature * self.temperature
        inherited = likeness * (age1_length - self.age1_length_reference)
        return LogNormal(mean + inherited, math.sqrt(self.age1_variance * (1 - likeness**2)))
