"""Two rules with 500 replicates of 30 years each, against the same years without a rule.

python analysis/benchmarks/control_speed.py [effort] [quota]

Both lakes have two fleets. `quota` is that of walleye.py, where the quota and the stocking take
most of the time. `effort` has neither, so a rule's own cost shows most.
"""

import timing  # isort: skip

import sys
import warnings
from functools import partial

import numpy as np
from walleye import CHANCE, OPTIONS, RULES, Walleye

import cohorts


class Sliding(Walleye):
    netting = cohorts.parameter(0.1)
    nets, stocking = cohorts.Fleet(mortality="netting", selectivity="meshed"), None

    @cohorts.control
    def rule(self, past):
        share = np.clip(past.spawners[-1] * past.survey_error[-1] / 12_000, 0, 1)
        return {"netting": 0.2 * share, "angling": 0.3 * share}


class Smoothed(Sliding):
    def rule(self, past):
        return {"netting": 1e-5 * np.mean(past.spawners[-5:] * past.survey_error[-5:])}


LAKES = {
    "effort": ([Sliding(), Smoothed()], {"forcing": CHANCE}),
    "quota": ([x.replace(net_quota=800) for x in RULES.values()], OPTIONS),
}


def seconds(models: list[cohorts.CohortModel], options: dict, replicates: int = 500) -> float:
    simulate = partial(cohorts.simulate, replicates=replicates, seed=1, workers=1, **options)
    return timing.cpu_seconds(lambda: [simulate(model, 30) for model in models])


warnings.filterwarnings("ignore", ".*quota could not")  # in a few replicates
timing.heading("Control rules", "lake", "without a rule", "with the rules", "ratio")
for lake in sys.argv[1:] or LAKES:
    ruled, options = LAKES[lake]
    free = [type("Free", (type(x),), {"rule": None})(**x.parameters) for x in ruled]
    seconds(ruled + free, options, 2)  # which compiles them
    without, with_rules = seconds(free, options), seconds(ruled, options)
    timing.row([lake, f"{without:.1f} s", f"{with_rules:.1f} s", f"{with_rules / without:.2f}"])
