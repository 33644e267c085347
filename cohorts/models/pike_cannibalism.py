"""Cannibalistic pike, after Ohlberger, Langangen, Winfield & Vindenes (2020), Oikos 129: 59-69.

Fish are counted by length x (cm) just before they spawn. Sums are over all fish.

    attack of y on x    a(x, y) = β_cn y^α_cn × the lognormal density (μ_cn, σ_cn) of x/y, over y
    victims met         γ(y) = Σ_x a(x, y)
    hazard              ω(x) = Σ_y a(x, y) / (1 + δ_cn γ(y))
    survival            s(x) = 2 s_b0 / (1 + exp(b (x − α_sb)²)) × exp(−ω(x))
    next length         lognormal with mean x + max(0, K (L∞ − x)) and sd τ_g exp(−ν x)
    eggs                M = Σ egg_fraction α_m x^β_m / (1 + exp(−σ_p (x − μ_p)))
    young               α_R M / (1 + β_R M), lognormal with mean exp(β_0L1) M^−β_ML1, variance σ²_L1

The grown survivors then eat the young, of whom exp(−ω) are left. Competition is our own addition:
the load c(x) = Σ_y exp(−ln(x/y)² / 2σ_c²) adds the hazard c_m c, and divides growth by 1 + c_g c.
"""

import math
from typing import Any

import numpy as np

from cohorts import IntegralProjectionModel, LogNormal, Population, Preset, Trait, output, parameter

Value = Any  # a number, an array over the mesh, or what stands in for one in a recorded year

FROM_ZERO, SHARE = (0, math.inf), (0, 1)


def logistic(x: Value) -> Value:
    """As scipy's `expit`, which is slow to import. The limit on x only avoids an overflow."""
    return 1 / (1 + np.exp(-np.maximum(x, -700)))


