"""Records of marked individuals, checked, for the regressions behind an IPM."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cohorts.core.errors import FileError, ParameterError, warn
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats
from cohorts.io.tables.missing_codes import likely_codes
from cohorts.io.tables.reader import Table, TableSource, check_words, read_table

_REQUIRED = ["size", "size_next", "survival"]
_OPTIONAL = ["repro", "output", "id", "offspring_next"]
# As the R packages IPMpack and ipmr have them.
_SYNONYMS = {"surv": "survival", "fec0": "repro", "fec1": "output", "flower_n": "output"}
_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "alive"], 1.0)
_TRUTHS |= dict.fromkeys(["false", "f", "no", "n", "dead"], 0.0)
_NEITHER = 2.0  # stands for any other word, which is then refused as not 0 or 1
_LOGARITHMS: dict[str, np.ufunc] = {"measured": np.log, "count": np.log1p, "log": np.positive}


def read_census(
    table: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    sizes: Literal["measured", "count", "log"] = "measured",
    missing: float | Sequence[float] | None = None,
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
        The numbers that stand for an unknown value, such as 999.
    """
    check_words("columns", columns or {}, [*_REQUIRED, *_OPTIONAL])
    if sizes not in tuple(_LOGARITHMS):
        raise ParameterError(f'sizes is "measured", "count" or "log", not {sizes!r}.')
    try:
        codes = None if missing is None else np.array(missing, dtype=float)
    except TypeError, ValueError:
        raise ParameterError(f"missing takes numbers, such as 999, not {missing!r}.") from None
    read = read_table(table, "individuals", _REQUIRED, _OPTIONAL, columns or {}, synonyms=_SYNONYMS)

    survival, repro = (_yes_or_no(read, name, codes) for name in ("survival", "repro"))
    output = _numbers(read, "output", codes)
    if codes is None:
        read.warn_of_codes("output", output)
    had_size, has_size = (~np.isnan(read.numbers(x, blanks=True)) for x in ("size", "size_next"))
    size, size_next = (_sizes(read, name, sizes, codes, survival) for name in ("size", "size_next"))
    born = np.char.lower(read.texts("offspring_next", blanks=True))
    new, stated = np.isnan(survival) & has_size, np.isin(born, ["clonal", "sexual"])
    for odd, problem in [
        (output < 0, "its output is below 0"),
        ((survival == 0) & ~np.isnan(size_next), "it died, but has a size_next"),
        ((repro == 0) & (output > 0), "it did not reproduce, but has an output"),
        (~had_size & ~np.isnan(survival), "size is missing, yet it has a survival"),
        (stated & ~np.isnan(survival), "it is an offspring, yet it has a survival"),
    ]:
        if odd.any():
            raise read.error(int(odd.argmax()), None, f"{problem}. Correct or remove the row.")
    _report_clones(read, new & had_size & ~stated, survival)
    clone = new & np.where(stated, born == "clonal", had_size)

    fates = {"survived": survival == 1, "died": survival == 0, "clone": clone, "recruit": new}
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
    return pd.DataFrame(found | kept, pd.Index(read.labels, name="row", tupleize_cols=False))


def _numbers(
    table: Table, name: str, codes: Floats | None, words: Mapping[str, float] | None = None
) -> Floats:
    values = table.numbers(name, blanks=True, words=words)
    return values if codes is None else np.where(np.isin(values, codes), np.nan, values)


def _yes_or_no(table: Table, name: str, codes: Floats | None) -> Floats:
    texts = table.texts(name, blanks=True)
    words = {x: _TRUTHS.get(x.casefold(), _NEITHER) for x in texts if x[:1].isalpha()}
    values = _numbers(table, name, codes, words)
    if rows := np.flatnonzero(~(np.isin(values, [0, 1]) | np.isnan(values))).tolist():
        raise table.error(rows[0], name, f"it must be 0 or 1, not {texts[rows[0]]}.")
    return values


def _sizes(table: Table, name: str, kind: str, codes: Floats | None, survival: Floats) -> Floats:
    values, heading = _numbers(table, name, codes), table.headings[table.places[name]]
    if codes is None and (likely := likely_codes(values)).any():
        code = f"{values[likely][0]:g}"
        problem = f"{code} is taken as a code for an unknown size. Pass missing={code} to say so, "
        table.warn(int(likely.argmax()), name, problem + "or missing=[] if it is a size.")
        values[likely] = np.nan
    if name == "size_next":
        values[(survival == 0) & (values == 0)] = np.nan  # as many write for the dead
    if kind == "log":
        return values
    if re.match(r"(log|ln)(?![a-z])", heading.casefold()):
        warn(f'{table.source}: if {heading!r} holds logarithms, pass sizes="log".')
    valid = Range(FROM_ZERO) if kind == "count" else Range(above=0)
    if rows := np.flatnonzero(values < valid.lowest).tolist():
        advice = 'If sizes are logarithms or counts, pass sizes="log" or sizes="count".'
        raise table.error(rows[0], name, f"it must be {valid}, not {values[rows[0]]:g}. {advice}")
    return values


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
