"""An IPM with more and more categories, and one of stages alone, against plain numpy.

python analysis/benchmarks/categories_speed.py [most sites]
"""

import timing  # isort: skip

import sys
from functools import partial

import numpy as np
from scipy.special import expit
from scipy.stats import norm

import cohorts

CLASSES, YEARS = 100, 1000


class River(cohorts.IntegralProjectionModel):
    """Sites in a row. Half the adults drift to the next, and the young hatch at the top."""

    sites: int = cohorts.parameter(2)
    trait = cohorts.Trait("length", 0, 100, classes=CLASSES)

    @property
    def second_trait(self):
        return cohorts.Category("site", range(self.sites))

    def survival(self, z):
        return 0.8 * expit(z / 10 - 1)

    def growth(self, z, site):
        below = np.minimum(site + 1, self.sites - 1)
        chances = {k: 0.5 * (site == k) + 0.5 * (below == k) for k in range(self.sites)}
        return cohorts.Normal(15 + 0.7 * z + 5 * site / self.sites, 3), chances

    def fecundity(self, z):
        return z / 30

    def offspring(self):
        return cohorts.Normal(15, 3), 0


class CrowdedRiver(River):
    def offspring_survival(self, population):
        return 1 / (1 + population.total() / 1000)


class Unrecordable(River):
    def offspring_survival(self, population):
        return 1 / (1 + float(population.total()) / 1000)


def plain_river(sites: int, years: int) -> float:
    """With one matrix for each site, as one would write it by hand."""
    z, site = np.arange(CLASSES) + 0.5, np.arange(sites)[:, None, None]
    growth = norm.pdf(z[:, None], 15 + 0.7 * z + 5 * site / sites, 3) * 0.4 * expit(z / 10 - 1)
    born, numbers = norm.pdf(z, 15, 3), np.full((sites, CLASSES), 1000 / sites / CLASSES)
    for _ in range(years):
        young = (numbers @ z).sum() / 30 / (1 + numbers.sum() / 1000)
        grown = (growth @ numbers[..., None])[..., 0]
        numbers = grown.copy()
        numbers[1:] += grown[:-1]
        numbers[-1] += grown[-1]
        numbers[0] += young * born
    return float(numbers.sum())


class Beetles(cohorts.IntegralProjectionModel):
    stages = ("larvae", "pupae", "adults")

    def flows(self, population):
        eaten = 0.01209 * population.larvae + 0.01155 * population.adults
        return [
            cohorts.Flow(6.598 * np.exp(-eaten), origin="adults", to="larvae", birth=True),
            cohorts.Flow(0.7945, origin="larvae", to="pupae"),
            cohorts.Flow(np.exp(-0.35 * population.adults), origin="pupae", to="adults"),
            cohorts.Flow(0.04, origin="adults", to="adults"),
        ]


def plain_beetles(years: int) -> None:
    numbers = np.full((years + 1, 3), 1000 / 3)
    for t in range(years):
        larvae, pupae, adults = numbers[t]
        born = 6.598 * adults * np.exp(-0.01209 * larvae - 0.01155 * adults)
        numbers[t + 1] = born, 0.7945 * larvae, pupae * np.exp(-0.35 * adults) + 0.04 * adults


def best(*calls) -> list[float]:
    return timing.best_of(3, *(partial(timing.cpu_seconds, call) for call in calls))


def categories(most: int) -> None:
    timing.heading(
        f"Sites of {CLASSES} classes, in ms for each site",
        *("sites", f"numpy, {YEARS:,} years", "simulate", "ratio", "Individuals, 20 years"),
        "demography",
        "simulate without replay",
    )
    lake = cohorts.Individuals(area=1000)
    for sites in (count for count in (16, 32, 64, 128, 256) if count <= most):
        model = CrowdedRiver(sites=sites)
        ours = cohorts.simulate(model, 30).abundance[-1]
        np.testing.assert_allclose(ours, plain_river(sites, 30), rtol=1e-9)
        times = best(
            partial(plain_river, sites, YEARS),
            partial(cohorts.simulate, model, YEARS),
            partial(cohorts.simulate, model, 20, method=lake, seed=1),
            partial(cohorts.demography, River(sites=sites)),
            partial(cohorts.simulate, Unrecordable(sites=sites), YEARS),
        )
        cells = [f"{1e3 * seconds / sites:.2f}" for seconds in times]
        timing.row([sites, *cells[:2], f"{times[0] / times[1]:.1f}", *cells[2:]])


def stages() -> None:
    theirs, ours = best(
        partial(plain_beetles, 50_000), partial(cohorts.simulate, Beetles(), 50_000)
    )
    timing.heading("Flour beetles, 50,000 steps", "Python loop, ms", "simulate, ms", "ratio")
    timing.row([f"{1e3 * theirs:.0f}", f"{1e3 * ours:.0f}", f"{theirs / ours:.1f}"])


if __name__ == "__main__":
    categories(int(sys.argv[1]) if sys.argv[1:] else 256)
    stages()
