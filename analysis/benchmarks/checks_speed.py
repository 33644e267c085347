"""What the checks against plain Python cost, as time spent in them during a call.

python analysis/benchmarks/checks_speed.py
"""

import timing  # isort: skip

from functools import partial

import cohorts
from cohorts.engines.mesh.mesh_run import MeshRun
from cohorts.engines.moving.checking import Checking
from cohorts.models import Perch, PikeCannibalism

giants, steady = Perch.preset("dwarfs_giants"), Perch.preset("fixed_point")
sweep = partial(cohorts.sweep, workers=1)
CASES = {
    "perch, 20 years": partial(cohorts.simulate, giants, 20),
    "perch, 800 years": partial(cohorts.simulate, giants, 800),
    "perch at its fixed point, 800 years": partial(cohorts.simulate, steady, 800),
    "110 cohorts, 30 years": partial(cohorts.simulate, steady.replace(birth_mass_cv=0.1), 30),
    "20 perch runs of 20 years": partial(sweep, Perch(), {"voracity": range(0, 500, 25)}, 20),
    "pike, 1,000 years": partial(cohorts.simulate, PikeCannibalism(), 1000),
    "10 pike runs of 200 years": partial(
        sweep, PikeCannibalism(), {"offspring_length_variance": range(3, 13)}, 200
    ),
}
spent: list[float] = []


def timed(check):
    def call(*arguments):
        verdicts = []
        spent.append(timing.cpu_seconds(lambda: verdicts.append(check(*arguments))))
        return verdicts[0]

    return call


def in_checks(call):
    spent.clear()
    call()
    return sum(spent)


if __name__ == "__main__":
    Checking.check, MeshRun._agrees = timed(Checking.check), timed(MeshRun._agrees)
    timing.heading("CPU ms", "call", "in all", "in checks", "checks")
    for name, call in CASES.items():
        whole, part = timing.best_of(7, partial(timing.cpu_seconds, call), partial(in_checks, call))
        timing.row([name, f"{1e3 * whole:.0f}", f"{1e3 * part:.0f}", len(spent)])
