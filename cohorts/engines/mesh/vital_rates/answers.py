"""What a model's functions gave, and what of it can be used again in another year or sweep point.

Asking a function is cheap. What costs is the matrix that is made from its answer. For a new model
each function is asked again, and the old answer, with its matrix, is used if the two are equal.

An interaction's kernel is too costly to ask in full. It is kept if it gets through on a model whose
varied parameters refuse all use, and if some of its rows and columns come out the same.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from inspect import ismethod
from typing import Any

import numpy as np

from cohorts.compiler.replay.products import Product
from cohorts.compiler.stand_in import StandIn, Untraceable, refusals_raised
from cohorts.core.errors import warn
from cohorts.core.model import Model
from cohorts.core.run import current_cache
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats
from cohorts.engines.mesh.vital_rates.flows import Destination, Route
from cohorts.engines.mesh.vital_rates.values import on_sizes
from cohorts.families.arguments import Function
from cohorts.families.distributions import Distribution
from cohorts.families.trait import Category, Trait

_SAMPLED = 12  # rows, and as many columns


class Answers:
    def __init__(self, model: Model, varied: Iterable[str] = ()) -> None:
        self.model = model
        self.known: dict[Hashable, Any] = {}
        self.erratic = False  # whether a function has given two answers to one question
        self._blind = with_stand_ins(model, dict.fromkeys(varied, _Unknown()))
        self._before: dict[Hashable, Any] = {}
        self._model_before: Model | None = None
        self._lasts: dict[Hashable, bool] = {}

    def under(self, model: Model) -> Answers:
        """For `model`, which differs at most in what is varied. Its functions are asked again."""
        other = Answers(model)
        other._blind, other._lasts, other.erratic = self._blind, self._lasts, self.erratic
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

    def product(self, kernel: Function, sizes: Floats) -> Product:
        if (method := self.method(kernel)) is None:
            return Product.of_interaction(_matrix(kernel, sizes, sizes))
        if method not in self.known:
            kept = method in self._before and self._still_holds(method, sizes)
            self.known[method] = (
                self._before[method]
                if kept
                else Product.of_interaction(_matrix(kernel, sizes, sizes))
            )
        return self.known[method]  # type: ignore[no-any-return]

    def _still_holds(self, method: Function, sizes: Floats) -> bool:
        some = np.arange(_SAMPLED) * (len(sizes) - 1) // (_SAMPLED - 1)
        kernel = partial(method, self.model)
        if method not in self._lasts:
            self._lasts[method] = self.holds_throughout(
                lambda model: _matrix(partial(method, model), sizes[some], sizes)
            )
        before = self._before[method].matrix
        return (
            (self._lasts[method] or self.model is self._model_before)
            and _close(_matrix(kernel, sizes[some], sizes), before[some])
            and _close(_matrix(kernel, sizes, sizes[some]), before[:, some])
        )

    def holds_throughout(self, work: Callable[[Model], object]) -> bool:
        try:
            with refusals_raised():
                work(self._blind)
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
    answers = answers.under(model) if before == common else Answers(model, swept)
    cache.kept = common, answers
    return answers


def _matrix(kernel: Function, own: Floats, others: Floats) -> Floats:
    values = np.asarray(on_sizes(kernel, own[:, None], others), dtype=float)
    shape = len(own), len(others)
    return values if values.shape == shape else np.broadcast_to(values, shape)


def _close(a: Floats, b: Floats) -> bool:
    return bool((a == b).all()) or np.allclose(a, b, 1e-13, 0, equal_nan=True)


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


class _Unknown(StandIn):
    _call = __array__ = __str__ = __iter__ = __getitem__ = StandIn._no_value
