"""What a kernel is handed, whether it was compiled from a trace or calls back into Python."""

import ctypes
from typing import NamedTuple

import numpy as np

from cohorts.core.state import Floats, Integers
from cohorts.numerics.bundles import Bundle
from cohorts.numerics.compiling import aligned_zeros

# A further task: rows for the fecundity, the states after spawning, the outputs and the branch.
OBSERVE = 16
# The rows of `work` that the engine fills. The last is followed by one for each further state.
AGE_ROW, PRESENT_ROW, SPECIES_ROW, SHARE_ROW, AT_BIRTH_ROW = range(5)

# A kernel as C sees it: task, day, and the addresses of y, out and the system.
KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, *[ctypes.c_void_p] * 3)

SIZE: list[tuple[str, type]] = [
    ("count", int),  # of cohorts
    ("open", int),  # how many of them, from the last, take continuous births
    ("row", int),  # the length of one
    ("running_sums", int),  # their address; or 0, to go through all pairs
]


class System(Bundle):
    """What a kernel is handed besides y."""

    size: np.record  # with the fields in `SIZE`
    constants: Floats  # what the parameters alone decide
    work: Floats  # rows, with a number for each cohort
    memo: Floats  # numbers for the lake as a whole
    orders: Integers  # for each window, and `scratch` for all: see running_sums.py
    scratch: Floats
    clock: Floats  # the stepper's


class Room(NamedTuple):
    """What a kernel needs in its `System`."""

    work_rows: int
    memo: int = 0
    windows: int = 0


def new_system(
    size: np.record, constants: Floats, row: int, room: Room, clock: Floats | None = None
) -> System:
    """A system with room for rows of up to this length."""
    work, memo = aligned_zeros(room.work_rows * row), np.zeros(room.memo)
    orders = np.zeros(room.windows * 2 * (row + 1), np.int64)
    scratch, clock = np.zeros(5 * (row + 1)), np.zeros(1) if clock is None else clock
    return System(size, constants, work, memo, orders, scratch, clock)
