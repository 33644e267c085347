"""Frequencies of size or age. A row is a class, a class in one year, a year, or one animal."""

import math
import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.errors import FileError, ParameterError, listed, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats, Integers
from cohorts.io.tables import dates, units
from cohorts.io.tables.headers import heading_key
from cohorts.io.tables.observations import is_heading
from cohorts.io.tables.reader import Table, TableSource, Where, check_words, read_table
from cohorts.io.tables.series import CALENDAR, as_numbers
from cohorts.io.tables.sizes import as_written, class_limits, has_sizes
from cohorts.io.tables.table import as_label, repeats

SIZE_COLUMNS = ("year", "lower", "upper", "midpoint", "size", "count")
_SIZES = ("lower", "upper", "midpoint", "size", "class")  # in order of precedence
_SYNONYMS = {"number": "count", "n": "count", "freq": "count", "midlengths": "midpoint"}
_SYNONYMS |= {"size class": "class", "length class": "class", "lmids": "class"}
_LENGTHS = ["length", *(x for y in ("length", "size") for x in units.headings_with_units(y, "m"))]
_OPEN = {sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("Inf", "inf")}
_HAULS = re.compile(r"(haul|tow|set|trip)(id|no|number)?")
_SAMPLE_SIZES = re.compile(r"nsamps?|samplesize|neff|effn|ess|inputn")
# R puts an X before a number. Stock Synthesis has f and m for the sexes, which are added up.
_BEFORE_AGE, _BEFORE_SIZE = "age|a|f|m", "length|len|l|f|m"
MOST_EDGES = 100_000  # of size classes, each of which every trial of a fit must fill
_WIDTH_TOLERANCE = 0.02  # relative; printed limits are rounded, so equal classes differ a little
_ROUNDING = 2e-7  # relative; a size this near an edge is on it, even if it was stored as float32
_LAST_DIGITS = [1, 0.1, 0.01, 0.001]

type Classes = tuple[Floats, Integers]  # the edges, and the class of each row or column
type Limits = dict[str, tuple[float, float]]  # of classes, by their labels


class Frequencies(NamedTuple):
    counts: Floats  # [sample, class]
    edges: Floats  # the first and last may be infinite
    labels: Floats | None  # None for a single sample without a year
    unit: str | None  # of the edges, if a heading gives it
    sample_size: object  # as it was given, or by year if it was a column


def read_frequencies(
    source: TableSource,
    columns: Mapping[str, str],
    edges: ArrayLike | None,
    ages: bool,
    where: Where,
    sample_size: object,
) -> Frequencies:
    """The arguments are those of `ObservedSizes`."""
    check_words("columns", columns, SIZE_COLUMNS)
    named = [sample_size] if is_heading(sample_size) else []
    known = [*SIZE_COLUMNS, *_SIZES, *dates.HEADINGS]
    synonyms = _SYNONYMS | dict.fromkeys(["age"] if ages else _LENGTHS, "size")
    table = read_table(source, "sizes", named, known, columns, synonyms=synonyms, where=where)
    dated = dates.has_dates(table)
    years = dates.years_in(table) if dated else np.zeros(len(table))
    # The rows of one year are added up if they are plainly its samples, or the user lists them.
    timing = dates.date_columns(table).values()
    parts = [x for x in table.columns if _HAULS.fullmatch(heading_key(x)) or x in table.picked]
    samples = list(zip(years, *map(table.labels_in, parts), *map(table.peek, timing), strict=True))
    by_year = {} if dated or "count" in table.columns else _year_columns(table)
    edges = None if edges is None else _checked_edges(edges)
    across, plus_groups = len(table) > 1 and min(by_year.values(), default=0) in CALENDAR, []
    if across and table.places.keys().isdisjoint(_SIZES):
        _find_classes(table, table.places[next(iter(by_year))], edges)
    if sized := next((name for name in _SIZES if name in table.columns), None):
        counted, binned = [*by_year] or ["count"] * ("count" in table.columns), edges is not None
        edges, classes = _classes_of_rows(table, sized, edges, ages)
        if not counted and sized in _SIZES[:3]:
            raise FileError(
                f"{table.source} needs a column 'count', or a column for each year that has the "
                "year as its heading. Pass columns={'its heading': 'count'} to rename one."
            )
        pairs = repeats(zip(samples, classes, strict=True)) if counted and not binned else []
        table.refuse_repeats(pairs, "class", "Add them up, or keep one.")
        counts, classes = _counts(table, counted) if counted else np.ones(1), classes[:, None]
    elif edges is not None and across:
        sizes = {name: table.numbers(name, blanks=True) for name in by_year}  # of single animals
        classes = np.column_stack([_binned(table, *x, edges) for x in sizes.items()])
        counts = 1.0 - np.isnan(np.column_stack([*sizes.values()]))
    else:
        limits, by_year = _class_columns(table, ages), {}
        edges, classes = _classes_of_columns(table, limits, edges, ages)
        counts, last = _counts(table, [*limits]), [*limits][-1]
        if limits[last][1] != math.inf:
            plus_groups = [*filter(table.has_numbers, table.columns[table.columns.index(last) :])]
        table.refuse_repeats(repeats(samples), "year", "Give each its 'year', or add them up.")
    if len(edges) < 3:
        raise FileError(f"{table.source} has only one size class. It needs two or more.")
    # Years, classes and counts are each over [row, column], or broadcast to that.
    labels, places = np.unique([[*by_year.values()]] if by_year else years[:, None], False, True)
    totals = np.zeros((len(labels), len(edges) - 1))
    np.add.at(totals, (places, classes), counts)

    sample_size = _sample_sizes(table, named[0], samples) if named else sample_size
    stated = [x for x in table.columns if _SAMPLE_SIZES.fullmatch(heading_key(x))]
    table.set_aside(stated * (sample_size is not None))
    advice = "".join(f"Pass sample_size={x!r} to use it. " for x in stated if sample_size is None)
    if sized and not by_year and "count" not in table.columns:
        advice += "Each row is one animal, as there is no 'count'. "
    else:
        table.pass_notes(chosen="count" in columns.values(), but=[*stated, *timing, *plus_groups])
    table.warn_of_unread(f"{advice}Samples are added up by year. Pick rows with where=.")
    given = {units.unit_in(table.headings[table.places[x]]) for x in _SIZES if x in table.columns}
    if (unit := min(filter(None, given), default=None)) and given - {unit, None}:
        raise FileError(f"{table.source} has its classes' limits in two units. Convert one.")
    return Frequencies(totals, edges, labels if dated or by_year else None, unit, sample_size)


