"""Records of marked individuals, checked, for the regressions behind an IPM."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats
from cohorts.io.tables import dates, units
from cohorts.io.tables.missing_codes import Missing, missing_words, without_codes
from cohorts.io.tables.reader import Table, TableSource, Where, check_words, read_table

_REQUIRED = ["size", "size_next", "survival"]
_OPTIONAL = ["repro", "output", "id", "offspring_next"]
# As the R packages IPMpack and ipmr have them.
_SYNONYMS = {"surv": "survival", "fec0": "repro", "fec1": "output", "flower_n": "output"}
_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "alive"], 1.0)
_TRUTHS |= dict.fromkeys(["false", "f", "no", "n", "dead"], 0.0)
_ALONE = {"survival": "growth", "size_next": "survival"}  # what a table without that column is for
_PLACES = "(?i)plot|site|quad|transect|block|pop|area|season|census"  # each may reuse a tag
_NEITHER = 2.0  # stands for any other word, which is then refused as not 0 or 1
_LOGARITHMS: dict[str, np.ufunc] = {"measured": np.log, "count": np.log1p, "log": np.positive}


def read_census(
    table: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    sizes: Literal["measured", "count", "log"] = "measured",
    missing: Missing = None,
    where: Where = None,
) -> pd.DataFrame:
    """The individuals in a CSV, TSV or xlsx file or a DataFrame, with a row for each interval.

    It needs `size`, `size_next` and `survival`, and may have `repro`, `output` and `id`. Other
    columns are kept. Added are `log_size`, `log_size_next`, and `fate`: "survived", "died",
    "recruit", "clone" or "unknown".

    A row with both sizes and no survival is a clone. Its `size` is its parent's, and is moved to
    `parent_size`, so that no regression takes it for growth.

    columns
        Your headings for these names, as in `columns={"height": "size"}`.
    sizes
        "measured" sizes are above 0. A "count" may be 0, and its log size is ln(1 + count).
        "log" says that they are logarithms already.
    missing
        The codes for an unknown value, such as 999 or "ND".
    where
        Picks rows, as in `{"site": "north"}`.
    """
    check_words("columns", columns or {}, [*_REQUIRED, *_OPTIONAL])
    if sizes not in tuple(_LOGARITHMS):
        raise ParameterError(f'sizes is "measured", "count" or "log", not {sizes!r}.')
    names = ["size"], [*_REQUIRED, *_OPTIONAL], columns or {}
    read = read_table(table, "individuals", *names, synonyms=_SYNONYMS, where=where)
    lacking = [name for name in _REQUIRED if name not in read.columns]
    if lacking:
        problem = f"{read.source} has no column {lacking[0]!r}"
        advice = f"If another holds that, pass columns={{'its heading': {lacking[0]!r}}}."
        if lacking[1:]:
            raise FileError(f"{problem}, nor 'survival'. {advice}")
        warn(f"{problem}, so it is read for {_ALONE[lacking[0]]} alone. {advice}")

    survival, repro = (_yes_or_no(read, name, missing) for name in ("survival", "repro"))
    output = read.measured("output", missing)
    unknown, both = missing_words(missing, 0), ("size", "size_next")  # but there was a size
    had_size, has_size = (~np.isnan(read.numbers(x, blanks=True, words=unknown)) for x in both)
    size, size_next = (_sizes(read, x, sizes, missing, survival) for x in both)
    headings = [read.headings[read.places[x]] for x in both if x in read.columns]
    if len(given := [*filter(None, (units.unit_in(x, "size") for x in headings))]) == 2:
        converted = units.converted(size_next, given[1], given[0])
        if converted is None or (sizes != "measured" and given[0] != given[1]):
            raise FileError(f"{read.source}: give {headings[0]!r} and {headings[1]!r} one unit.")
        size_next = converted
    # In a table of growth alone all survived, which no regression of survival must see.
    grew = had_size & has_size & (lacking == ["survival"])
    born = np.char.lower(read.texts("offspring_next", blanks=True))
    new, stated = np.isnan(survival) & has_size & ~grew, np.isin(born, ["clonal", "sexual"])
    for odd, problem in [
        (output < 0, "its output is below 0"),
        ((survival == 0) & ~np.isnan(size_next), "it died, but has a size_next"),
        ((repro == 0) & (output > 0), "it did not reproduce, but has an output"),
        (~had_size & ~np.isnan(survival), "size is missing, yet it has a survival"),
        (stated & ~np.isnan(survival), "it is an offspring, yet it has a survival"),
    ]:
        read.refuse(odd, None, f"{problem}. Correct or remove the row.")
    _report_clones(read, new & had_size & ~stated, survival)
    clone = new & np.where(stated, born == "clonal", had_size)

    fates = {
        "survived": (survival == 1) | grew,
        "died": survival == 0,
        "clone": clone,
        "recruit": new,
    }
    size, parent_size = np.where(new, np.nan, size), np.where(new, size, np.nan)
    found = {"size": size, "size_next": size_next, "survival": survival}
    found |= {name: x for name, x in [("repro", repro), ("output", output)] if name in read.columns}
    found |= {
        "fate": np.select(list(fates.values()), list(fates), "unknown"),
        "parent_size": parent_size,
        "log_size": _LOGARITHMS[sizes](size),
        "log_size_next": _LOGARITHMS[sizes](size_next),
    }
    kept = {name: _other_column(read, name) for name in read.columns if name not in found}
    for name in {"fate", "parent_size"} & set(read.columns):
        kept[f"given_{name}"] = _other_column(read, name)
    read.set_aside(read.columns)  # a log size of its own is replaced
    read.warn_of_unread("Give it a heading.")
    census = pd.DataFrame(found | kept)
    if "id" in census:
        _report_histories(read, census.dropna(subset=["id", "survival"]))
    return census.set_axis(pd.Index(read.labels, name="row", tupleize_cols=False))


def _yes_or_no(table: Table, name: str, missing: Missing) -> Floats:
    texts = table.texts(name, blanks=True)
    words = {x: _TRUTHS.get(x.casefold(), _NEITHER) for x in texts if x[:1].isalpha()}
    values = table.numbers(name, blanks=True, words=words | missing_words(missing))
    values = without_codes(values, missing, lambda *_: None, -math.inf)  # others are refused
    table.refuse(~(np.isin(values, [0, 1]) | np.isnan(values)), name, "it must be 0 or 1, not {}.")
    return values


def _sizes(table: Table, name: str, kind: str, missing: Missing, survival: Floats) -> Floats:
    values = table.measured(name, missing, sure=math.inf)
    heading = table.headings[table.places[name]] if name in table.columns else ""
    if name == "size_next":
        values[(survival == 0) & (values == 0)] = np.nan  # as many write for the dead
    if kind == "log":
        return values
    if re.match(r"(log|ln)(?![a-z])", heading.casefold()):
        warn(f'{table.source}: if {heading!r} holds logarithms, pass sizes="log".')
    valid = Range(FROM_ZERO) if kind == "count" else Range(above=0)
    advice = 'If sizes are logarithms or counts, pass sizes="log" or sizes="count".'
    table.refuse(values < valid.lowest, name, f"it must be {valid}, not {{}}. {advice}")
    return values


def _report_histories(table: Table, marked: pd.DataFrame) -> None:
    """Warn of a row that is there twice, and of an individual that is seen after its death."""
    for row in marked.index[marked.duplicated()][:1]:
        table.warn(row, None, "this repeats an earlier row, and counts twice. Remove one.")
    if not (name := dates.year_column(timing := dates.date_columns(table))):
        return
    year = pd.Series(dates.years_of(table.peek(name)))[marked.index]
    death = year.where(marked.survival == 0).groupby(marked.id).transform("min")
    # A tag that comes twice in a year was given in several plots, so it is no one individual.
    shared = marked.id.isin(marked.id[marked.assign(year=year).duplicated(["id", "year"])])
    for row in marked.index[(year > death) & ~shared][:1]:
        problem = f"{marked.id[row]!r} died in {death[row]:g}. If it was only overlooked or "
        table.warn(row, None, problem + "dormant then, correct that row.")
    keys = list({"id", *timing.values(), *marked.filter(regex=_PLACES)})
    for row in marked.index[marked.duplicated(keys) & ~marked.duplicated([*keys, "survival"])][:1]:
        problem = f"{marked.id[row]!r} both survives and dies in {table.peek(name)[row]}. Correct "
        table.warn(row, None, problem + "a row, or tell two individuals apart in a column 'plot'.")


def _report_clones(table: Table, clones: NDArray[np.bool_], survival: Floats) -> None:
    """Warn of rows taken as clones: a survivor whose survival was left blank looks the same."""
    if not clones.any():
        return
    row, problem = int(clones.argmax()), "it has both sizes and no survival"
    if not (survival == 1).any():
        raise table.error(row, None, f"{problem}, and nobody survived. Write 1 for the survivors.")
    advice = (
        f"Such rows, {clones.sum()} in all, are taken as clones. Write 1 for any that is a "
        "survivor, or mark the clones as 'clonal' in a column offspring_next."
    )
    table.warn(row, None, f"{problem}. {advice}")


def _other_column(table: Table, name: str) -> ArrayLike | list[str | None]:
    """A column as numbers if it can be. Ids stay text, as 1.1 and 1.10 are two individuals."""
    with suppress(FileError):
        if name != "id":
            values = table.numbers(name, blanks=True)
            whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
            return values.astype(int) if whole else values
    return [text or None for text in table.texts(name, blanks=True)]
