"""What a model's functions gave, and what of it can be used again in another year or sweep point.

Asking a function is cheap. What costs is the matrix that is made from its answer. For a new model
each function is asked again, and the old answer, with its matrix, is used if the two are equal.

An interaction's kernel is too costly to ask in full. It is kept if it gets through on a model whose
varied parameters refuse all use, and if some of its rows and columns come out the same.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

from cohorts.compiler.replay.products import Product
from cohorts.compiler.stand_in import StandIn, Untraceable, refusals_raised
from cohorts.core.errors import warn
from cohorts.core.model import Model
from cohorts.core.run import current_sweep
from cohorts.core.state import Floats
from cohorts.engines.mesh.vital_rates.flows import Destination, Route
from cohorts.families.distributions import Distribution
from cohorts.families.trait import Trait

_SAMPLED = 12  # rows, and as many columns

Answer = TypeVar("Answer")


class Answers:
    def __init__(self, model: Model, varied: Iterable[str] = ()) -> None:
        self.model = model
        self.known: dict[Hashable, Any] = {}
        self.erratic = False  # whether a function has given two answers to one question
        self._blind = model._unchecked(dict.fromkeys(varied, _Unknown()))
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

    def keep(self, name: str, answer: Answer) -> Answer:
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

    def product(self, kernel: Any, sizes: Floats) -> Product:
        """Only a method of the model is kept. Any other function might hold this year's numbers."""
        is_own = getattr(kernel, "__self__", None) is self.model
        key = kernel.__func__ if is_own else None  # the same in every year's model

        def matrix(model: Any, rows: Any = slice(None), columns: Any = slice(None)) -> Floats:
            own, others = sizes[rows, None], sizes[columns]
            values = key(model, own, others) if key else kernel(own, others)
            return np.broadcast_to(np.asarray(values, dtype=float), (len(own), len(others)))

        def still_holds(product: Product) -> bool:
            some = np.linspace(0, len(sizes) - 1, _SAMPLED).astype(int)
            if key not in self._lasts:
                self._lasts[key] = self.holds_throughout(lambda model: matrix(model, some))
            parts: list[Any] = [(some, slice(None)), (slice(None), some)]
            return (self._lasts[key] or self.model is self._model_before) and all(
                np.allclose(matrix(self.model, *part), product.matrix[part], 1e-13, 0, True)
                for part in parts
            )

        if key is None:
            return Product.of_interaction(matrix(self.model))
        if key not in self.known:
            kept = key in self._before and still_holds(self._before[key])
            self.known[key] = (
                self._before[key] if kept else Product.of_interaction(matrix(self.model))
            )
        return self.known[key]  # type: ignore[no-any-return]

    def holds_throughout(self, work: Callable[[Any], object]) -> bool:
        try:
            with refusals_raised():
                work(self._blind)
        except (Untraceable, Exception):
            return False
        return True


def answers_for(model: Model, traits: object) -> Answers:
    """In a sweep, with those of the point before. Their matrices are most of a run's set-up."""
    if (sweep := current_sweep.get()) is None:
        return Answers(model)
    # A stand-in cannot refuse `is`, so flags, enums and None must stay as they are.
    swept = [name for name in sweep.names if type(model._values.get(name)) in (int, float)]
    common = type(model), traits, {n: x for n, x in model.parameters.items() if n not in swept}
    before, answers = sweep.kept
    answers = answers.under(model) if before == common else Answers(model, swept)
    sweep.kept = common, answers
    return answers


def _same(a: Any, b: Any) -> bool:
    """What this does not understand counts as different."""
    if type(a) is not type(b):
        return False
    if isinstance(a, Destination):
        return a.stage == b.stage and _same(a.sizes, b.sizes)
    if isinstance(a, Route):
        return _same(vars(a), vars(b))
    if isinstance(a, Distribution):
        return _same(a.arguments, b.arguments) and _same(_landmarks(a), _landmarks(b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, np.ndarray | np.generic):
        return np.array_equal(a, b, equal_nan=True)
    return a is b or (isinstance(a, str | float | int | Trait) and a == b)


def _landmarks(sizes: Distribution) -> Any:
    """They tell one of scipy's families from another, whose arguments are the same."""
    return None if sizes._smooth else sizes._nodes(5)[0]


class _Unknown(StandIn):
    _call = __array__ = __str__ = __iter__ = __getitem__ = StandIn._no_value