def _find_classes(table: Table, first_year: int, edges: Floats | None) -> None:
    """Sizes before the years' columns make those counts. Row numbers leave them measurements."""
    before = [n for n in range(first_year) if table.names[n] not in table.picked]
    for place in [n for n in before if has_sizes(table, n)][-1:]:
        sizes, texts, name = as_written(table, place), table.peek(place), table.names[place]
        steps, whole = np.unique(np.diff(sizes)).tolist(), all(map(str.isdecimal, texts))
        plain = not whole or (len(sizes) > 2 and steps == [steps[0]] != [1])
        numbered = steps == [1] and sizes[0] <= 1
        fit = edges is None or edges[0] <= sizes.min() <= sizes.max() < edges[-1]
        if classes := plain or (fit and (edges is None or not numbered)):
            table.places["size"] = table.places.pop(name, place)
        if name or (not plain and (fit or not numbered)):
            problem = f"{texts[0]} is taken as {'a class' if classes else 'a row number'}."
            table.warn(0, place, f"{problem} Head classes 'size', and remove row numbers.")


def _year_columns(table: Table) -> dict[str, float]:
    """The columns that are headed with a year or a date, and their years."""
    texts = {x: re.sub(r"(?i)^(year|yr|x|y)[ _.]?", "", x) for x in table.columns}
    plain = {x: text for x, text in texts.items() if not np.isnan(dates.years_of([text])[0])}
    years = dict(zip(plain, dates.years_of([*plain.values()]).tolist(), strict=True))
    for x in [x for x in plain if len(plain[x]) <= 2 and years[x] in CALENDAR][:1]:
        warn(f"{table.source}: {x!r} is taken as {years[x]:g}. Write years with four digits.")
    if dated := {x: y for x in texts if x not in years and (y := dates.year_of_date(texts[x]))}:
        warn(f"{table.source}: the samples of {listed([*dated], 3)} are added up by year.")
    return years | dated


def _class_columns(table: Table, ages: bool) -> Limits:
    """The columns that are headed with a class, and its limits. A bare number has no upper one."""
    found: Limits = {}
    for prefix in ("x", _BEFORE_AGE if ages else _BEFORE_SIZE):
        for name in table.columns:
            text = re.sub(rf"(?i)^({prefix})[ _.]?", "", name)
            text = re.sub(r"(?i)(?<=\d)(\.|[ _.]?plus)$", "+", text)  # R turns 10+ into X10.
            if isinstance(number := as_label(text), float):
                found[name] = number, math.nan
            elif limits := class_limits(text):
                found[name] = limits
        if len(found) > 1:
            break
    return found


