"""A century of a linked food web: `simulate` against solve_ivp with dense numpy rates.

Both run at the same rtol and atol. cohorts holds the worst node to them and solve_ivp the average,
so the table also gives each one's error after three years, against a far tighter solution.
The time of cohorts includes drawing the web and labelling the result.

    python analysis/benchmarks/food_web_speed.py
"""

import timing  # isort: skip

import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import cohorts
from cohorts.models import FoodWeb
from cohorts.models.food_web.web_model import _made_web

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.models.plain_food_web import plain_years

YEARS, RTOL, WEBS = 100, 1e-6, 8


def ours(model: FoodWeb, years: int = YEARS) -> float:
    _made_web.cache_clear()
    return timing.cpu_seconds(partial(cohorts.simulate, model, years, rtol=RTOL))


def errors(model: FoodWeb) -> list[str]:
    run = cohorts.simulate(model, 3, rtol=RTOL)
    truth = plain_years(run, model.parameters, 3, 1e-11, "DOP853")[0]
    found = plain_years(run, model.parameters, 3, RTOL)[0], run.biomass.values
    return [f"{(abs(biomass - truth) / (truth + 1e-6)).max():.0e}" for biomass in found]


def against_scipy() -> None:
    columns = ["solve_ivp, s", "cohorts, s", "ratio", "its error", "our error"]
    timing.heading("39 nodes for a century", "web_seed", *columns)
    totals = np.zeros(2)
    for seed in range(WEBS):
        model = FoodWeb(web_seed=seed)
        start = cohorts.simulate(model, 0)
        theirs = timing.cpu_seconds(partial(plain_years, start, model.parameters, YEARS, RTOL))
        (mine,) = timing.best_of(3, partial(ours, model))
        totals += theirs, mine
        timing.row([seed, f"{theirs:.2f}", f"{mine:.4f}", f"{theirs / mine:.0f}", *errors(model)])
    theirs, mine = totals / WEBS
    timing.row(["mean", f"{theirs:.2f}", f"{mine:.4f}", f"**{theirs / mine:.0f}**", "", ""])


def larger_webs() -> None:
    """A pair is a link and one competitor for its prey. Fewer links make a large web cheap."""
    columns = ["connectance", "links", "pairs", "first year, s", "century, s", "nodes left", "MB"]
    timing.heading("Larger webs", "species", *columns)
    for species, connectance in [(30, 0.15), (100, 0.15), (300, 0.05), (300, 0.15)]:
        model, runs = FoodWeb(n_species=species, connectance=connectance), []
        first = ours(model, 1)
        century = timing.cpu_seconds(lambda: runs.append(cohorts.simulate(model, YEARS)))  # noqa: B023
        tracemalloc.start()
        ours(model, 0)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        consumers = runs[0].eats.sum("consumer").values
        sizes = [species, connectance, f"{consumers.sum():,}", f"{consumers @ consumers:,}"]
        left = int(runs[0].living_nodes[-1])
        timing.row([*sizes, f"{first:.3f}", f"{century:.2f}", left, f"{megabytes:.1f}"])


if __name__ == "__main__":
    against_scipy()
    larger_webs()
