"""What a model's functions gave, and what of it can be used again in another year or sweep point.

Asking a function is cheap. What costs is the matrix that is made from its answer. For a new model
each function is asked again, and the old answer, with its matrix, is used if the two are equal.

An interaction's kernel is too costly to ask in full. It is kept if it gets through on a model whose
varied parameters refuse all use, and if some of its rows and columns come out the same. A fit
or a branch may also rescale it, if those parameters are only a factor on it.
"""

import copy
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from functools import partial
from inspect import ismethod
from typing import Any

import numpy as np

from cohorts.compiler.replay.products import Product
from cohorts.compiler.stand_in import StandIn, Untraceable, refusals_raised, refuse
from cohorts.core.errors import warn
from cohorts.core.model import Model
from cohorts.core.run import current_cache
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, Integers, Value
from cohorts.engines.mesh.size_classes.shares import BLOCK
from cohorts.engines.mesh.vital_rates.flows import Destination, Route
from cohorts.engines.mesh.vital_rates.values import on_sizes
from cohorts.families.arguments import Function
from cohorts.families.distributions import Distribution
from cohorts.families.trait import Category, Trait

_SAMPLED = 12  # rows, and as many columns

type Multiplication = Callable[[Value], Value]  # of a vector, by a matrix


class Answers:
    def __init__(self, model: Model, varied: Iterable[str] = (), exact: bool = True) -> None:
        """Unless they must be `exact`, answers may differ by rounding from those of a lone run."""
        self.model, self._varied = model, tuple(varied)
        self._unscaled: dict[Function, Product | None] | None = None if exact else {}
        self.known: dict[Hashable, Any] = {}
        self.erratic = False  # whether a function has given two answers to one question
        self._with_unknowns = with_stand_ins(model, dict.fromkeys(self._varied, Unknown()))
        self._before: dict[Hashable, Any] = {}
        self._model_before: Model | None = None
        self._is_constant: dict[Hashable, bool] = {}

    def under(self, model: Model) -> Answers:
        """For `model`, which differs at most in what is varied. Its functions are asked again."""
        other = copy.copy(self)
        other.model, other.known = model, {}
        other._before = self.known or self._before
        other._model_before = self.model if self.known else self._model_before
        return other

    def keep[Answer](self, name: str, answer: Answer) -> Answer:
        if name in self._before and _same(answer, self._before[name]):
            answer = self._before[name]
        elif name in self._before and self.model is self._model_before and not self.erratic:
            self.erratic = True
            warn(
                f"{type(self.model).__name__}.{name} gives another answer each time that it is "
                "called, so the run cannot be repeated. For random years, use forcing= and a seed."
            )
        self.known[name] = answer
        return answer

    def method(self, function: Function) -> Function | None:
        """What `function` is in every year's model, or None if it is no method of the model.

        Nothing else is kept, since any other function might hold this year's numbers.
        """
        return function.__func__ if ismethod(function) and function.__self__ is self.model else None

    def product(self, kernel: Function, sizes: Floats) -> Multiplication:
        """The kernel's matrix, as a function of the vector that it multiplies."""
        if (method := self.method(kernel)) is None:
            return Product.of_interaction(_matrix(kernel, sizes, sizes))
        if method not in self.known:
            self.known[method] = (
                self._kept(method, sizes)
                or self._rescaled(method, sizes)
                or _product_of(method, self.model, sizes, self.known.values())
            )
        return self.known[method]  # type: ignore[no-any-return]

    def _kept(self, method: Function, sizes: Floats) -> Product | None:
        if not isinstance(before := self._before.get(method), Product):
            return None
        if method not in self._is_constant:
            self._is_constant[method] = self.holds_throughout(lambda x: _sampled(method, x, sizes))
        if self._is_constant[method] or self.model is self._model_before:
            with suppress(ValueError):  # from a table that is always given whole
                if _close(_sampled(method, self.model, sizes), _sample_of(before)):
                    return before
        return None

    def _rescaled(self, method: Function, sizes: Floats) -> Multiplication | None:
        """For a kernel on which the varied parameters are only a factor, such as an intensity."""
        if self._unscaled is None:
            return None
        if method not in self._unscaled:
            self._unscaled[method] = self._with_unit_factors(method, sizes, self._unscaled.values())
        if not (unit := self._unscaled[method]):
            return None
        ours, theirs = _sampled(method, self.model, sizes), _sample_of(unit)
        greatest = abs(theirs).argmax()
        factor = ours.flat[greatest] / theirs.flat[greatest]
        if not (np.isfinite(factor) and _close(ours, factor * theirs)):
            return None
        return lambda vector: unit(vector) * factor

    def _with_unit_factors(
        self, method: Function, sizes: Floats, others: Iterable[object]
    ) -> Product | None:
        """With each varied parameter at 1, so that no run depends on which came before it."""
        blind, unit = (
            with_stand_ins(self.model, dict.fromkeys(self._varied, x)) for x in (_Factor(), 1.0)
        )
        with suppress(Untraceable, Exception), refusals_raised():
            if isinstance(on_sizes(partial(method, blind), sizes[:2, None], sizes), _Factor):
                return _product_of(method, unit, sizes, others)
        return None

    def holds_throughout(self, work: Callable[[Model], object]) -> bool:
        try:
            with refusals_raised():
                work(self._with_unknowns)
        except Untraceable, Exception:
            return False
        return True