class PikeCannibalism(IntegralProjectionModel):
    """Cannibalistic pike, steadied by variation in offspring size (Ohlberger et al. 2020).

    As printed, the model is stable at every variance, and so misses the paper's main result. The
    default has egg_fraction 1 in place of 0.5, which gives the published change from cycles to
    stability. That is our adjustment, and the reproduction is qualitative. Plain misprints of sign
    and unit are repaired in both presets. The form of the competition is ours.
    """

    # fmt: off
    max_survival: float = parameter(0.85, symbol="s_b0", within=SHARE,
        about="yearly survival at the best length, without cannibals")
    survival_peak_length: float = parameter(80, unit="cm", symbol="α_sb",
        about="that length")
    survival_decline: float = parameter(0.0005, unit="1/cm2", symbol="b", within=FROM_ZERO,
        about="how fast survival falls to either side")
    victim_ratio_log_mean: float = parameter(-1.5, symbol="μ_cn",
        about="mean of ln(victim length / cannibal length)")
    victim_ratio_log_sd: float = parameter(0.3, symbol="σ_cn", above=0,
        about="its standard deviation")
    cannibalism_intensity: float = parameter(0.01, unit="cm^(1-α_cn)/year", symbol="β_cn",
        within=FROM_ZERO, about="strength of cannibalism, per fish")
    attack_exponent: float = parameter(0.6, symbol="α_cn",
        about="scaling of the attack rate with the cannibal's length")
    cannibal_saturation: float = parameter(0.1, unit="year", symbol="δ_cn", within=FROM_ZERO,
        about="handling time; 0 gives a linear response")
    asymptotic_length: float = parameter(109, unit="cm", symbol="L∞", above=0,
        about="length at which growth stops on average")
    growth_coefficient: float = parameter(0.21, symbol="K", within=SHARE,
        about="share of the gap to it that is closed in a year")
    growth_sd_scale: float = parameter(5, unit="cm", symbol="τ_g", above=0,
        about="standard deviation of growth at length 0")
    growth_sd_decay: float = parameter(0.015, unit="1/cm", symbol="ν",
        about="how fast that falls with length")
    maturation_length: float = parameter(41.5, unit="cm", symbol="μ_p",
        about="length at which half are mature")
    maturation_slope: float = parameter(0.5, unit="1/cm", symbol="σ_p", within=FROM_ZERO,
        about="steepness of maturation")
    fecundity_coefficient: float = parameter(0.095, unit="cm^-β_m", symbol="α_m", within=FROM_ZERO,
        about="eggs of a mature fish of 1 cm")
    fecundity_exponent: float = parameter(3.3, symbol="β_m",
        about="scaling of eggs with length")
    egg_fraction: float = parameter(1, within=FROM_ZERO,
        about="factor on all eggs (printed: 0.5)")
    recruitment_slope: float = parameter(4e-4, symbol="α_R", within=SHARE,
        about="young per egg when eggs are few")
    recruitment_saturation: float = parameter(1e-8, symbol="β_R", within=FROM_ZERO,
        about="crowding among eggs, per egg")
    offspring_log_length_intercept: float = parameter(3.85, unit="ln cm", symbol="β_0L1",
        about="log mean length at age 1, from a single egg")
    offspring_length_egg_exponent: float = parameter(0.04, symbol="β_ML1", within=SHARE,
        about="how fast that mean falls with the number of eggs")
    offspring_length_variance: float = parameter(10, unit="cm2", symbol="σ²_L1", above=0,
        about="variance of length at age 1")
    competition_log_width: float = parameter(0.3, symbol="σ_c", above=0,
        about="range of log lengths that compete")
    competition_growth: float = parameter(0, symbol="c_g", within=FROM_ZERO,
        about="slowing of growth, per competitor")
    competition_mortality: float = parameter(0, unit="1/year", symbol="c_m", within=FROM_ZERO,
        about="added mortality, per competitor")
    mesh_lower: float = parameter(5, unit="cm", above=0, about="shortest length on the mesh")
    mesh_upper: float = parameter(130, unit="cm", above=0, about="longest length on the mesh")
    mesh_size: int = parameter(500, within=(2, 20_000), about="number of length classes")
    # fmt: on

    presets = {
        "calibrated": Preset("the default: cycles below an offspring variance of 5.45"),
        "as_printed": Preset("eggs halved, as printed: no cycles", {"egg_fraction": 0.5}),
    }

    @property
    def trait(self) -> Trait:
        lower, upper = self.mesh_lower, self.mesh_upper
        return Trait("length", lower, upper, classes=self.mesh_size, unit="cm", edges="rescale")

    def check(self) -> None:
        if not self.mesh_lower < self.mesh_upper:
            raise ValueError("mesh_lower must be below mesh_upper.")

    # Between two fish.

    def attack(self, cannibal: Value, victim: Value) -> Value:
        width = self.victim_ratio_log_sd
        miss = (np.log(victim) - np.log(cannibal) - self.victim_ratio_log_mean) / width
        window = np.exp(-(miss**2) / 2) / (victim * width * np.sqrt(2 * np.pi))
        return self.cannibalism_intensity * cannibal**self.attack_exponent * window

    def attacked(self, victim: Value, cannibal: Value) -> Value:
        return self.attack(cannibal, victim)

    def rivalry(self, length: Value, other: Value) -> Value:
        return np.exp(-((np.log(length / other) / self.competition_log_width) ** 2) / 2)

    # One fish among the others.

    def searching(self, length: Value, population: Population) -> Value:
        """The share of its time that a cannibal is not handling victims."""
        return 1 / (1 + self.cannibal_saturation * population.interaction(self.attack, length))

    @output(about="chance of escaping the cannibals of this census")
    def cannibalism_survival(self, length: Value, population: Population) -> Value:
        return np.exp(-population.interaction(self.attacked, length, weight=self.searching))

    def competition(self, length: Value, population: Population, strength: float) -> Value:
        # Without competition, growth is the same every year and is computed only once.
        return strength and strength * population.interaction(self.rivalry, length)

    def background_survival(self, length: Value) -> Value:
        off_peak = self.survival_decline * (length - self.survival_peak_length) ** 2
        return 2 * self.max_survival * logistic(-off_peak)

    def survival(self, length: Value, population: Population) -> Value:
        crowding = np.exp(-self.competition(length, population, self.competition_mortality))
        escaping = self.cannibalism_survival(length, population)
        return self.background_survival(length) * crowding * escaping

    def growth(self, length: Value, population: Population) -> LogNormal:
        step = np.maximum(0, self.growth_coefficient * (self.asymptotic_length - length))
        slowing = 1 + self.competition(length, population, self.competition_growth)
        sd = self.growth_sd_scale * np.exp(-self.growth_sd_decay * length)
        return LogNormal(length + step / slowing, sd)

    # From egg to age 1.

    def fecundity(self, length: Value) -> Value:
        mature = logistic(self.maturation_slope * (length - self.maturation_length))
        eggs = self.fecundity_coefficient * length**self.fecundity_exponent
        return self.egg_fraction * mature * eggs

    def offspring_survival(self, population: Population) -> Value:
        eggs = population.total(self.fecundity)
        return self.recruitment_slope / (1 + self.recruitment_saturation * eggs)

    @output(about="young from this year's eggs, before the cannibals find them")
    def young(self, population: Population) -> Value:
        return population.total(self.fecundity) * self.offspring_survival(population)

    @output(unit="cm", about="their mean length")
    def young_length(self, population: Population) -> Value:
        eggs = np.maximum(population.total(self.fecundity), 1e-100)  # no eggs would give infinity
        return (
            np.exp(self.offspring_log_length_intercept) * eggs**-self.offspring_length_egg_exponent
        )

    def offspring(self, population: Population) -> LogNormal:
        return LogNormal(self.young_length(population), np.sqrt(self.offspring_length_variance))

    def recruit_survival(self, length: Value, population: Population) -> Value:
        return self.cannibalism_survival(length, population)