def _classes_of_columns(table: Table, limits: Limits, edges: Floats | None, ages: bool) -> Classes:
    if not limits:
        raise _no_classes(table)
    lower, upper = np.transpose([*limits.values()])
    if edges is None:
        return _labelled(table, lower, upper, ages)
    starts, classes = np.unique(lower, return_inverse=True)
    if np.isinf(upper[lower.argmax()]) and len(edges) == len(starts) and edges[-1] == starts[-1]:
        edges = np.append(edges, math.inf)  # 30+ needs no edge above it
    if len(starts) != len(edges) - 1:
        raise FileError(
            f"{table.source} has the {len(starts)} classes {listed([*limits], 8)}, so it needs "
            f"{len(starts) + 1} edges, not {len(edges)}."
        )
    # A number or an open class may be anywhere in its class. 10-19 may end at 20, if 20-29 follows.
    low, high, size = edges[classes], edges[classes + 1], np.where(np.isinf(lower), upper, lower)
    gap = np.nan_to_num(starts[1:] - upper[np.unique(lower, True)[1]][:-1]).max().clip(0, 1)
    ends = np.maximum(abs(low - size), abs(high - np.nan_to_num(upper)))
    off = np.where(np.isfinite(upper - lower), ends, abs(size - np.clip(size, low, high)))
    numbered = not ages and np.isnan(upper).all() and [*starts] == [*range(1, len(edges))]
    if not numbered and off[n := np.argmax(off)] > gap + _ROUNDING * (1 + abs(size[n])):
        problem = f"by edges=, the class {[*limits][n]!r} would be from {low[n]:g} to {high[n]:g}."
        raise FileError(f"{table.source}: {problem} Pass the table's own edges, in its unit.")
    return edges, classes


def _classes_of_rows(table: Table, name: str, edges: Floats | None, ages: bool) -> Classes:
    texts = table.texts(name, blanks=True)
    limits = {text: found for text in set(texts) if (found := class_limits(text))}
    if edges is not None and (limits or name in _SIZES[:3]):
        raise ParameterError(f"{table.source} has its own classes, so leave out edges.")
    if edges is not None:
        return edges, _binned(table, name, table.numbers(name), edges)
    if limits or name not in _SIZES[:3]:
        lower = table.numbers(name, words={text: x[0] for text, x in limits.items()})
        upper = np.array([limits[text][1] if text in limits else math.nan for text in texts])
        table.warn_of_codes(name, lower)
        return _labelled(table, lower, upper, ages, name)
    if {"lower", "upper"} <= {*table.columns}:
        return _from_limits(table, _edge(table, name), _edge(table, "upper"), "upper")
    given = table.numbers(name) if name == "midpoint" else _edge(table, name)
    return _of_equal_width(table, given, name)


def _edge(table: Table, name: str) -> Floats:
    """An edge that is blank is open."""
    open_end = -math.inf if name == "lower" else math.inf
    edges = table.numbers(name, blanks=True, words={**_OPEN, open_end: open_end})  # type: ignore[dict-item]
    return np.where(np.isnan(edges), open_end, edges)


def _counts(table: Table, names: list[str]) -> Floats:
    counts = [table.counts(name, blanks=True) for name in names]
    for name, column in zip(names, counts, strict=True):
        table.warn_of_codes(name, column)
    return np.nan_to_num(np.column_stack(counts))


def _sample_sizes(table: Table, name: str, samples: list[tuple[Any, ...]]) -> dict[object, float]:
    """Each year's effective size, which is the sum over its samples."""
    sizes = table.numbers(name, Range(FROM_ZERO), blanks=True)
    first: dict[tuple[object, ...], float] = {}
    odd = [x > 0 and first.setdefault(key, x) != x for key, x in zip(samples, sizes, strict=True)]
    table.refuse(odd, name, "{} is not the size that this sample has above. Give it one.")
    return {year: sum(x for key, x in first.items() if key[0] == year) for year, *_ in first}


def _checked_edges(given: ArrayLike) -> Floats:
    if (count := operator.length_hint(given)) > MOST_EDGES:
        raise ParameterError(
            f"There can be at most {MOST_EDGES:,} edges, not {count:,}. Use wider classes."
        )
    edges = np.array(as_numbers(given))
    if edges.ndim != 1 or len(edges) < 3 or not (edges[1:] > edges[:-1]).all():
        raise ParameterError(f"edges must be three rising sizes or more, not {given!r:.60}.")
    return edges


