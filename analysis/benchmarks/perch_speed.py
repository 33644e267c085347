"""Perch for 800 years: time over error, for `simulate`, plain C and scipy.

The error is that of the summaries after 10 years, against tests/data/perch.json. Kinks in the rates
make it jump about as rtol changes, so it is the geometric mean over neighbouring tolerances, and
ratios are read from a line that is fitted to each code's points. Settings that are drawn over
the paper's ranges begin at the standard start, and are judged against the C program at an rtol of
1e-12.

    python analysis/benchmarks/perch_speed.py [--without-scipy] [--docs]
"""

import timing  # isort: skip

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray
from perch_accuracy import SETTINGS

import cohorts
from cohorts.engines.moving.cohort_run import DEFAULT_RTOL
from cohorts.models import Perch

sys.path.insert(0, str(Path(__file__).parents[2]))
from scenarios.own_perch import MyPerch
from tests.models.plain_perch import plain_years

ROOT, YEARS = Path(__file__).parents[2], 800
TOLERANCES = np.geomspace(3e-5, 1e-8, 8)  # at 1e-4 the C program fails
NEIGHBOURS = np.geomspace(0.7, 1.4, 9)
ERRORS = 1e-4, 1e-5  # at which ratios are read
DRAWN, EXACT = 8, 1e-12  # how many settings, and the rtol that they are judged by
PATIENCE = 60  # seconds; at a loose rtol the C program can stall, and that point is left out
REFERENCE = json.loads((timing.REFERENCES / "perch.json").read_text())

Case = dict[str, Any]
End = tuple[float, NDArray[np.float64], float]  # resource, rows of (N, x, y), CPU seconds
Code = Callable[[Case, int, float], End]


def ours(case: Case, years: int, rtol: float, kind: Any = Perch) -> End:
    start, runs = Perch.presets[case["name"]].start if "name" in case else None, []
    run = partial(cohorts.simulate, kind(**case["overrides"]), years, initial=start, rtol=rtol)
    seconds = timing.cpu_seconds(lambda: runs.append(run()))
    end = runs[0].isel(time=-1).dropna("cohort", subset=["number"])
    rows = np.column_stack([end.number, end.irreversible_mass, end.reversible_mass])
    return float(end.resource), rows, seconds


def plain_c(program: Path, case: Case, years: int, rtol: float) -> End:
    start = case["initial"]
    settings = case["overrides"] | {"years": years, "rtol": rtol, "resource": start["resource"]}
    words = [f"{name}={value}" for name, value in settings.items()]
    words += ["cohort=" + ",".join(map(str, row)) for row in start["cohorts"]]
    done = subprocess.run([program, *words], capture_output=True, check=True, timeout=PATIENCE)
    end = json.loads(done.stdout)
    return end["resource"], np.array(end["cohorts"]), end["cpu_seconds"]


def with_scipy(case: Case, years: int, rtol: float) -> End:
    parameters, ends = REFERENCE["parameters"] | case["overrides"], []
    start = case["initial"]["resource"], case["initial"]["cohorts"]
    seconds = timing.cpu_seconds(lambda: ends.append(plain_years(parameters, *start, years, rtol)))
    return (*ends[0], seconds)


