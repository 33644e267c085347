"""A population at one moment: a table of cohorts, and the environment they live in."""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohorts.core.errors import ParameterError, listed, suggestion, warn
from cohorts.core.labels import Axis, axes_of, matching, order_of

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Complex = NDArray[np.complex128]
# A number, an array, or the compiler's stand-in for either. A model's functions run on all three,
# and numpy's annotations accept no union that includes a stand-in.
type Value = Any


class _Arrays:
    """Named arrays of finite numbers that cannot be changed, read as attributes."""

    _arrays: dict[str, Floats]
    _axes: dict[str, Axis]  # the labels of those that came as a Series or a DataArray

    def __init__(self, arrays: Mapping[str, ArrayLike]) -> None:
        vars(self)["_arrays"] = {name: self._read(name, values) for name, values in arrays.items()}
        found = {name: axes_of(values) for name, values in arrays.items()}
        vars(self)["_axes"] = {name: axes[0] for name, axes in found.items() if len(axes) == 1}

    def _read(self, name: str, values: ArrayLike) -> Any:
        return _finite(name, values)

    def __getattr__(self, name: str) -> Any:
        arrays = vars(self).get("_arrays", {})
        if name not in arrays:
            kind = type(self).__name__
            raise AttributeError(f"{kind} has no {name!r}. {suggestion(name, arrays)}")
        return arrays[name][()]

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} cannot be changed. Make a new one.")

    def __eq__(self, other: object) -> bool:
        return (
            type(other) is type(self)
            and other._arrays.keys() == self._arrays.keys()
            and all(np.array_equal(other._arrays[n], a) for n, a in self._arrays.items())
        )

    def _keywords(self) -> list[str]:
        return [f"{name}={self._shown(name)}" for name in self._arrays]

    def _shown(self, name: str) -> str:
        return np.array2string(self._arrays[name], separator=", ", threshold=20)


class Cohorts(_Arrays):
    """A table with a row per cohort: its `number`, and the state that each member has.

    `Cohorts(number=[0.1, 20], length=[150, 8])` has two rows. A single value stands for every row.
    `age`, in whole years, may be given as well. A category is given as text: `sex="female"`.
    """

    def __init__(self, *, number: ArrayLike, **states: ArrayLike) -> None:
        self._fill({"number": number, **states})

    def _read(self, name: str, values: ArrayLike) -> Any:
        try:
            return _finite(name, values)
        except ParameterError:
            if name == "number" or not all(isinstance(x, str) for x in np.ravel(values)):
                raise
        text = np.array(values, dtype=str)
        text.flags.writeable = False
        return text

    def _places(self, name: str, values: Sequence[Hashable]) -> Floats:
        """For a column that is a category, each cohort's place among its `values`."""
        known = {key: k for k, x in enumerate(values) for key in (x, str(x), _as_number(x))}
        given = self._arrays[name].tolist()
        for value in given:
            if value not in known:
                raise ParameterError(
                    f"{name} cannot be {value!r}. Its values are {listed(values)}."
                )
        return np.array([known[value] for value in given], dtype=float)

    def _fill(self, columns: Mapping[str, ArrayLike], labels: Axis | None = None) -> None:
        super().__init__(columns)
        rows = self._arrays["number"].size
        for name, values in self._arrays.items():
            if values.shape not in [(), (rows,)]:
                raise ParameterError(
                    f"{name} needs one value for each of the {rows} cohorts, "
                    f"but has the shape {values.shape}."
                )
            self._arrays[name] = np.broadcast_to(values, rows)
        if (self.number < 0).any():
            raise ParameterError(f"number must be >= 0, not {self.number.min():g}.")
        self._align_rows(labels if labels and len(labels.labels) == rows else None)

    def _align_rows(self, rows: Axis | None) -> None:
        """Put labelled columns in the order of `rows`, or of the first of them."""
        for name, axis in self._axes.items():
            if not axis.labels:
                continue
            rows = rows or axis
            if axis.labels == rows.labels:
                continue
            if order := matching(axis.labels, rows.labels):
                if axis.blank or rows.blank:
                    warn(
                        f"The cohorts' {name} has the same row numbers as another column, in "
                        "another order, and is aligned by them. To go by position, pass "
                        "each column's .to_numpy()."
                    )
            elif rows.blank:
                rows = axis
            else:
                order = order_of(f"The cohorts' {name}", axis, rows.labels, "the other columns'")
            if order:
                self._arrays[name] = self._read(name, self._arrays[name][order])
        vars(self)["_axes"] = {"number": rows} if rows else {}

    @property
    def columns(self) -> Mapping[str, Floats]:
        """Every column, by name."""
        return MappingProxyType(self._arrays)

    def replace(self, **columns: ArrayLike) -> Cohorts:
        """A copy with some columns changed."""
        if unknown := [name for name in columns if name not in self._arrays]:
            hint = suggestion(unknown[0], self._arrays)
            raise ParameterError(f"These cohorts have no {unknown[0]!r}. {hint}")
        other = object.__new__(Cohorts)
        # Labels matter as long as one of the old columns stays.
        labels = self._axes.get("number") if self._arrays.keys() - columns.keys() else None
        other._fill({**self._arrays, **columns}, labels)
        return other

    def __add__(self, other: Cohorts) -> Cohorts:
        """The rows of both."""
        if not isinstance(other, Cohorts):
            return NotImplemented
        if other._arrays.keys() != self._arrays.keys():
            raise ParameterError(
                f"Cohorts with {', '.join(self._arrays)} cannot be joined by others with "
                f"{', '.join(other._arrays)}. Give both the same columns."
            )
        return Cohorts(**{n: np.append(x, other._arrays[n]) for n, x in self._arrays.items()})

    def __len__(self) -> int:
        return len(self.number)

    def __repr__(self) -> str:
        return f"Cohorts({', '.join(self._keywords())})"


