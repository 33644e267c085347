"""Steady states, fits and sweeps against release 0.2, with how far their answers are apart.

python analysis/benchmarks/studies_speed.py [a word of the rows that are wanted]
"""

import timing  # isort: skip

import sys

import numpy as np
import releases

LONG = 20  # seconds, from which one round is enough
WORK = {
    "perch: a branch with stability": "yearly_studies.perch_branch()",
    "perch: reference points": "yearly_studies.perch_reference_points()",
    "pike: a branch with stability": "mesh_studies.pike_branch()",
    "pike: reference points": "mesh_studies.pike_reference_points()",
    "pike: `stability_threshold`": "mesh_studies.pike_threshold()",
    "food chain: the diagram with stability": "continuous_studies.diagram()",
    "food chain: the fold over two parameters": "continuous_studies.curve('fold')",
    "food chain: the invasion over two parameters": "continuous_studies.curve('invasion')",
    "a DEB model's growth rate at 30 food levels": "continuous_studies.growth_rates()",
    "perch: 20 trials of a fit from equilibrium": "yearly_studies.perch_in_a_fit()",
    "pike: 20 trials of a fit from equilibrium": "yearly_studies.pike_in_a_fit()",
    "pike: 64 likelihoods": "mesh_studies.pike_likelihoods()",
    "pike: a sweep of 128 short runs": "mesh_studies.pike_sweep()",
    "food chain: 5,000 days of continuous births": "waits.food_chain()",
}
# For each model, the parameters with which its population grows for ever.
SEARCHES = {"Ages": "floor=0.25", "ManyAges": "floor=0.25", "Pulse": "floor=1"}


def against_the_release(versions: tuple[releases.Version, ...], wanted: str) -> None:
    timing.heading("CPU seconds", "work", "0.2", "now", "times as fast", "they differ by")
    for title, call in ((title, call) for title, call in WORK.items() if wanted in title):
        (first, theirs), (_, ours) = (version.timed(call) for version in versions)
        # The first round compiles. In a long one that is lost in the rest, for the release.
        rounds = [[first, versions[1].seconds(call)]] if first > LONG else []
        rounds = rounds or [[x.seconds(call) for x in versions] for _ in range(3)]
        before, now = np.transpose(rounds)
        apart = f"{np.nanmax(abs(np.divide(ours, theirs) - 1)):.0e}" if ours else ""
        timing.row([title, *(f"{np.median(x):.3g}" for x in (before, now, before / now)), apart])


def failing(version: releases.Version) -> None:
    timing.heading("A search that fails, over one that succeeds", "model", "a jump", "no limit")
    for model, unlimited in SEARCHES.items():
        calls = [f"yearly_studies.search({model}({x}))" for x in ("", "jump=0.9", unlimited)]
        found, *failed = np.min([[*map(version.seconds, calls)] for _ in range(3)], axis=0)
        timing.row([model, *(f"{seconds / found:.1f}" for seconds in failed)])


if __name__ == "__main__":
    with releases.beside("0.2") as both:
        for each in both:
            each.seconds("waits.perch('four_year')")
        against_the_release(both, "".join(sys.argv[1:]))
        failing(both[1])
