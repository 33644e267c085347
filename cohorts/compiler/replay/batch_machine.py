"""Repeats a recorded year for many populations at once, each in a lane of its own.

A value has a row for each class, and a row has a number for each population of a block. So a sum
over classes adds whole rows, and a product with a matrix reads each entry once for the whole block.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.compiler.replay.machine import ADD, CODES, EXP, JOINED, MULTIPLY, TIMES, elementwise
from cohorts.compiler.replay.recording import Recorded, Tape
from cohorts.core.state import Floats, Integers
from cohorts.numerics.banded import BAND, COLUMNS, banded_products
from cohorts.numerics.compiling import aligned_zeros, compiled, inlined
from cohorts.numerics.lanes import load, spread, store
from cohorts.numerics.vectors import WIDTH

COPY = JOINED  # to `elementwise`, which gives its first operand for all that is no primitive
MAXIMUM, MINIMUM, WHERE = (CODES[name] for name in ("maximum", "minimum", "where"))
_FOLDS = {"sum": ADD, "max": MAXIMUM, "min": MINIMUM}
_MOST_LANES = 128  # with so many, reading a line of the program costs little beside doing it
_IN_CACHE = 3000  # numbers in one value, of which several should fit in the second cache


class Operand(NamedTuple):
    start: int
    per_row: int  # the step to its next row; 0 for a single number, which serves all classes
    per_lane: int  # 0 for a constant, which serves all populations

    def at(self, row: int) -> Operand:
        return Operand(self.start + row * self.per_row, self.per_row, self.per_lane)


class BatchReplay:
    """What is `observed` in a year goes to that year's row of a history, or to the next if late."""

    def __init__(
        self,
        numbers: Recorded,
        following: Recorded,
        observed: list[tuple[Recorded, bool]],
        forced: list[Recorded],
    ) -> None:
        fitting = _IN_CACHE // numbers.value.size // COLUMNS * COLUMNS
        self._lanes = min(max(fitting, COLUMNS), _MOST_LANES)
        kept = [numbers, following, *forced, *(x for x, _ in observed)]
        program = _Program(numbers.tape, {x.index for x in kept}, self._lanes)
        place = program.places
        self._lines, self._bands = np.array(program.lines).reshape(-1, 13), np.vstack(program.bands)
        self._memory = aligned_zeros(program.used)
        for start, values in program.given:
            self._memory[start : start + values.size] = values
        self._outlets = np.array(
            [[*place[x.index].at(k), late] for x, late in observed for k in range(x.value.size)]
        ).reshape(-1, 4)
        inlets = [program.guarded, *(place[x.index] for x in [numbers, following, *forced])]
        self._inlets = np.array([x.start for x in inlets])
        self.nbytes, self._repeat = self._memory.nbytes + self._lines.nbytes, _compiled()

    def __call__(
        self,
        who: Integers,
        years: range,
        pause: int,
        states: Floats,
        forced: Floats,
        history: Floats,
        done: Integers,
    ) -> None:
        """Take these populations, in rising order, through the `years`, and count each in `done`.

        One stops where a guard fails. The year of the `pause` is observed, and changes no state.
        The arrays are [population, class], [parameter, year, population] and, for the history,
        [what is observed, year, population].
        """
        machine = self._lines, self._memory, self._bands, self._inlets, self._outlets, self._lanes
        self._repeat(*machine, who, years.start, years.stop, pause, states, forced, history, done)


class _Program:
    """A tape as lines for the machine. A value's room is used again after its last use."""

    def __init__(self, tape: Tape, kept: set[int], lanes: int) -> None:
        self._lanes, self.used = lanes, 0
        self.lines: list[int] = []
        self.bands = [np.empty((0, 3), dtype=np.int64)]
        self.given: list[tuple[int, Floats]] = []
        self.places: dict[int, Operand] = {}
        self._zero, self.guarded = self._constant(np.zeros(1)), self._room(1)
        last_use = dict.fromkeys(kept, len(tape.entries))
        for index, (_, operation, parts) in reversed(list(enumerate(tape.entries))):
            if index in last_use or operation == "guard":
                for part in (index, *parts):
                    last_use.setdefault(part, index)
        free: dict[int, list[Operand]] = defaultdict(list)
        for index in sorted(last_use):
            value, operation, parts = tape.entries[index]
            if operation == "constant":
                self.places[index] = self._constant(value)
            elif operation == "guard":
                choices = (self.guarded, self._zero) if value else (self._zero, self.guarded)
                self._line(WHERE, 1, self.guarded, self.places[parts[0]], *choices)
            elif operation != "matrix":
                spare = free[value.size] if parts else []  # an input is filled before all else
                self.places[index] = spare.pop() if spare else self._room(value.size)
                self._write(tape, index)
            for part in {x for x in parts if last_use[x] == index and tape.entries[x][2]}:
                free[tape.entries[part][0].size].append(self.places[part])

    def _write(self, tape: Tape, index: int) -> None:
        (value, operation, parts), result = tape.entries[index], self.places[index]
        inputs = [tape.entries[part][0] for part in parts]
        operands = [self.places[part] for part in parts if part in self.places]
        if operation == "times":
            entries, bands = inputs[0].in_bands
            limits = Operand(sum(map(len, self.bands)), len(bands), 0)
            self.bands.append(bands + np.array([0, 0, self._filled(entries)]))
            self._line(TIMES, value.size, result, operands[0], limits)
        elif operation == "moves":
            stretches, once = inputs[0].in_bands[1].tolist(), inputs[0].fills_each_once
            if not once:
                self._line(COPY, value.size, result, self._zero)
            for source, target, length in stretches:
                there = result.at(target)
                self._line(COPY if once else ADD, length, there, operands[0].at(source), there)
        elif operation == "joined":
            for operand, part in zip(operands, inputs, strict=True):
                self._line(COPY, part.size, result, operand)
                result = result.at(part.size)
        elif operation in _FOLDS:
            self._line(COPY, 1, result, operands[0])
            self._line(_FOLDS[operation], inputs[0].size - 1, result, operands[0].at(1), result)
        elif parts:
            self._line(CODES[operation], value.size, result, *operands)

    def _line(self, code: int, rows: int, result: Operand, *operands: Operand) -> None:
        a, b, c = (operands * 3)[:3]
        self.lines += code, rows, *result[:2], *a, *b, *c

    def _room(self, rows: int) -> Operand:
        start, self.used = self.used, self.used + (rows + rows % 2) * self._lanes
        return Operand(start, self._lanes * (rows > 1), 1)

    def _constant(self, value: Floats) -> Operand:
        return Operand(self._filled(np.repeat(value, WIDTH)), WIDTH * (value.size > 1), 0)

    def _filled(self, values: Floats) -> int:
        start, self.used = self.used, self.used + values.size + -values.size % BAND
        self.given.append((start, values))
        return start


