"""Writes a model's equations as one function over the whole population, for machine_code.py.

The function follows the rules in numerics/runge_kutta.py, with the environment as the fast
variables. y holds the environment and the year's births, and then a row each for log N and the
states. Every row is filled up to whole lanes. A sum over cohorts ends a loop, and what later loops
need waits in `work`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cohorts.compiler.kernels.system import OBSERVE, SHARE_ROW, Room
from cohorts.compiler.kernels.trace_model import Equations
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import OPERATIONS, TABLES, Formula, place_in
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import HOLD, PREPARE, RESPOND, RESPOND_FAST

_NONE: Mapping[str, Formula] = {}
_SHARE = f"load(work, {SHARE_ROW} * row + i)"  # of the continuous births


@dataclass(eq=False)
class _Block:
    """Lines of code, which run once or else for each set of lanes."""

    task: int
    loops: bool
    lines: list[str] = field(default_factory=list)

    def text(self) -> str:
        if not self.loops or not self.lines:
            return "".join(f"    {line}\n" for line in self.lines)
        body = "".join(f"        {line}\n" for line in self.lines)
        if _SHARE not in body or self.task not in (PREPARE, RESPOND):
            return f"    for i in up_to(row, WIDTH):\n{body}"
        # Only the last cohorts are open. For the others LLVM then drops all that those need.
        return (
            f"    for i in up_to(closed, WIDTH):\n{body.replace(_SHARE, 'spread(0.0)')}"
            f"    for i in up_to(row, WIDTH, start=closed):\n{body}"
        )


class Kernel:
    """The `source` of the function, and what it keeps in each place of the `System`'s arrays."""

    def __init__(self, equations: Equations) -> None:
        self.constants: list[Formula] = []
        self.work = [formulas.AGE, formulas.PRESENT, formulas.SPECIES, formulas.SHARE]
        self.work += map(formulas.at_birth, range(1, len(equations.spawning)))
        self.memo: list[Formula] = []
        self.windows: list[Formula] = []
        self._names: dict[Formula, str] = {}
        self._homes: dict[Formula, _Block] = {}  # where each formula is computed

        fast = equations.environment_rates
        lake = fast + equations.birth_rates
        self._first_row = whole_blocks(len(lake))
        switches = equations.switches
        rows, blocks = self._places_in_out(equations)
        observed = [*equations.spawning, *equations.outputs.values(), equations.branch]
        used = formulas.walk(
            [*lake, *rows.values(), *blocks.values()],
            stop=lambda x: x.fixed or x.operation == "held",
        )
        slow = [x for x in used if not x.depends_on & {"environment", "other"}]
        slow = [x for x in slow if x not in switches.all]  # quicker to subtract than to keep
        tasks = {
            PREPARE: self._task(PREPARE, keep=slow),
            HOLD: self._task(HOLD, held=switches.held),
            RESPOND_FAST: self._task(RESPOND_FAST, numbers=fast),
            RESPOND: self._task(RESPOND, numbers=lake, rows=rows, blocks=blocks),
            OBSERVE: self._task(OBSERVE, rows={f"{k} * row": x for k, x in enumerate(observed)}),
        }
        self.source = ""
        for task, parts in tasks.items():
            if body := "".join(block.text() for block in parts):
                self.source += f"with when(task & {task}):\n{body}"
        self.room = Room(len(self.work), len(self.memo), len(self.windows))

    def _places_in_out(self, equations: Equations) -> tuple[dict[str, Formula], dict[str, Formula]]:
        """Where each row starts, and each shared switch's one block of lanes."""
        *rates, least = equations.cohort_rates
        own = [*rates, *(x for x in equations.switches.all if "individual" in x.depends_on)]
        shared = [x for x in equations.switches.all if "individual" not in x.depends_on]
        rows = {f"{self._first_row} + {k} * row": x for k, x in enumerate(own)}
        after = f"{self._first_row} + {len(own)} * row"
        blocks = {f"{after} + {k} * WIDTH": x for k, x in enumerate(shared)}
        for k, x in enumerate([least, *equations.catch_rates]):
            rows[f"{after} + {len(shared)} * WIDTH + {k} * row"] = x
        return rows, blocks

    def _task(
        self,
        task: int,
        keep: Sequence[Formula] = (),
        numbers: Sequence[Formula] = (),
        rows: Mapping[str, Formula] = _NONE,
        blocks: Mapping[str, Formula] = _NONE,
        held: Sequence[Formula] = (),
    ) -> list[_Block]:
        """Compute `keep` and `held` for later, and write the rest to `out`.

        `numbers` come first. `rows` and single `blocks` of lanes are listed by where they start.
        """
        self._homes = {x: home for x, home in self._homes.items() if home.task == PREPARE}
        rounds = self._rounds(
            [*keep, *numbers, *rows.values(), *blocks.values(), *(x.parts[0] for x in held)]
        )
        count = max(rounds.values(), default=0) + 1
        once = [_Block(task, loops=False) for _ in range(count)]
        loops = [_Block(task, loops=True) for _ in range(count)]
        for x, n in rounds.items():
            if "other" in x.depends_on:
                continue  # it is written inside its sum
            home = self._homes[x] = loops[n] if "individual" in x.depends_on else once[n]
            name = self._name(x)
            if x.operation == "total":
                once[n - 1].lines.append(f"{name} = Sum()")
                loops[n - 1].lines.append(f"{name} += {self._read(x.parts[0], loops[n - 1])}")
                home.lines.append(f"{name} = spread(sum_lanes({name}))")
            elif x.operation == "pair_total":
                home.lines += self._pair_total(x, once[n], home)
            else:
                home.lines.append(f"{name} = {self._expression(x, home)}")
        for k, x in enumerate(numbers):
            once[-1].lines.append(f"out[{k}] = first_lane({self._read(x, once[-1])})")
        for start, x in blocks.items():
            once[-1].lines.append(f"store(out, {start}, {self._read(x, once[-1])})")
        for start, x in rows.items():
            loop = loops[rounds.get(x, 0)]
            loop.lines.append(f"store(out, {start} + i, {self._read(x, loop)})")
        for x in held:
            loop, place = loops[rounds.get(x.parts[0], 0)], place_in(self.work, x)
            loop.lines.append(f"store(work, {place} * row + i, {self._read(x.parts[0], loop)})")
        return [block for pair in zip(once, loops, strict=True) for block in pair]

    def _rounds(self, wanted: list[Formula]) -> dict[Formula, int]:
        """For each formula still to be computed, how many loops must have ended before it."""
        rounds: dict[Formula, int] = {}
        depths: dict[Formula, int] = {}
        for x in formulas.walk(wanted, stop=lambda x: x.fixed or _is_given(x) or x in self._homes):
            parts = [rounds[part] for part in x.parts if part in rounds]
            waits = x.operation == "total" or (x.operation == "other" and bool(parts))
            # In a loop of their own, the logarithms of several sets of lanes are under way at once.
            logs = [rounds[part] + 1 for part in x.parts if part in rounds and _is_own_log(part)]
            rounds[x] = max([max(parts, default=0) + waits, *logs])
            depths[x] = 1 + max((depths.get(part, 0) for part in x.parts), default=0)
        # Neighbours in this order do not wait for each other, so the processor overlaps them.
        return {x: rounds[x] for x in sorted(rounds, key=depths.__getitem__)}

    def _pair_total(self, x: Formula, before: _Block, loop: _Block) -> list[str]:
        name, (term, *window) = self._name(x), x.parts
        lines = ["for j in up_to(count):"]
        for part in formulas.walk([term], stop=lambda part: "other" not in part.depends_on):
            if part.operation == "other":
                value = f"spread({self._place(part.parts[0], 'j', '{}[{}]')})"
            else:
                value = self._expression(part, loop)
            lines.append(f"    {self._name(part)} = {value}")
        lines.append(f"    {name} += {self._name(term)}")
        if not window:
            return [f"{name} = Sum()", *lines]
        rows = ", ".join(self._place(part.parts[0], "0", "{}.at({})") for part in window[:3])
        sums = place_in(self.work, x)
        before.lines.append(
            f"{name}_summed = running_sums({place_in(self.windows, x)}, {rows}, "
            f"{self._table(window[3:])}, work.at({sums} * row))"
        )
        quick = f"    {name} += load(work, {sums} * row + i)"
        slow = [f"with unless({name}_summed):", *(f"    {line}" for line in lines)]
        return [f"{name} = Sum()", f"with when({name}_summed):", quick, *slow]

    def _expression(self, x: Formula, block: _Block) -> str:
        code = OPERATIONS[x.operation].code
        if x.operation in TABLES:
            return code.format(self._read(x.parts[0], block), self._table(x.parts[1:]))
        read = x.parts[:1] if x.operation == "polyline" else x.parts
        return code.format(*(self._read(part, block) for part in read))

    def _table(self, values: Sequence[Formula]) -> str:
        self.constants += values
        return f"LookupTable(constants.at({len(self.constants) - len(values)}), {len(values)})"

    def _read(self, x: Formula, block: _Block) -> str:
        """Code for the value of x, from within `block`."""
        home = self._homes.get(x)
        if x is formulas.ZERO or x is formulas.ONE:
            return f"spread({x.label})"
        if x.fixed:
            return f"spread(constants[{place_in(self.constants, x)}])"
        if "other" in x.depends_on or home is block:
            return self._name(x)
        if "individual" in x.depends_on:
            return self._place(x, "i", "load({}, {})")
        if x.operation == "clock":
            return f"spread(clock[{x.label}])"
        if home is None:
            return "spread(day)" if x is formulas.DAY else f"spread(y[{x.label}])"
        if home.task == block.task:
            return self._name(x)
        place = f"memo[{place_in(self.memo, x)}]"
        _add_once(home, f"{place} = first_lane({self._name(x)})")
        return f"spread({place})"

    def _place(self, x: Formula, cohort: str, form: str) -> str:
        """Where an individual's x is in memory. Its own loop is made to put it there."""
        if x.operation == "state":
            return form.format("y", f"{self._first_row} + {x.label} * row + {cohort}")
        start = f"{place_in(self.work, x)} * row"
        if not _is_given(x):
            _add_once(self._homes[x], f"store(work, {start} + i, {self._name(x)})")
        return form.format("work", f"{start} + {cohort}")

    def _name(self, x: Formula) -> str:
        return self._names.setdefault(x, f"{x.operation}_{len(self._names)}")


def _is_own_log(x: Formula) -> bool:
    return (
        x.operation == "log_magnitude"
        and "individual" in x.depends_on
        and "other" not in x.depends_on
    )


def _is_given(x: Formula) -> bool:
    return not x.parts or x.operation == "held"


def _add_once(block: _Block, line: str) -> None:
    if line not in block.lines:
        block.lines.append(line)
