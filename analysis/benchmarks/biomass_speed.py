"""Biomass models against scipy's `solve_ivp`, with each of its methods at the same accuracy.

python analysis/benchmarks/biomass_speed.py
"""

import timing  # isort: skip

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import cohorts
from tests.biomass import Chain, PreyAndPredator, chain_rates, prey_and_predator_rates

CASES = {
    "Rosenzweig-MacArthur": (PreyAndPredator(capacity=4), prey_and_predator_rates),
    "three levels": (Chain(), chain_rates),
}


def ours(model: cohorts.BiomassModel, years: int) -> np.ndarray:
    run = cohorts.simulate(model, years, progress=False)
    return np.array([run[name].values for name in model.start().environment])


def scipys(start: list, rates: Callable, years: int, method: str, rtol: float) -> np.ndarray:
    times = np.arange(years + 1)
    return solve_ivp(rates, (0, years), start, method, times, rtol=rtol, atol=1e-3 * rtol).y


def measure(name: str, model: cohorts.BiomassModel, rates: Callable, years: int) -> None:
    solved = partial(scipys, [*model.start().environment.values()], rates, years)
    exact = solved("DOP853", 1e-12)

    def error(found: np.ndarray) -> float:
        return abs(found / exact - 1).max()

    calls = {("simulate", "default"): partial(ours, model, years)}
    aim = error(ours(model, years))
    for method in ("RK45", "DOP853", "LSODA"):
        rtol = 3e-5  # and then the tightest that is still less accurate than ours
        while error(solved(method, rtol / 3)) > aim:
            rtol /= 3
        calls[method, f"{rtol:.0e}"] = partial(solved, method, rtol)
    seconds = timing.best_of(3, *(partial(timing.cpu_seconds, x) for x in calls.values()))
    for (solver, call), own in zip(calls.items(), seconds, strict=True):
        figures = f"{error(call()):.1e}", f"{1e3 * own:.0f}", f"{own / seconds[0]:.0f}"
        timing.row([name, years, *solver, *figures])


if __name__ == "__main__":
    timing.heading("Cycles", "model", "years", "solver", "rtol", "error", "CPU ms", "times ours")
    for name, case in CASES.items():
        for years in (1000, 20_000):
            measure(name, *case, years)