def summary(resource: float, rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Resource, newborns, older fish, biomass and greatest irreversible mass."""
    number, x, y = rows.T
    return np.array([resource, number[-1], number[:-1].sum(), number @ (x + y), x.max()])


def error(code: Code, case: Case, rtol: float) -> float:
    expected = case["after_years"]["10"]
    resource, rows, _ = code(case, 10, rtol)
    truth = summary(expected["resource"], np.array(expected["cohorts"]))
    known = truth > 0  # a single cohort has no older fish
    return float(np.abs(summary(resource, rows)[known] / truth[known] - 1).max())


def point(code: Code, case: Case, rtol: float, rounds: int = 2) -> tuple[float, float]:
    """The error and the seconds. scipy is so slow that its ten years are scaled up."""
    if code is with_scipy:
        return error(code, case, rtol), code(case, 10, rtol)[2] * YEARS / 10
    typical = np.exp(np.mean([np.log(error(code, case, x)) for x in rtol * NEIGHBOURS]))
    return typical, min(code(case, YEARS, rtol)[2] for _ in range(rounds))


class Line:
    """Log time over log error, fitted to one code's points."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        self.errors, self.seconds = np.transpose(points)
        self._fit = np.polynomial.Polynomial.fit(np.log(self.errors), np.log(self.seconds), 1)

    def __call__(self, error: Any) -> Any:
        """It does not extrapolate: a code that never errs so much counts as at its loosest."""
        return np.exp(self._fit(np.log(np.minimum(error, self.errors.max()))))


def draw(ax: Any, lines: dict[str, Line], default: tuple[float, float]) -> None:
    for name, line in lines.items():
        (dots,) = ax.loglog(line.errors, line.seconds, "o", markersize=4, label=name)
        ends = [line.errors.min(), line.errors.max()]
        ax.loglog(ends, line(ends), color=dots.get_color(), linewidth=1)
    ax.loglog(*default, "k+", markersize=13, label="default rtol")
    ax.set_xlabel("relative error after ten years")


def drawn_settings(c: Code) -> None:
    columns = [*(f"at {x:g}" for x in ERRORS), "default: error", "seconds", "ratio"]
    timing.heading("Times as fast as C on drawn settings", "β, δ, φ, ε", "cohorts", *columns)
    for setting in SETTINGS[:DRAWN]:
        case: Case = {"overrides": setting, "initial": REFERENCE["cases"][0]["initial"]}
        resource, rows, _ = c(case, 10, EXACT)
        case["after_years"] = {"10": {"resource": resource, "cohorts": rows}}
        points: dict[Code, list[tuple[float, float]]] = {c: [], ours: []}
        for rtol, code in product(TOLERANCES[::2], points):
            with suppress(subprocess.SubprocessError):
                points[code].append(point(code, case, rtol, 1))
        theirs, mine = map(Line, points.values())
        typical, seconds = point(ours, case, DEFAULT_RTOL)
        cells = [", ".join(f"{x:.3g}" for x in setting.values())]
        cells += [str(len(ours(case, YEARS, DEFAULT_RTOL)[1]))]
        cells += [f"{theirs(x) / mine(x):.1f}" for x in ERRORS]
        timing.row([*cells, f"{typical:.0e}", f"{seconds:.2f}", f"{theirs(typical) / seconds:.1f}"])


def main(c: Code) -> None:
    codes = {"C": c, "Perch": ours, "a user's own perch": partial(ours, kind=MyPerch)}
    figure, axes = pyplot.subplots(1, 3, sharey=True, figsize=(10, 3.4), layout="constrained")
    columns = [f"{name} at {x:g}" for name in list(codes)[1:] for x in ERRORS]
    columns += ["default: error", "seconds", "ratio", f"scipy at {ERRORS[0]:g}"]
    timing.heading("Times as fast as C at the same error", "workload", *columns)
    for case, ax in zip(REFERENCE["cases"][1:], axes, strict=True):
        rounds = [[point(code, case, rtol) for code in codes.values()] for rtol in TOLERANCES]
        lines = dict(zip(codes, map(Line, zip(*rounds, strict=True)), strict=True))
        default = point(ours, case, DEFAULT_RTOL)
        theirs, *mine = lines.values()
        cells = [f"{theirs(x) / line(x):.1f}" for line in mine for x in ERRORS]
        cells += [
            f"{default[0]:.0e}",
            f"{default[1]:.2f}",
            f"{theirs(default[0]) / default[1]:.1f}",
        ]
        if "--without-scipy" not in sys.argv:
            slow = Line([point(with_scipy, case, rtol) for rtol in TOLERANCES[1:6:2]])
            cells.append(f"{slow(ERRORS[0]) / mine[0](ERRORS[0]):.0f}")
        timing.row([case["name"], *cells])
        draw(ax, lines, default)
        ax.set_title(case["name"])
    axes[0].set_ylabel(f"CPU seconds for {YEARS} years")
    axes[-1].legend(frameon=False, loc="center left")
    path = ROOT / ("docs" if "--docs" in sys.argv else "output") / "work_precision.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"\nWrote {path}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "perch"), Path(__file__).with_name("perch.c")
        subprocess.run(["cc", "-O2", "-o", program, source, "-lm"], check=True)
        main(partial(plain_c, program))
        drawn_settings(partial(plain_c, program))
