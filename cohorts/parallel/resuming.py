"""Running a stored point again, to notice the changes that no fingerprint shows."""

import hashlib
import platform
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cohorts.core.datasets import provenance
from cohorts.core.errors import FileError, ParameterError, listed, warn
from cohorts.core.model import Model
from cohorts.core.version import __version__
from cohorts.io.results.records import Array, Record
from cohorts.io.results.store import RELEASE, Store
from cohorts.parallel.batches import Task
from cohorts.parallel.fingerprints import Fingerprints
from cohorts.parallel.pool import Pool

if TYPE_CHECKING:
    from distributed import Client

Identity = tuple[dict[str, Any], dict[str, Any]]  # the settings and the circumstances, as JSON

_ROUNDING = 1e-9  # of a variable's greatest value


def require_seed(store: object, seed: int | None) -> None:
    if store is not None and seed is None:
        raise ParameterError("Give a seed, so that the same call can finish this store later.")


def identity(
    model: Model, options: Mapping[str, object], fingerprints: Fingerprints, client: Client | None
) -> Identity:
    """The settings that a store must have been made with, and the circumstances.

    The circumstances may change a result, but are no reason by themselves to refuse a store.
    `fingerprints` has taken those among the `options`, and so knows the files that they name.
    """
    from llvmlite.binding import get_host_cpu_name

    fingerprints.of(dict(model.parameters))  # for the files that they name
    settings = {
        "model": [type(model).__name__, provenance(model).get("preset")],
        "the model's code": fingerprints.of_model(type(model)),
        **{f"parameter {name}": value for name, value in model.parameters.items()},
        **options,
        RELEASE: __version__,
    }
    machine = [platform.system(), get_host_cpu_name(), *map(version, ["numpy", "scipy", "numba"])]
    files = _contents(map(str, fingerprints.files()))
    return settings, {"files": files, "machine": machine if client is None else None}


def check_stored_result(
    store: Store, pool: Pool, task: Task, place: str, now: dict[str, Any]
) -> None:
    """Refuse the store if the task, which is at this `place`, does not give what is stored."""
    stored = store.get(task.number)
    then = store.description()[1].get("circumstances", {})
    files = then.get("files", {})
    before = _contents(files)
    again = pool.run(task)
    if again.failure:
        raise FileError(
            f"The store {store.path} has a result at {place}, and that point now fails: "
            f"{again.failure} Undo what has changed, or give this {store.study} a store of its "
            "own."
        )
    differing = _differences(stored, again)
    by_chance = _differences(again, pool.run(task)) if differing else []
    if changed := [name for name in differing if name not in by_chance]:
        problem = f"At {place}, the store {store.path} has another {listed(changed, 3)} than "
        problem += "that point gives now. Something that the model or the analysis reads"
        if now["machine"] and now["machine"] == then.get("machine"):
            raise FileError(
                f"{problem} has changed, such as a data file. Undo that, or give this "
                f"{store.study} a store of its own."
            )
        warn(
            f"{problem} may have changed: if so, use a new store. Otherwise it is the rounding "
            "of another processor or library, which a chaotic run magnifies."
        )
    elif by_chance:
        warn(
            f"The store {store.path} cannot be checked in full, because {listed(by_chance, 3)} "
            "differs from run to run. Use a new store if any data have changed."
        )
    # A file that has changed again by now is one that the points write to.
    after = _contents(files)
    if edited := [name for name in after if files[name] != after[name] == before.get(name)]:
        warn(
            f"{listed(edited, 3)} has changed since the store {store.path} was begun. If any "
            "stored point depends on it, use a new store."
        )


def _contents(files: Iterable[str]) -> dict[str, str]:
    digests = {}
    for name in files:
        try:
            with Path(name).open("rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:  # a point that needs it will say so
            continue
    return digests


def _differences(first: Record, second: Record) -> list[str]:
    """The names of the variables that differ."""
    ours, theirs = ({array.name: array for array in record.arrays} for record in (first, second))
    return [
        name
        for name in theirs | ours
        if not (name in ours and name in theirs and _agree(ours[name], theirs[name]))
    ]


def _agree(first: Array, second: Array) -> bool:
    ours, theirs = first.values, second.values
    if ours.shape != theirs.shape or {ours.dtype.kind, theirs.dtype.kind} != {"f"}:
        return np.array_equal(ours, theirs)
    scale = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    return np.allclose(ours, theirs, rtol=0, atol=_ROUNDING * scale, equal_nan=True)
