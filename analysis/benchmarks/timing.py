"""What the benchmarks share. Import it first: it limits numpy's libraries to one thread."""

import os
import platform
import time
from collections.abc import Callable, Iterable
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

REFERENCES = Path(__file__).parents[2] / "tests" / "data"


def cpu_seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def best_of(rounds: int, *measurements: Callable[[], float]) -> list[float]:
    """The least of each measurement. They take turns, so that a busy spell hits all alike."""
    results = [[measure() for measure in measurements] for _ in range(rounds)]
    return [min(column) for column in zip(*results, strict=True)]


def heading(title: str, *columns: str) -> None:
    print(f"\n{title} ({platform.machine()}, Python {platform.python_version()})\n")
    row(columns)
    row(["---"] * len(columns))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
