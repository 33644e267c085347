"""The food chain's bifurcation diagram and its fold, against the times of PSPManalysis 0.3.9.

Those were measured on a machine where perch.c takes 2.8 s for 800 years of `fixed_point` at an rtol
of 3.2e-7, so they are scaled by that program's time here. They are without stability, which that
package does not give. Compiling is left out of both.

    python analysis/benchmarks/continuation_speed.py [--quick]
"""

import timing  # isort: skip

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import perch_speed

import cohorts
from tests.food_chain import FoodChain

C_SECONDS, C_RTOL = 2.8, 3.2e-7
PEER_DIAGRAM, PEER_FOLD = 1.8, 6.7  # seconds, for 605 and 294 points
ROUNDS = 1 if "--quick" in sys.argv else 3


def main(program: Path) -> None:
    case = next(x for x in perch_speed.REFERENCE["cases"] if x["name"] == "fixed_point")
    over = {"resource_capacity": (1e-6, 4e-4)}
    diagram = partial(cohorts.continuation, FoodChain(), over, progress=False)
    curve = diagram()
    fold = partial(
        cohorts.continuation,
        FoodChain(),
        initial=curve.isel(point=curve.bifurcation == "fold").isel(point=0),
        progress=False,
    )
    # Towards a mortality of 0, lives get ever longer, until the curve ends with a warning.
    warnings.filterwarnings("ignore", "Branch 0 ends|Stability was not computed")
    tasks = {"the three branches": (diagram, PEER_DIAGRAM)} | {
        f"the fold, from a mortality of {x:g}": (
            partial(fold, over | {"background": (x, 0.1)}),
            PEER_FOLD,
        )
        for x in (0.001, 0)
    }
    columns = "points", "seconds", "the peer, scaled", "times as fast", "seconds with stability"
    timing.heading("Continuation of the food chain", "task", *columns)
    for name, (task, peer) in tasks.items():
        c, without, with_stability = timing.best_of(
            ROUNDS,
            lambda: perch_speed.plain_c(program, case, perch_speed.YEARS, C_RTOL)[2],
            partial(timing.cpu_seconds, partial(task, stability=False)),
            partial(timing.cpu_seconds, task),
        )
        peer *= c / C_SECONDS
        figures = without, peer, peer / without, with_stability
        timing.row([name, task(stability=False).sizes["point"], *(f"{x:.2f}" for x in figures)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "perch"), Path(__file__).with_name("perch.c")
        subprocess.run(["cc", "-O2", "-o", program, source, "-lm"], check=True)
        main(program)