class _BySpecies(dict[str, Cohorts]):
    """A table for each species. It explains itself to whoever takes it for a single table."""

    @property
    def columns(self) -> NoReturn:
        raise ParameterError(
            f"The start has the species {', '.join(self)}, but the model declares none. "
            "Give State(...) one table of Cohorts."
        )


class State(_Arrays):
    """A population at one moment: `State(Cohorts(number=[0.1], length=[150]), resource=2.5)`.

    For several species it takes `{"roach": Cohorts(...), "perch": Cohorts(...)}`.
    """

    cohorts: Any  # as it was given

    def __init__(
        self, cohorts: Cohorts | Mapping[str, Cohorts] | None = None, **environment: ArrayLike
    ) -> None:
        if isinstance(cohorts, Mapping) and all(isinstance(x, Cohorts) for x in cohorts.values()):
            cohorts = _BySpecies(cohorts)
        elif not isinstance(cohorts, Cohorts | None):
            raise ParameterError(
                "A State begins with Cohorts(number=..., ...), or a dictionary of them by species, "
                f"not this {type(cohorts).__name__}."
            )
        super().__init__(environment)
        vars(self)["cohorts"] = cohorts

    def replace(
        self, cohorts: Cohorts | Mapping[str, Cohorts] | None = None, **environment: ArrayLike
    ) -> State:
        """A copy with other cohorts, or with some of its environment changed or added."""
        other = State(self.cohorts if cohorts is None else cohorts, **self._arrays | environment)
        for name, axis in self._axes.items():  # values without labels take the places of the old
            if other._arrays[name].shape == self._arrays[name].shape:
                other._axes.setdefault(name, axis)
        return other

    def _aligned_by_labels(self, name: str, names: Sequence[Hashable]) -> Floats:
        """One of the environment's vectors, aligned by its labels with the model's `names`."""
        axis = self._axes.get(name)
        order = order_of(f"The state's {name}", axis, names) if axis else None
        return self._arrays[name] if order is None else self._arrays[name][order]

    @property
    def environment(self) -> Mapping[str, Floats]:
        """Everything but the cohorts, by name."""
        return MappingProxyType(self._arrays)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, State)
            and super().__eq__(other)
            and (other.cohorts, other._labels) == (self.cohorts, self._labels)
        )

    @property
    def _labels(self) -> dict[str, tuple[Hashable, ...]]:
        return {name: axis.labels for name, axis in self._axes.items() if not axis.blank}

    def _shown(self, name: str) -> str:
        values, labels = super()._shown(name), self._labels.get(name)
        return f"pd.Series({values}, [{listed(labels)}])" if labels else values

    def __repr__(self) -> str:
        cohorts = [] if self.cohorts is None else [repr(self.cohorts)]
        return f"State({', '.join(cohorts + self._keywords())})"


def require_names(
    where: str,
    given: Mapping[str, Any],
    needed: Iterable[str],
    optional: Iterable[str] = (),
    categories: Container[str] = (),
) -> None:
    """Refuse a start that has a name the model does not know, or lacks one that it needs.

    Only `categories` may be text.
    """
    needed = list(needed)
    known = [*needed, *optional]
    for name in given:
        if name not in known:
            raise ParameterError(
                f"The start has {name!r}, which the model does not take in {where}(...). "
                + suggestion(name, known)
            )
        if name not in categories and given[name].dtype.kind == "U":
            raise ParameterError(f"{name} must be numbers, not {listed(given[name].tolist(), 3)}.")
    for name in needed:
        if name not in given:
            raise ParameterError(f"The start lacks {name}. Add it: {where}(..., {name}=...).")


def _as_number(value: Any) -> object:
    """Text such as "1" has become a number on its way into a table."""
    try:
        return float(value)
    except TypeError, ValueError:
        return value


def _finite(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except TypeError, ValueError:
        raise ParameterError(f"{name} must be numbers, not {values!r}.") from None
    if not np.isfinite(array).all():
        raise ParameterError(f"{name} must be finite, not {array[~np.isfinite(array)][0]}.")
    if hasattr(values, "filled") and np.ma.is_masked(values):
        warn(f"{name} has masked entries, and the values under the mask are used. Fill them in.")
    array.flags.writeable = False
    return array
