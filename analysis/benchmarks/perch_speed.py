"""Perch for 800 years: `simulate` against plain C and scipy, each at the same accuracy.

Accuracy is the error after 10 years, against tests/data/perch.json. Kinks in the rates make it jump
about as rtol changes, so it is taken as the median over five neighbouring tolerances. Each code
gets the loosest rtol from which on that median is at most 1e-4.

    python analysis/benchmarks/perch_speed.py [--without-scipy]
"""

import timing  # isort: skip

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import cohorts
from cohorts.models import Perch

sys.path.insert(0, str(Path(__file__).parents[2]))
from scenarios.own_perch import MyPerch
from tests.models.plain_perch import plain_years

YEARS, TARGET = 800, 1e-4
SCIPY_YEARS = 36  # whole cycles of 1, 4 and 9 years; the time is scaled up to YEARS
REFERENCE = json.loads((timing.REFERENCES / "perch.json").read_text())

Case = dict[str, Any]
End = tuple[float, NDArray[np.float64], float]  # resource, rows of (N, x, y), CPU seconds
Code = Callable[[Case, int, float], End]


def ours(case: Case, years: int, rtol: float, kind: Any = Perch) -> End:
    preset, runs = Perch.presets[case["name"]], []
    run = partial(
        cohorts.simulate, kind(**preset.parameters), years, initial=preset.start, rtol=rtol
    )
    seconds = timing.cpu_seconds(lambda: runs.append(run()))
    end = runs[0].isel(time=-1).dropna("cohort", subset=["number"])
    rows = np.column_stack([end.number, end.irreversible_mass, end.reversible_mass])
    return float(end.resource), rows, seconds


def plain_c(program: Path, case: Case, years: int, rtol: float) -> End:
    start = case["initial"]
    settings = case["overrides"] | {"years": years, "rtol": rtol, "resource": start["resource"]}
    words = [f"{name}={value}" for name, value in settings.items()]
    words += ["cohort=" + ",".join(map(str, row)) for row in start["cohorts"]]
    end = json.loads(subprocess.run([program, *words], capture_output=True, check=True).stdout)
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


def every_number(resource: float, rows: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.append(rows, resource)


def error(code: Code, case: Case, measure: Callable[..., Any], rtol: float) -> float:
    expected = case["after_years"]["10"]
    resource, rows, _ = code(case, 10, rtol)
    if len(rows) != len(expected["cohorts"]):
        return np.inf
    truth = measure(expected["resource"], np.array(expected["cohorts"]))
    return float(np.abs(measure(resource, rows) / truth - 1).max())


def matched_rtol(code: Code, case: Case, measure: Callable[..., Any], tightest: float) -> float:
    """Never looser than 1e-4, where the C program begins to fail."""
    tolerances = 10 ** np.arange(np.log10(tightest), -3.7, 0.125)
    errors = [error(code, case, measure, rtol) for rtol in tolerances]
    medians = np.median(np.lib.stride_tricks.sliding_window_view(errors, 5), axis=1)
    good = int(np.cumprod(medians <= TARGET).sum())
    assert good > 0, "even the tightest tolerance misses the target"
    return float(tolerances[good + 1])


def against_c(c: Code, ours: Code, title: str, measure: Callable[..., Any]) -> dict[str, float]:
    columns = ["C, s", "its rtol", "cohorts, s", "its rtol", "ratio"]
    timing.heading(f"{title}, matched on {measure.__name__}", "workload", *columns)
    our_seconds = {}
    for case in REFERENCE["cases"][1:]:
        rtols = [matched_rtol(code, case, measure, 1e-10) for code in (c, ours)]
        theirs, mine = timing.best_of(
            5,
            lambda: c(case, YEARS, rtols[0])[2],  # noqa: B023
            lambda: ours(case, YEARS, rtols[1])[2],  # noqa: B023
        )
        cells = [f"{theirs:.2f}", f"{rtols[0]:.1e}", f"{mine:.3f}", f"{rtols[1]:.1e}"]
        timing.row([case["name"], *cells, f"{theirs / mine:.1f}"])
        our_seconds[case["name"]] = mine
    return our_seconds


def against_scipy(our_seconds: dict[str, float]) -> None:
    timing.heading("solve_ivp, matched on summary", "workload", "scipy, s", "its rtol", "ratio")
    for case in REFERENCE["cases"][1:]:
        rtol = matched_rtol(with_scipy, case, summary, 1e-8)
        seconds = with_scipy(case, SCIPY_YEARS, rtol)[2] * YEARS / SCIPY_YEARS
        ratio = seconds / our_seconds[case["name"]]
        timing.row([case["name"], f"{seconds:.0f}", f"{rtol:.1e}", f"{ratio:.0f}"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "perch"), Path(__file__).with_name("perch.c")
        subprocess.run(["cc", "-O2", "-o", program, source, "-lm"], check=True)
        c = partial(plain_c, program)
        our_seconds = against_c(c, ours, "Perch", summary)
        against_c(c, ours, "Perch", every_number)
        against_c(c, partial(ours, kind=MyPerch), "A user's perch", summary)
    if "--without-scipy" not in sys.argv:
        against_scipy(our_seconds)
