"""The forced values of many replicates, and what a model makes of them.

Making a model for each year of each replicate would take longer than running them. So a model is
made once with all values of a parameter at a time, and again only where an `if` tells them apart.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from cohorts.core.errors import ParameterError, collected_warnings, failure_text
from cohorts.core.model import Model, default_start, spec
from cohorts.core.run import Request, Start
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, Integers

_SEED_BITS = 50  # a replicate's number goes above these, and so past any seed
_FLOATS = float, float | None


@dataclass(frozen=True)
class Draws:
    """What tells some replicates apart. A `place` counts among these, from 0."""

    numbers: Integers  # of the replicates
    forced: dict[str, NDArray[Any]]  # [place, census], with the lags
    tables: dict[str, Floats]  # for a forced vector or matrix, `forced` has the row of this table
    fresh: bool  # whether each has the own start of its first year's model

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, places: slice | NDArray[Any]) -> Draws:
        forced = {name: values[places] for name, values in self.forced.items()}
        return replace(self, numbers=self.numbers[places], forced=forced)

    def during(self, censuses: slice) -> Draws:
        return replace(self, forced={name: x[:, censuses] for name, x in self.forced.items()})

    def values(self, *where: int | slice) -> dict[str, Any]:
        """The parameters at a place, or at a place and a census."""
        found = {name: values[where] for name, values in self.forced.items()}
        return found | {name: table[found[name]] for name, table in self.tables.items()}

    def model_at[AnyModel: Model](self, model: AnyModel, place: int, census: int) -> AnyModel:
        return model.replace(**self.values(place, census))

    def allowed_model_at[AnyModel: Model](
        self, model: AnyModel, place: int, census: int
    ) -> AnyModel:
        """Quicker, for values that `refusals` has passed. A model that derives anything is made."""
        declared = spec(model).parameters
        is_plain = vars(model).keys() <= {*declared, "_values", "_preset", "start"}
        if is_plain and all(declared[name].kind in _FLOATS for name in self.forced):
            return with_stand_ins(model, {k: x.item(place, census) for k, x in self.forced.items()})
        with collected_warnings():  # `refusals` has given them
            return self.model_at(model, place, census)

    def request_at(self, model: Model, request: Request, place: int) -> Request:
        """For the plain run of one replicate. `request` is what they all have in common."""
        request = replace(request, seed=replicate_seed(request.seed, int(self.numbers[place])))
        if not self.forced:
            return request
        alike = _labels(values[place] for values in self.forced.values()).tolist()
        first_year = request.first_year

        @lru_cache(maxsize=64)  # equal years get the very same model, which engines can tell
        def model_with(label: int) -> Model:
            with collected_warnings():  # `refusals` has given them
                return self.model_at(model, place, alike.index(label))

        return replace(
            request,
            initial=default_start(model_with(0)) if self.fresh else request.initial,
            model_in=lambda year: model_with(alike[year - first_year]),
            forced=self.values(place),
        )

    def starts(self, model: Model, request: Request) -> Iterator[tuple[Integers, Start | str]]:
        """The places that have each start. In place of one that fails there is the reason."""
        if not (self.fresh and self.forced):
            return iter([(np.arange(len(self)), request.initial)])
        return self.during(slice(1))._answers(model, _start)

    def refusals(self, model: Model) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """[place, census]: where the model refuses the values, and where it warns of them."""
        censuses = max((x.shape[1] for x in self.forced.values()), default=0)
        found = np.zeros((2, len(self) * censuses), dtype=bool)
        for entries, verdict in self._answers(model, _verdict) if self.forced else ():
            if any(verdict):
                found[:, entries] = np.array(verdict)[:, None]
        refused, doubtful = found.reshape(2, len(self), censuses)
        return refused, doubtful

    def _answers[Answer](
        self, model: Model, ask: Callable[[Callable[[], Model]], Answer]
    ) -> Iterator[tuple[Integers, Answer]]:
        """Entries of the flattened values, in groups whose models give `ask` the same answer."""
        columns = {name: values.ravel() for name, values in self.forced.items()}
        censuses = next(iter(self.forced.values())).shape[1]
        kinds = {name: spec(model).parameters[name].kind for name in columns}
        floats = [name for name in columns if kinds[name] in _FLOATS]

        def real(entry: int) -> Callable[[], Model]:
            return partial(self.model_at, model, *divmod(int(entry), censuses))

        everything = np.arange(len(self) * censuses)
        groups = in_groups(everything, [x for name, x in columns.items() if name not in floats])
        while groups:
            group = groups.pop()
            own = {x: columns[x] if group is everything else columns[x][group] for x in floats}
            fixed = self.values(*divmod(int(group[0]), censuses))
            extremes = {group[at] for x in own.values() for at in (x.argmin(), x.argmax())}
            try:
                answer = ask(partial(_with_many, model, fixed, own) if own else real(group[0]))
                agrees = all(ask(real(entry)) == answer for entry in extremes)
            except _Branching as branching:
                groups += [group[branching.taken], group[~branching.taken]]
                continue
            except _NeedsOneValue, Exception:  # a real error is raised again below
                agrees = False
            if agrees:
                yield group, answer
            else:
                yield from ((same, ask(real(same[0]))) for same in in_groups(group, own.values()))


def replicate_seed(seed: int | None, replicate: int) -> int:
    """For the fates of its `Individuals`."""
    return (seed or 0) + (replicate << _SEED_BITS)


def in_groups(members: Integers, columns: Iterable[NDArray[Any]]) -> list[Integers]:
    """The members that agree in all columns, each of which has a value for each member."""
    if not (columns := list(columns)):
        return [members]
    labels = _labels(columns)
    small = labels.astype(np.min_scalar_type(labels.max()))  # which are sorted in linear time
    members, ends = members[np.argsort(small, kind="stable")], np.bincount(labels).cumsum().tolist()
    return [members[start:end] for start, end in pairwise([0, *ends]) if start < end]


def _labels(columns: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """A small whole number for each distinct row. The rows of a table are such already."""
    labels, *others = (
        x if x.dtype.kind == "u" else pd.factorize(x, use_na_sentinel=False)[0] for x in columns
    )
    for other in others:
        labels = pd.factorize(labels.astype(int) * (int(other.max()) + 1) + other)[0]
    return np.asarray(labels)


def _verdict(made: Callable[[], Model]) -> tuple[bool, bool]:
    """Whether making the model is refused, and whether it is warned of."""
    with collected_warnings() as messages:
        try:
            made()
        except ParameterError:
            return True, False
    return False, bool(messages)


def _start(made: Callable[[], Model]) -> Start | str:
    with collected_warnings():
        try:
            return default_start(made())
        except Exception as error:
            return failure_text(error)


def _with_many(model: Model, fixed: dict[str, Any], many: dict[str, Floats]) -> Model:
    """The model, made and checked as always, but with `many` values of some parameters."""
    other = object.__new__(type(model))

    def checked(name: str, value: Any) -> Any:
        if not isinstance(value, _Many):
            return type(model)._checked_parameter(other, name, value)
        allowed = spec(model).parameters[name].range
        if not (allowed.lowest <= value) & (value <= allowed.highest) & np.isfinite(value):
            raise ParameterError(f"{name} is out of range.")
        return value

    vars(other).update(_checked_parameter=checked, _preset=model._preset)
    values = {**model.parameters, **fixed, **{name: _Many(x) for name, x in many.items()}}
    type(model).__init__(other, **values)
    return other


class _NeedsOneValue(BaseException):
    """It is no `Exception`, so a user's `except` lets it through."""


class _Branching(BaseException):
    def __init__(self, taken: NDArray[np.bool_]) -> None:
        self.taken = taken


@Real.register
class _Many(NDArrayOperatorsMixin):
    """Stands for one number, and computes with many. An array would let `np.sum` mix them."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._values = values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> _Many:
        plain = [x for x in inputs if not isinstance(x, _Many)]
        if method != "__call__" or options or any(map(np.ndim, plain)):
            raise _NeedsOneValue
        with np.errstate(all="ignore"):
            return _Many(ufunc(*(x._values if isinstance(x, _Many) else x for x in inputs)))

    def __bool__(self) -> bool:
        if (taken := self._values.astype(bool, copy=False)).any() != taken.all():
            raise _Branching(taken)
        return bool(taken[0])

    def __format__(self, _: str) -> str:
        return "..."  # a message is taken from a real model

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise _NeedsOneValue

    __float__ = __array__
