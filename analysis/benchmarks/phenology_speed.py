"""The stable schedule: `stable_schedule` against 3,000 rounds of compiled replicator dynamics.

The baseline starts from an even schedule, and multiplies each date's eggs by its fitness. Its
seasons are the library's own compiled ones. Gain is how far the best date beats the average egg,
which is 0 at an equilibrium. The baseline gets there only if that is a single pulse. The solver's
time includes the certificate, the search for other equilibria and the labelling.

    python analysis/benchmarks/phenology_speed.py
"""

import timing  # isort: skip

from functools import partial

import numba
import numpy as np

from cohorts.models import Phenology
from cohorts.models.phenology import season

ROUNDS = 3000
CASES = [  # season length, rate, and whether eggs are eaten, and larvae
    (length, rate, *eaten)
    for length in (0.25, 0.5)
    for rate in (1e-4, 1e-2)
    for eaten in [(False, True), (True, True), (True, False)]
]

follow = numba.njit(error_model="numpy")(season._follow)


@numba.njit
def replicator(s: season.Season, total: float, rounds: int) -> float:
    eggs = np.full(len(s.hatching_success), total / len(s.hatching_success))
    gain = np.inf
    for _ in range(rounds):
        hazard = np.zeros(len(eggs))
        follow(s, eggs.copy(), hazard, np.zeros(len(eggs) + s.larval_steps))
        fitness = s.hatching_success * np.exp(-hazard)
        fitness /= (eggs * fitness).sum() / total
        eggs, gain = eggs * fitness, fitness.max() - 1
        eggs[eggs < 1e-200] = 0  # or subnormal numbers would slow the baseline down
    return gain


def compare(length: float, rate: float, eggs: bool, larvae: bool) -> None:
    model = Phenology(
        season_length=length,
        egg_cannibalism_rate=365 * rate * eggs,
        larval_cannibalism_rate=rate * larvae,
    )
    rounds, gains = partial(replicator, season.in_steps(model), model.total_eggs), []
    rounds(1)
    our_gain = model.stable_schedule().best_date_advantage.item()
    theirs = timing.cpu_seconds(lambda: gains.append(rounds(ROUNDS)))
    (mine,) = timing.best_of(5, partial(timing.cpu_seconds, model.stable_schedule))
    eaten = "both" if eggs and larvae else "eggs" if eggs else "larvae"
    cells = [f"{theirs:.2f}", f"{gains[0]:.0e}", f"{mine:.4f}", f"{our_gain:.0e}"]
    timing.row([f"{length}, {rate:g}, {eaten}", *cells, f"{theirs / mine:.0f}"])


if __name__ == "__main__":
    columns = ["replicator, s", "its gain", "cohorts, s", "its gain", "ratio"]
    timing.heading("The stable schedule", "season, rate, eaten", *columns)
    for case in CASES:
        compare(*case)
