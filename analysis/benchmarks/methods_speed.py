"""Individuals against vectorised numpy, and the cost of many perch cohorts.

python analysis/benchmarks/methods_speed.py
"""

import timing  # isort: skip

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

import cohorts
from cohorts.models import Perch, PikeCannibalism

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.models.plain_pike import cannibal_matrices

YEARS = 5


def one_row_per_fish(p: Any, length: NDArray[np.float64], area: float) -> int:
    """Hazards are interpolated from the mesh, since all pairs of fish would be hopeless."""
    random = np.random.default_rng(0)

    def escaping(cannibals: NDArray[np.float64], victims: NDArray[np.float64]) -> Any:
        n = np.histogram(cannibals, p.mesh_size, (p.mesh_lower, p.mesh_upper))[0] / area
        hazard = p.attack @ (n / (1 + p.cannibal_saturation * (n @ p.attack)))
        return np.interp(victims, p.x, np.exp(-hazard))

    def lognormal(mean: Any, variance: Any, count: int) -> Any:
        log_variance = np.log1p(variance / mean**2)
        return mean * np.exp(
            np.sqrt(log_variance) * random.standard_normal(count) - log_variance / 2
        )

    for _ in range(YEARS):
        mature = expit(p.maturation_slope * (length - p.maturation_length))
        eggs = p.fecundity_coefficient * (mature @ length**p.fecundity_exponent) / area
        survival = np.interp(length, p.x, p.background) * escaping(length, length)
        length = length[random.random(len(length)) < survival]
        mean = length + np.maximum(0, p.growth_coefficient * (p.asymptotic_length - length))
        sd = p.growth_sd_scale * np.exp(-p.growth_sd_decay * length)
        length = lognormal(mean, sd**2, len(length))
        count = random.poisson(
            area * p.recruitment_slope * eggs / (1 + p.recruitment_saturation * eggs)
        )
        mean = np.exp(p.offspring_log_length_intercept) * eggs**-p.offspring_length_egg_exponent
        young = lognormal(mean, p.offspring_length_variance, count)
        length = np.append(length, young[random.random(count) < escaping(length, young)])
    return len(length)


def pike_individuals() -> None:
    model = PikeCannibalism()
    steady, p = cohorts.equilibrium(model), cannibal_matrices(model.parameters)
    timing.heading(
        f"Pike individuals, {YEARS} years",
        "fish",
        "numpy, s",
        "cohorts, s",
        "ratio",
        "fish left, each",
    )
    for fish in (100_000, 300_000, 1_000_000):
        area = fish / steady.abundance.item()
        length = steady.length.values.repeat((steady.number.values * area).round().astype(int))
        theirs = partial(one_row_per_fish, p, length, area)
        ours = partial(
            cohorts.simulate,
            model,
            YEARS,
            initial=steady,
            method=cohorts.Individuals(area=area),
            seed=0,
        )
        a, b = timing.best_of(3, *(partial(timing.cpu_seconds, call) for call in (theirs, ours)))
        left = f"{theirs():,} and {ours().abundance[-1].item() * area:,.0f}"
        timing.row([f"{fish:,}", f"{a:.2f}", f"{b:.3f}", f"{a / b:.0f}", left])


class AllPairs(Perch):
    """The same window, in a form that the compiler does not know for straight lines."""

    def window(self, length_ratio: Any) -> Any:
        rising = (length_ratio - self.window_lower) / (self.window_optimum - self.window_lower)
        falling = (self.window_upper - length_ratio) / (self.window_upper - self.window_optimum)
        return np.maximum(0, np.minimum(rising, falling))


def many_cohorts() -> None:
    """One year of the fixed point, with its cohorts split into parts of slightly different size."""
    timing.heading("Perch, ms for one year", "cohorts", "all pairs", "running sums", "ratio")
    census = cohorts.simulate(Perch.preset("fixed_point"), 0).isel(time=0, cohort=slice(3, None))
    for parts in (1, 3, 6, 10, 30, 100):
        factors = np.tile(np.linspace(0.9, 1.1, parts) if parts > 1 else 1, 10)
        states = {
            name: census[name].values.repeat(parts) * factors
            for name in ("irreversible_mass", "reversible_mass")
        }
        table = cohorts.Cohorts(number=census.number.values.repeat(parts) / parts, age=1, **states)
        start = cohorts.State(table, resource=census.resource)
        calls = [
            partial(
                timing.cpu_seconds,
                partial(cohorts.simulate, kind.preset("fixed_point"), years, initial=start),
            )
            for kind in (AllPairs, Perch)
            for years in (0, 1)
        ]
        seconds = timing.best_of(max(3, 60 // parts), *calls)  # a small year is lost in the noise
        pairs, sums = seconds[1] - seconds[0], seconds[3] - seconds[2]
        timing.row([10 * parts, f"{1e3 * pairs:.1f}", f"{1e3 * sums:.1f}", f"{pairs / sums:.1f}"])


if __name__ == "__main__":
    pike_individuals()
    many_cohorts()
