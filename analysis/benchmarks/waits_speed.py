"""The first run, an edit, short runs and long ones, against release 0.1 from this repository.

python analysis/benchmarks/waits_speed.py
"""

import timing  # isort: skip

import time
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import releases

from cohorts.engines.moving.compiled_rates import Compiled
from cohorts.models import Perch
from cohorts.studies.rerun import Rerun

WAITS = {
    "a run after an edit to perch": "edited()",
    "the same with `np.interp` over 3 values": "edited(3)",
    "128 perch runs of 20 years": "perch_sweep()",
    "128 pike runs of 40 years, over recruitment": "pike_sweep('recruitment_slope')",
    "the same over growth": "pike_sweep('growth_coefficient')",
    "the same over cannibalism": "pike_sweep('cannibalism_intensity')",
    **{
        f"800 years of `{name}`": f"perch({name!r})"
        for name in ("single_cohort", "fixed_point", "four_year", "dwarfs_giants")
    },
    "5,000 days of continuous births": "food_chain()",
}


def compare(title: str, rounds: int, measurements: list[Callable[[], float]]) -> None:
    """Medians, of the times and of the ratios in each round."""
    theirs, ours = np.transpose([[measure() for measure in measurements] for _ in range(rounds)])
    timing.row([title, *(f"{np.median(x):.3g}" for x in (theirs, ours, theirs / ours))])


def against_the_release(versions: tuple[releases.Version, releases.Version]) -> None:
    timing.heading("CPU seconds", "wait", "0.1", "now", "ratio")
    for title, first in [("a new process, empty cache", True), ("a new process after that", False)]:
        compare(title, 3, [partial(x.in_a_new_process, first) for x in versions])
    for title, call in WAITS.items():
        for version in versions:
            version.seconds(f"waits.{call}")
        compare(title, 5, [partial(x.seconds, f"waits.{call}") for x in versions])
    timing.heading("CPU seconds after an edit", "`np.interp`", "366 values", "3 values", "ratio")
    compare(
        "now", 7, [partial(versions[1].seconds, f"waits.edited({knots})") for knots in (366, 3)]
    )


def rerun() -> None:
    """What a private `Rerun` costs beside the compiled cycle, with its sample of checks."""
    again, stepping = Rerun(Perch.preset("four_year"), ("voracity",), 20), []

    def serve(_: object, __: object, cycle: Callable[[], int]) -> int:
        began = time.process_time()
        status = cycle()
        stepping.append(time.process_time() - began)
        return status

    again({})
    values = np.linspace(600, 800, 1000)
    with patch.object(Compiled, "serve", serve):
        total = timing.cpu_seconds(lambda: [again({"voracity": x}) for x in values])
    timing.heading("A rerun of 20 years of perch, ms", "stepping", "all else")
    timing.row([f"{1e3 * x / len(values):.2f}" for x in (sum(stepping), total - sum(stepping))])


if __name__ == "__main__":
    with releases.beside("0.1") as both:
        against_the_release(both)
    rerun()