@cache
def _compiled() -> Callable[..., None]:
    table, vector, whole = numba.int64[:, ::1], numba.int64[::1], numba.int64
    machine = table, numba.float64[::1], table, vector, table, whole
    arrays = numba.float64[:, ::1], numba.float64[:, :, ::1], numba.float64[:, :, ::1], vector
    signature = numba.void(*machine, vector, whole, whole, whole, *arrays)
    return entry_point(_repeat, signature, "the replicates of the mesh engine")


def _repeat(
    lines: Integers,
    memory: Floats,
    bands: Integers,
    inlets: Integers,
    outlets: Integers,
    lanes: int,
    who: Integers,
    first: int,
    last: int,
    pause: int,
    states: Floats,
    forced: Floats,
    history: Floats,
    done: Integers,
) -> None:
    guarded, numbers, following = memory[inlets[0] :], memory[inlets[1] :], memory[inlets[2] :]
    for top in range(0, len(who), lanes):
        block = who[top : top + lanes]
        count = going = len(block)
        width = count + -count % COLUMNS
        in_a_row = count // WIDTH * WIDTH * (block[-1] - block[0] == count - 1)
        for i in range(0, width, WIDTH):
            store(guarded, i, spread(1.0))
        for i in range(states.shape[1]):
            _gather(states[:, i], block, numbers[i * lanes :], width)
        for year in range(first, last):
            for k in range(len(forced)):
                _gather(forced[k, year], block, memory[inlets[3 + k] :], width)
            for line in lines:
                _carry_out(line, memory, bands, lanes, width)
            # Those that have stopped are observed too, which their own year will overwrite.
            for k in range(len(outlets)):
                start, _, per_lane, late = outlets[k]
                row = history[k, year + late]
                for lane in range(0, in_a_row, WIDTH):
                    store(row, block[0] + lane, load(memory, start + lane * per_lane))
                for lane in range(in_a_row, count):
                    row[np.uint64(block[lane])] = memory[np.uint64(start + lane * per_lane)]
            for lane in range(count):
                if guarded[lane]:
                    done[np.uint64(block[lane])] = year + 1
                elif done[block[lane]] == year:
                    going -= 1
                    for i in range(states.shape[1]):
                        states[block[lane], i] = numbers[i * lanes + lane]
            for i in range(0, states.shape[1] * lanes * (year < pause), WIDTH):
                store(numbers, i, load(following, i))
            if 2 * going < count:  # the rest are better off in fuller blocks
                break
        for i in range(states.shape[1]):
            row, column = numbers[i * lanes :], states[:, i]
            for lane in range(count):
                if guarded[lane]:
                    column[np.uint64(block[lane])] = row[lane]


@inlined
def _gather(values: Floats, block: Integers, row: Floats, width: int) -> None:
    for lane in range(len(block)):
        row[lane] = values[np.uint64(block[lane])]
    for lane in range(len(block), width):  # spare lanes are worked on too, and zeros may be slow
        row[lane] = row[0]


@compiled
def _carry_out(line: Integers, memory: Floats, bands: Integers, lanes: int, width: int) -> None:
    operation = line[0]
    if operation == MULTIPLY:  # the commonest get loops of their own, with no choice inside
        _for_each(MULTIPLY, line, memory, width)
    elif operation == ADD:
        _for_each(ADD, line, memory, width)
    elif operation == COPY:
        _for_each(COPY, line, memory, width)
    elif operation == MAXIMUM:
        _for_each(MAXIMUM, line, memory, width)
    elif operation == MINIMUM:
        _for_each(MINIMUM, line, memory, width)
    elif operation == EXP:
        _for_each(EXP, line, memory, width)
    elif operation == TIMES:
        own = bands[line[7] : line[7] + line[8]]
        for lane in range(0, width, COLUMNS):
            columns, out = memory[line[4] + lane :], memory[line[2] + lane :]
            banded_products(memory, own, columns, out, line[1], lanes)
    else:
        _for_each(operation, line, memory, width)


@inlined
def _for_each(operation: int, line: Integers, memory: Floats, width: int) -> None:
    _, rows, out, out_row, a, a_row, a_lane, b, b_row, b_lane, c, c_row, c_lane = line
    for _ in range(rows):
        for top in range(0, width, COLUMNS):
            for step in range(0, COLUMNS, WIDTH):
                i = top + step
                x, y = load(memory, a + i * a_lane), load(memory, b + i * b_lane)
                store(memory, out + i, elementwise(operation, x, y, load(memory, c + i * c_lane)))
        out, a, b, c = out + out_row, a + a_row, b + b_row, c + c_row