def answers_for(model: Model, traits: object) -> Answers:
    """In a sweep, with those of the point before. Their matrices are most of a run's set-up."""
    if (cache := current_cache.get()) is None:
        return Answers(model)
    # A stand-in cannot refuse `is`, so flags, enums and None must stay as they are.
    swept = [name for name in cache.names if type(model.parameters.get(name)) in (int, float)]
    common = type(model), traits, {n: x for n, x in model.parameters.items() if n not in swept}
    before, answers = cache.kept
    answers = answers.under(model) if before == common else Answers(model, swept, cache.exact)
    cache.kept = common, answers
    return answers


def _matrix(kernel: Function, own: Floats, others: Floats) -> Floats:
    values = np.asarray(on_sizes(kernel, own[:, None], others), dtype=float)
    shape = len(own), len(others)
    return values if values.shape == shape else np.broadcast_to(values, shape)


def _product_of(method: Function, model: Model, sizes: Floats, others: Iterable[object]) -> Product:
    """Who attacks whom and who is attacked by whom are one matrix, which is factorised once."""
    matrix = _full_matrix(method, model, sizes)
    for other in others:
        if isinstance(other, Product) and np.array_equal(matrix, other.matrix.T):
            return other.transposed()
    return Product.of_interaction(matrix)


def _full_matrix(method: Function, model: Model, sizes: Floats) -> Floats:
    """A large kernel is asked in blocks, unless its entries depend on which others are asked."""
    kernel, count = partial(method, model), len(sizes)
    if count > 4 * BLOCK:
        with suppress(Exception):  # a real error is raised again below
            matrix = np.empty((count, count))
            for top in range(0, count, BLOCK):
                matrix[top : top + BLOCK] = _matrix(kernel, sizes[top : top + BLOCK], sizes)
            some = _sample_places(count)
            if _close(matrix[:, some], _matrix(kernel, sizes, sizes[some])):
                return matrix
    return _matrix(kernel, sizes, sizes)


def _sample_places(count: int) -> Integers:
    return np.arange(_SAMPLED) * (count - 1) // (_SAMPLED - 1)


def _sampled(method: Function, model: Model, sizes: Floats) -> Floats:
    """Some rows of a kernel, and then as many columns."""
    kernel, some = partial(method, model), sizes[_sample_places(len(sizes))]
    return np.vstack([_matrix(kernel, some, sizes), _matrix(kernel, sizes, some).T])


def _sample_of(product: Product) -> Floats:
    some = _sample_places(len(matrix := product.matrix))
    return np.vstack([matrix[some], matrix[:, some].T])


def _close(a: Floats, b: Floats) -> bool:
    """But for rounding, which is coarser just before an underflow."""
    with np.errstate(invalid="ignore"):
        near = (a == b).all() or (abs(a - b) < 1e-13 * abs(b) + 1e-300).all()
    return bool(near) or np.array_equal(a, b, equal_nan=True)


def _same(a: Any, b: Any) -> bool:
    """Values of a type that is not listed here count as different."""
    if type(a) is not type(b):
        return False
    if isinstance(a, Destination):
        return a.stage == b.stage and _same(a.sizes, b.sizes)
    if isinstance(a, Route):
        return _same(vars(a), vars(b))
    if isinstance(a, Distribution):
        return _same(a.arguments, b.arguments) and _same(_quantiles(a), _quantiles(b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b, strict=False))
    if isinstance(a, np.ndarray | np.generic):
        return bool(a.shape == b.shape and a.tobytes() == b.tobytes())
    return a is b or (isinstance(a, str | float | int | Trait | Category) and a == b)


def _quantiles(sizes: Distribution) -> Floats | None:
    """A few quantiles, which tell apart two of scipy's families that have the same arguments."""
    return None if sizes._smooth else sizes._nodes(5)[0]


class Unknown(StandIn):
    _call = __array__ = __str__ = __iter__ = __getitem__ = StandIn._no_value


class _Factor(StandIn):
    """An unknown number, or an array times such a number."""

    __array__ = __str__ = __iter__ = __getitem__ = StandIn._no_value

    def __init__(self, is_number: bool = True) -> None:
        self.is_number = is_number

    def _primitive(self, name: str, *inputs: Value) -> _Factor:
        is_number = all(x.is_number if isinstance(x, _Factor) else not np.ndim(x) for x in inputs)
        if not (is_number or name in ("multiply", "divide")):
            refuse("it is more than a factor")
        return _Factor(is_number)
