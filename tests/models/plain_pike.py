"""Both pike models with dense numpy matrices. They share no code with the package."""

from types import SimpleNamespace

import numpy as np
from scipy.special import expit, ndtr


def _lognormal(mean, variance):
    log_variance = np.log(1 + variance / mean**2)
    return np.log(mean) - log_variance / 2, np.sqrt(log_variance)


def _at_midpoints(x, mean, variance):
    centre, width = _lognormal(mean, variance)
    weights = np.exp(-(((np.log(x) - centre) / width) ** 2) / 2) / x
    return weights / weights.sum(axis=0)


def cannibal_matrices(parameters):
    """Without competition."""
    p = SimpleNamespace(**parameters)
    x = p.mesh_lower + (np.arange(p.mesh_size) + 0.5) * (p.mesh_upper - p.mesh_lower) / p.mesh_size
    victim, sd = x[:, None], p.victim_ratio_log_sd
    window = np.exp(-((np.log(victim / x) - p.victim_ratio_log_mean) ** 2) / (2 * sd**2))
    p.attack = (
        p.cannibalism_intensity * x**p.attack_exponent * window / (victim * sd * np.sqrt(2 * np.pi))
    )
    mean = x + np.maximum(0, p.growth_coefficient * (p.asymptotic_length - x))
    p.growth = _at_midpoints(
        victim, mean, (p.growth_sd_scale * np.exp(-p.growth_sd_decay * x)) ** 2
    )
    p.background = (
        2 * p.max_survival / (1 + np.exp(p.survival_decline * (x - p.survival_peak_length) ** 2))
    )
    mature = expit(p.maturation_slope * (x - p.maturation_length))
    p.eggs, p.x = p.egg_fraction * p.fecundity_coefficient * x**p.fecundity_exponent * mature, x
    return p


def cannibal_years(p, years, start=None, caught=0.0):
    """The numbers at every census. A share of each class is `caught` after spawning."""

    def escaping(n):
        return np.exp(-(p.attack @ (n / (1 + p.cannibal_saturation * (n @ p.attack)))))

    numbers = np.empty((years + 1, p.mesh_size))
    numbers[0] = n = np.full(p.mesh_size, 1000 / p.mesh_size) if start is None else start
    for year in range(1, years + 1):
        eggs = p.eggs @ n
        n = n * (1 - caught)
        grown = p.growth @ (p.background * escaping(n) * n)
        mean = np.exp(p.offspring_log_length_intercept) * eggs**-p.offspring_length_egg_exponent
        young = p.recruitment_slope * eggs / (1 + p.recruitment_saturation * eggs)
        n = grown + young * _at_midpoints(p.x, mean, p.offspring_length_variance) * escaping(grown)
        numbers[year] = n
    return numbers


def maternal_matrix(parameters):
    """The whole two-trait matrix, with length varying fastest. For no inheritance."""
    p = SimpleNamespace(**parameters)
    n, t = p.mesh_size, p.temperature
    edges = np.linspace(p.mesh_lower, p.mesh_upper, n + 1)
    x = (edges[1:] + edges[:-1]) / 2
    ys = x[x < p.max_age1_length]

    def tail(at, mean, variance):
        centre, width = _lognormal(mean, variance)
        return ndtr((centre - np.log(at)) / width)

    weight = p.egg_weight_intercept + p.egg_weight_length * x + p.egg_weight_length2 * x**2
    before = parameters.get("previous_temperature") or t
    weight += p.egg_weight_temperature * before + p.egg_weight_length_temperature * x * before
    weight = np.maximum(0, weight)
    logit = np.log(p.offspring_survival_baseline / (1 - p.offspring_survival_baseline))
    logit += p.offspring_survival_offset + p.offspring_survival_temperature * t
    logit += (p.offspring_survival_egg_weight + p.offspring_survival_interaction * t) * weight
    eggs = np.maximum(0, p.sqrt_fecundity_intercept + p.sqrt_fecundity_length * x) ** 2
    young = (
        p.female_fraction
        * expit(p.maturity_intercept + p.maturity_length * x)
        * eggs
        * expit(logit)
    )
    born = -np.diff(
        tail(
            edges[: len(ys) + 1],
            p.age1_mean_intercept + p.age1_mean_temperature * t,
            p.age1_variance,
        )
    )

    matrix = np.zeros((len(ys) * n, len(ys) * n))
    slope = p.survival_length + p.survival_length_temperature * t
    z = np.minimum(x, -slope / (2 * p.survival_length2))
    variance = p.growth_variance_scale * np.exp(-p.growth_variance_decay * x)
    curve = [
        p.growth_length4,
        p.growth_length3,
        p.growth_length2,
        p.growth_length,
        p.growth_intercept,
    ]
    for k, y in enumerate(ys):
        logit = (
            p.survival_intercept
            + slope * z
            + p.survival_length2 * z**2
            + p.survival_temperature * t
        )
        survival = expit(logit + p.survival_age1_length * (y - p.age1_length_reference))
        mean = np.polyval(curve, x) + p.growth_temperature * t + p.growth_length_temperature * x * t
        mean = np.maximum(x, mean + p.growth_age1_length * y + p.growth_length_age1_length * x * y)
        above = tail(np.maximum(edges[:, None], x), mean, variance) / tail(x, mean, variance)
        above[-1] = 0
        matrix[k * n : (k + 1) * n, k * n : (k + 1) * n] = -np.diff(above, axis=0) * survival
        matrix[k * n + k] += born[k] / born.sum() * np.tile(young, len(ys))
    return matrix
