"""Studies of the cannibalistic pike, written so that release 0.2 can run them too.

Each returns a few numbers, by which the accuracy of two releases can be compared.
"""

from functools import cache

import numpy as np

import cohorts
from cohorts.models import PikeCannibalism

YEARS = 40
POINTS, TRIALS = 128, 64  # in a sweep, and of a likelihood
BOUNDS = {
    "max_survival": (0.5, 0.95),
    "growth_coefficient": (0.1, 0.35),
    "cannibalism_intensity": (0.003, 0.03),
    "recruitment_slope": (1e-4, 2e-3),
}


def pike_branch() -> list[float]:
    """The variance at which cycles begin, and the abundance at both ends of the branch."""
    curve = cohorts.continuation(PikeCannibalism(), {"offspring_length_variance": (1, 20)})
    onset = curve.offspring_length_variance[curve.bifurcation == "oscillation"]
    return [onset.item(), *curve.abundance.values[[0, -1]].tolist()]


def pike_reference_points() -> list[float]:
    points = cohorts.reference_points(PikeCannibalism())
    return [points[name].item() for name in ("msy", "f_msy", "biomass_msy", "f_max", "f_01")]


def pike_threshold() -> list[float]:
    return [cohorts.stability_threshold(PikeCannibalism(), "offspring_length_variance", (3, 10))]


def pike_likelihoods() -> list[float]:
    """Of three series, at values of four parameters that are all new in each trial."""
    own = np.array([PikeCannibalism().parameters[name] for name in BOUNDS])
    trials = own * np.random.default_rng(0).uniform(0.9, 1.1, (TRIALS, len(own)))
    return [*map(_likelihood(), trials)][:3]


@cache
def _likelihood():
    model, random = PikeCannibalism(), np.random.default_rng(1)
    run = cohorts.simulate(model, YEARS)
    series = [
        cohorts.Observed(run[name][1:] * random.lognormal(0, 0.1, YEARS), name)
        for name in ("abundance", "recruits", "mean_length")
    ]
    return cohorts.likelihood(model, series, BOUNDS)


def pike_sweep(name: str = "recruitment_slope") -> list[float]:
    """The last abundance at both ends of a parameter's range."""
    model = PikeCannibalism()
    over = {name: model.parameters[name] * np.linspace(0.8, 1.2, POINTS)}
    runs = cohorts.sweep(model, over, YEARS, method=cohorts.Mesh(classes=125), workers=1)
    return runs.abundance.values[[0, -1], -1].tolist()
