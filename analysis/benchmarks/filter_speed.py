"""The particle filter beside a plain one in C, and the time of whole fits with 30 year classes.

The series are simulated, with the models and lengths of the published cases in the tests. pomp 6.4
takes 2.8, 6.4 and 11 times as long as such a C program. The two log-likelihoods should agree.

    python analysis/benchmarks/filter_speed.py [--without-fits]
"""

import timing  # isort: skip

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from stocks import CATCHES, FORCING, Ling, ages_of, index_of
from walleye import OPTIONS, Walleye

import cohorts

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.noisy_stocks import CHANCE, Gompertz, Ricker

PARTICLES, ROUNDS = 10_000, 7


def cases(rng):
    run = cohorts.simulate(Gompertz(), 100, forcing=CHANCE, seed=1)
    seen = index_of(run.abundance, 0.1, rng)
    yield "gompertz", Gompertz(), seen, cohorts.Observed(seen, "abundance", sd=0.1), CHANCE
    run = cohorts.simulate(Ricker(), 50, forcing=CHANCE, seed=1)
    seen = index_of(rng.poisson(run.counted), 0, rng)
    yield "ricker", Ricker(), seen, cohorts.Observed(seen, "counted", error="poisson"), CHANCE
    run = cohorts.simulate(Ling(), 30, forcing=FORCING, seed=1)
    seen = index_of(run.exploitable, 0.15, rng)
    yield "ling", Ling(), seen, cohorts.Observed(seen, "exploitable", sd=0.15), FORCING


def filters(program):
    columns = "ns a particle and year", "C", "ratio", "log-likelihood", "C"
    timing.heading(f"{PARTICLES:,} particles", "model", *columns)
    for name, model, seen, observed, forcing in cases(np.random.default_rng(1)):
        data = pd.DataFrame({"seen": seen, "catch": CATCHES}).fillna(0)
        text = data.to_csv(sep=" ", header=False, index=False)
        call = model, observed, {"sigma": (0, 1)}
        likelihood = cohorts.likelihood(*call, forcing=forcing, particles=PARTICLES, seed=1)
        ours, theirs = [], []
        for k in range(ROUNDS):  # each call has other parameters, as in a search
            began = time.process_time()
            ours.append((likelihood([model.sigma + 1e-6 * k]), time.process_time() - began))
            words = [program, name, str(PARTICLES), str(k)]
            theirs.append(
                [*map(float, subprocess.check_output(words, input=text, text=True).split())]
            )
        times = [1e9 * min(x for _, x in each) / PARTICLES / len(seen) for each in (ours, theirs)]
        means = [f"{np.mean([x for x, _ in each]):.2f}" for each in (ours, theirs)]
        timing.row([name, *(f"{x:.0f}" for x in times), f"{times[0] / times[1]:.1f}", *means])


class Shocked(Walleye):
    sigma, shock = cohorts.parameter(0.6), cohorts.parameter(0)
    extinction_density = 0.1
    nets = cohorts.Fleet(mortality=0.2, selectivity="meshed")

    def fecundity(self, fish, lake):
        strength = np.exp(self.sigma * self.shock - self.sigma**2 / 2)
        return strength * Walleye.fecundity(self, fish, lake)


class Unstocked(Shocked):
    stocking = None


def of_walleye(model, rng):
    options = OPTIONS | {"forcing": {"shock": cohorts.Autocorrelated(cohorts.Normal(0, 1), 0.5)}}
    run = cohorts.simulate(model, 30, seed=1, **options)
    netted = run.catch_by_size_by_fleet.sel(fleet="nets")[1:]
    ages = run.time - 1 - run.catch_birth_year
    at_age = np.column_stack([netted.where(ages == age).sum("cohort") for age in range(2, 50)])
    observations = [
        cohorts.Observed(index_of(run.spawners, 0.2, rng), "spawners", scale=True),
        cohorts.ObservedSizes(
            ages_of(at_age, rng), lambda run: run.catch_by_size_by_fleet.sel(fleet="nets"), by="age"
        ),
    ]
    return model.replace(sigma=0.4, angling=0.2), observations, {"angling": (0.02, 2)}, options


def fits():
    timing.heading(
        "Fits with their default starts and draws", "model", "seconds", "trials", "sigma"
    )
    rng = np.random.default_rng(2)
    run = cohorts.simulate(Ling(), 30, forcing=FORCING, seed=1)
    index = cohorts.Observed(index_of(run.exploitable, 0.1, rng), "exploitable", scale=True)
    calls = {
        "ling, an index": (
            Ling(r0=6e5, sigma=0.4),
            index,
            {"r0": (1e5, 1e7)},
            {"forcing": FORCING},
        ),
        "walleye, an index and ages": of_walleye(Unstocked(), rng),
        "with stocking": of_walleye(Shocked(), rng),
    }
    for name, (model, observations, bounds, options) in calls.items():
        began = time.perf_counter()
        with warnings.catch_warnings(action="default"):
            fit = cohorts.fit(model, observations, bounds | {"sigma": (0.05, 2)}, seed=1, **options)
        seconds, sigma = time.perf_counter() - began, fit.estimate.sel(parameter="sigma").item()
        timing.row([name, f"{seconds:.1f}", fit.trials.item(), f"{sigma:.2f}"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("bootstrap_filter.c"), Path(folder, "filter")
        subprocess.run(["cc", "-O2", "-o", program, source, "-lm"], check=True)
        filters(program)
    if "--without-fits" not in sys.argv:
        fits()
