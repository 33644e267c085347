"""The strategy of an ingestion exponent, against the time of PSPManalysis 0.3.9.

That was measured on a machine where perch.c takes 2.8 s for 800 years of `fixed_point` at an rtol
of 3.2e-7, so it is scaled by that program's time here. The package starts from an equilibrium that
its user has found, and gives no stability. Compiling is left out of both.

    python analysis/benchmarks/evolution_speed.py [--quick]
"""

import timing  # isort: skip

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import perch_speed

import cohorts
from tests.continuous import Indeterminate

C_SECONDS, C_RTOL, PEER = 2.8, 3.2e-7, 0.37
ROUNDS = 1 if "--quick" in sys.argv else 3


def main(program: Path) -> None:
    case = next(x for x in perch_speed.REFERENCE["cases"] if x["name"] == "fixed_point")
    model = Indeterminate()
    search = partial(cohorts.evolution, model, {"q": (0.5, 1)}, progress=False)
    columns = "q", "seconds", "the peer, scaled", "times as fast", "seconds with stability"
    timing.heading("Evolution of an ingestion exponent", "start", *columns)
    for name, initial in {
        "the model's own": None,
        "its equilibrium": cohorts.equilibrium(model),
    }.items():
        task = partial(search, initial=initial)
        strategy = task().q.item()
        c, without, with_stability = timing.best_of(
            ROUNDS,
            lambda: perch_speed.plain_c(program, case, perch_speed.YEARS, C_RTOL)[2],
            partial(timing.cpu_seconds, partial(task, stability=False)),
            partial(timing.cpu_seconds, task),
        )
        peer = PEER * c / C_SECONDS
        figures = without, peer, peer / without, with_stability
        timing.row([name, f"{strategy:.6f}", *(f"{x:.2f}" for x in figures)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "perch"), Path(__file__).with_name("perch.c")
        subprocess.run(["cc", "-O2", "-o", program, source, "-lm"], check=True)
        main(program)
