"""Repeats a recorded year in compiled code. One small machine serves every model."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numba
import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.compiler.operations import IMPORTS, PRIMITIVES
from cohorts.compiler.replay.recording import Recorded
from cohorts.core.state import Floats, Integers
from cohorts.numerics.banded import BAND, banded_product
from cohorts.numerics.compiling import aligned_zeros, compiled, inlined
from cohorts.numerics.lanes import (
    Lanes,
    greatest_lane,
    load,
    maximum,
    spread,
    store,
    sum_lanes,
    where,
)
from cohorts.numerics.vectors import WIDTH

OPERATIONS = [*PRIMITIVES, "sum", "max", "min", "times", "moves", "joined", "guard"]
SUM, MAX, MIN, TIMES, MOVES, JOINED, GUARD = range(len(PRIMITIVES), len(OPERATIONS))
ADD, MULTIPLY, EXP = map(OPERATIONS.index, ["add", "multiply", "exp"])
CODES = {name: code for code, name in enumerate(OPERATIONS)}


class Replay:
    """Fills rows of a history, each with this year's numbers and then what was observed in it.

    `forced` has each forced parameter, with its value for each of those rows.
    """

    def __init__(
        self,
        numbers: Recorded,
        following: Recorded,
        observed: list[Recorded],
        forced: list[tuple[Recorded, Floats]],
    ) -> None:
        entries, wanted = numbers.tape.entries, [numbers, following, *observed]
        bands: list[Integers] = [np.empty((0, 3), dtype=np.int64)]
        given: list[tuple[int, int, Floats]] = []
        program: list[int] = []
        places: list[tuple[int, int]] = []  # where each entry starts, and its size
        used = rows = 0
        for value, operation, parts in entries:
            start = used
            if operation == "matrix":
                offset = np.array([0, 0, start if value.operation == "times" else 0])
                value, limits = value.in_bands
                places.append((rows, len(limits)))
                bands.append(limits + offset)
                rows += len(limits)
            else:
                places.append((start, value.size))
            used += value.size + -value.size % BAND
            if operation == "joined":
                for part in parts:  # each is copied to its own stretch
                    program += JOINED, start, places[part][1], *places[part] * 3
                    start += places[part][1]
            elif parts:
                a, b, c = (parts * 3)[:3]
                size = int(value) if operation == "guard" else value.size
                program += CODES[operation], start, size, *places[a], *places[b], *places[c]
            else:
                given.append((start, used, value))
        self._program = np.array(program, dtype=np.int64).reshape(-1, 9)
        self._memory, self._bands = _filled(used, given), np.concatenate(bands)
        self._places = np.array([places[x.index] for x in wanted], dtype=np.int64)
        self.width = int(self._places[1:, 1].sum())  # of a history
        self._inlets = np.array([places[x.index][0] for x, _ in forced], dtype=np.int64)
        self.series = np.array([values for _, values in forced]) if forced else np.empty((0, 1))
        self._repeat = _compiled()

    def __call__(self, history: Floats, first: int, last: int) -> int:
        """Do the years from `first` up to `last`. Returns the first that is not done."""
        machine = self._program, self._memory, self._bands, self._places
        return self._repeat(*machine, self._inlets, self.series, history, first, last)


def _filled(size: int, given: list[tuple[int, int, Floats]]) -> Floats:
    memory, done = aligned_zeros(size), 0
    for start, end, value in given:
        memory[done:start] = 1.0  # spare lanes are worked on too, and zeros would make slow NaNs
        # A single number fills all its lanes, so that it can stand in for a vector.
        done = start + value.size if value.size > 1 else end
        memory[start:done] = value.ravel()
    memory[done:] = 1.0
    return memory


@cache
def _compiled() -> Callable[..., int]:
    table, rows, whole = numba.int64[:, ::1], numba.float64[:, ::1], numba.int64
    signature = whole(table, numba.float64[::1], table, table, whole[::1], rows, rows, whole, whole)
    return entry_point(_repeat, signature, "the mesh engine")


def _repeat(
    program: Integers,
    memory: Floats,
    bands: Integers,
    places: Integers,
    inlets: Integers,
    series: Floats,
    history: Floats,
    first: int,
    last: int,
) -> int:
    count = places[0, 1]
    for year in range(first, last):
        _copy(history[year], memory[places[0, 0] :], count)
        for k in range(len(inlets)):
            store(memory, inlets[k], spread(series[k, year]))
        for line in program:
            if line[0] != GUARD:
                _carry_out(line, memory, bands)
            elif (memory[line[3]] != 0) != line[2]:
                return year
        _copy(memory[places[1, 0] :], history[year + 1], count)
        column = count
        for k in range(2, len(places)):
            _copy(memory[places[k, 0] :], history[year, column:], places[k, 1])
            column += places[k, 1]
    return last


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@compiled
def _carry_out(line: Integers, memory: Floats, bands: Integers) -> None:
    operation, result, size, a, a_size, b = line[:6]
    if operation == TIMES:
        banded_product(memory, bands[a : a + a_size], memory[b:], memory[result:])
    elif operation == MOVES:
        _move(bands[a : a + a_size], memory[b:], memory[result : result + size])
        if size == 1:
            store(memory, result, spread(memory[result]))
    elif operation == JOINED:
        _copy(memory[a:], memory[result:], size)
    elif operation >= SUM:
        store(memory, result, spread(_reduced(operation, memory[a : a + a_size])))
    elif operation == MULTIPLY:  # the commonest get loops of their own, with no choice inside
        _for_each(MULTIPLY, line, memory)
    elif operation == ADD:
        _for_each(ADD, line, memory)
    elif operation == EXP:
        _for_each(EXP, line, memory)
    else:
        _for_each(operation, line, memory)


@inlined
def _move(stretches: Integers, values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(stretches)):
        source, target, length = stretches[k, 0], stretches[k, 1], stretches[k, 2]
        whole = length // WIDTH * WIDTH
        for i in range(0, whole, WIDTH):
            store(out, target + i, load(out, target + i) + load(values, source + i))
        for i in range(whole, length):
            out[np.uint64(target + i)] += values[np.uint64(source + i)]


@inlined
def _for_each(operation: int, line: Integers, memory: Floats) -> None:
    _, result, size, a, a_size, b, b_size, c, c_size = line
    for i in range(0, size, WIDTH):
        x, y, z = load(memory, a), load(memory, b), load(memory, c)
        store(memory, result + i, elementwise(operation, x, y, z))
        a, b, c = a + WIDTH * (a_size > 1), b + WIDTH * (b_size > 1), c + WIDTH * (c_size > 1)


def _written_out() -> Callable[[int, Lanes, Lanes, Lanes], Lanes]:
    """A function that applies the primitive of a given number to x, or to x, y and z."""
    source, names = f"{IMPORTS}def elementwise(operation, x, y, z):\n", {"__name__": __name__}
    for number, primitive in enumerate(PRIMITIVES.values()):
        source += f"    if operation == {number}: return {primitive.code.format(*'xyz')}\n"
    exec(source + "    return x", names)
    return inlined(cast(Any, names["elementwise"]))  # type: ignore[no-any-return]


elementwise = _written_out()


@inlined
def _reduced(operation: int, values: Floats) -> float:
    """The sum, greatest or least. It is NaN if any value is."""
    sign = -1.0 if operation == MIN else 1.0
    whole = len(values) // WIDTH * WIDTH
    total, greatest = spread(0.0), spread(-math.inf)
    for i in range(0, whole, WIDTH):
        x = load(values, i)
        total += x
        greatest = where(greatest < sign * x, sign * x, greatest)
    rest = 0.0
    for i in range(whole, len(values)):
        rest += values[i]
        greatest = maximum(greatest, spread(sign * values[i]))
    rest += sum_lanes(total)
    return rest if operation == SUM or rest != rest else sign * float(greatest_lane(greatest))
