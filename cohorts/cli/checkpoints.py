"""The years so far of a long run, kept on disk in case the process is killed outright."""

import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cohorts.cli.streams import say
from cohorts.core.errors import FileError, collected_warnings
from cohorts.io.writing import unused_path

if TYPE_CHECKING:
    from cohorts.studies.simulation import Simulation

_INTERVAL = 30.0  # seconds
_SHARE = 0.1  # of the time, at most, which lengthens the interval for a huge result


class Checkpoints:
    """One file beside `output`, replaced each time. An earlier run's is left alone."""

    def __init__(self, output: Path) -> None:
        self._wanted = output.with_suffix(".checkpoint.nc")
        self._path: Path | None = None
        self._due = time.monotonic() + _INTERVAL
        self._failing = False

    def __call__(self, simulation: Simulation) -> None:
        from cohorts.io.results.netcdf import save_netcdf

        if (began := time.monotonic()) < self._due:
            return
        path = self._path or unused_path(self._wanted)
        try:
            with collected_warnings():  # they are given with the result
                save_netcdf(simulation.so_far("Checkpoint"), path, compressed=False)
        except (FileError, MemoryError) as error:
            if not self._failing:
                say("warning", f"The run goes on without a new checkpoint. {error}")
            self._failing = True
        else:
            if self._path is None:
                say("note", f"If this run is killed, go on from {path} with --initial.")
            self._path, self._failing = path, False
        now = time.monotonic()
        self._due = now + max(_INTERVAL, (now - began) / _SHARE)

    def discard(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.expanduser().unlink()