def _binned(table: Table, name: str, sizes: Floats, edges: Floats) -> Integers:
    """The class of each measured size. That of a blank is the first."""
    table.warn_of_codes(name, sizes)
    slack = _ROUNDING * np.maximum(np.abs(sizes), np.diff(edges).clip(max=1).min())
    classes = np.where(np.isnan(sizes), 0, np.searchsorted(edges, sizes + slack, side="right") - 1)
    problem = "{} is outside the edges. Give them in the table's unit, or end them in math.inf."
    table.refuse((classes < 0) | (classes > len(edges) - 2), name, problem)
    return classes


def _labelled(table: Table, lower: Floats, upper: Floats, ages: bool, column: str = "") -> Classes:
    """Classes such as 10-20 and 30+, in a `column` or the header. A bare number has no `upper`."""
    bare = np.isnan(upper)
    if ages and np.isinf(upper).all():  # 0+, 1+ and 2+ are fish in their first three summers
        upper, bare = lower, ~bare
    if ages and not (lower[bare] % 1).any():
        upper = np.where(bare, lower, upper) + np.isfinite(lower)
        unseen = column and lower.max() < MOST_EDGES and (bare | np.isinf(upper)).all()
        every_age = np.arange(max(lower.min(), -1), lower.max()) if unseen else None
        return _from_limits(table, lower, upper, column, every_age)
    if not bare.any():
        return _from_limits(table, lower, upper, column)
    if np.isinf(upper[lower.argmax()]) and (bare | np.isinf(upper - lower)).all():
        return _of_equal_width(table, lower, "lower")  # 30+ shows that 10 and 20 are lower edges
    raise _no_classes(table)


def _from_limits(
    table: Table, lower: Floats, upper: Floats, column: str, unseen: Floats | None = None
) -> Classes:
    """Classes with both limits. Those that begin at `unseen` edges may have no row."""
    starts, ends = np.unique([lower, upper], axis=1)
    gaps = (starts[1:] - ends[:-1]).round(9)
    gap = gaps[(gaps != 0) | np.isfinite(ends[1:] - starts[:-1])].min(initial=math.inf)
    if gap in _LAST_DIGITS and gap < (ends - starts).min():
        # 10 to 19 and 20 to 29: sizes were rounded down, so each class reaches up to the next.
        lower = (lower + gap * (np.isinf(upper) & np.isin(lower, ends))).round(9)  # >29 is 30+
        upper = (upper + gap * ~(np.isinf(lower) & np.isin(upper, starts))).round(9)
    edges = np.unique([*lower, *upper, *([] if unseen is None else unseen)])
    classes = np.searchsorted(edges, lower)
    for n in np.flatnonzero(np.searchsorted(edges, upper) != classes + 1)[:1].tolist():
        problem = f"the class from {lower[n]:g} to {upper[n]:g} is empty, or overlaps another."
        raise table.error(n, column, problem) if column else FileError(f"{table.source}: {problem}")
    if unseen is None and (lacking := {*range(len(edges) - 1)} - {*classes.tolist()}):
        raise FileError(
            f"{table.source} has no class from {edges[min(lacking)]:g} to "
            f"{edges[min(lacking) + 1]:g}. Let each upper edge be the next lower one, or add that "
            "class with a count of 0."
        )
    return edges, classes


def _of_equal_width(table: Table, given: Floats, kind: str) -> Classes:
    """Classes of which the "lower" edge, the "upper" one or the "midpoint" is given."""
    sizes, classes = np.unique(given, return_inverse=True)
    widths = np.diff(sizes[np.isfinite(sizes)])
    if len(widths) and np.ptp(widths) > _WIDTH_TOLERANCE * widths.min():
        raise FileError(
            f"{table.source} has classes of unequal width, or lacks some. Add those with a count "
            "of 0, or give both limits of each."
        )
    if kind == "midpoint":
        half = widths.mean() / 2 if len(widths) else 1.0
        return np.linspace(sizes[0] - half, sizes[-1] + half, len(sizes) + 1), classes
    return np.append(-math.inf, sizes) if kind == "upper" else np.append(sizes, math.inf), classes


def _no_classes(table: Table) -> FileError:
    return FileError(
        f"{table.source} does not say what its size classes are. Give it the columns 'lower' and "
        "'upper', or 'midpoint'; columns={'its heading': 'lower'} renames one. For a column 'size' "
        'of measurements, or a column for each class, pass edges=. For whole ages, pass by="age".'
    )
