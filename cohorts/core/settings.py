"""Immutable sets of declared parameters: what models and methods have in common."""

from __future__ import annotations

import dataclasses
import inspect
import sys
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn, Self

from cohorts.core.errors import ModelError, ParameterError, suggestion
from cohorts.core.parameters import Parameter


class Settings:
    """Takes its declared parameters as keywords, checks them, and never changes."""

    _declared: ClassVar[dict[str, Parameter]] = {}
    _values: dict[str, Any]

    def __init_subclass__(cls) -> None:
        cls._declared = {}
        for base in reversed(cls.__bases__):
            cls._declared |= getattr(base, "_declared", {})
        for name, value in list(vars(cls).items()):
            if isinstance(value, Parameter):
                cls._declare(dataclasses.replace(value, name=name, kind=_kind(cls, name, value)))
            elif name in cls._declared:  # a subclass gives a new default
                cls._declare(dataclasses.replace(cls._declared[name], default=value))
        leaders = [name for name, p in cls._declared.items() if p.numeric and not p.lag_of]
        for name, declared in cls._declared.items():
            if declared.lag_of and declared.lag_of not in leaders:
                raise ModelError(
                    f"{cls.__name__}.{name} cannot be the lag of {declared.lag_of!r}. "
                    + suggestion(declared.lag_of, leaders)
                )

    @classmethod
    def _declare(cls, declared: Parameter) -> None:
        name = declared.name
        if name not in cls._declared and any(hasattr(base, name) for base in cls.__bases__):
            raise ModelError(f"{cls.__name__}: the name {name!r} is taken. Rename the parameter.")
        try:
            default = declared.checked(declared.default)
        except ParameterError as error:
            raise ModelError(f"{cls.__name__} has a bad default: {error}") from None
        cls._declared[name] = dataclasses.replace(declared, default=default)
        setattr(cls, name, default)

    def __init__(self, **parameters: Any) -> None:
        values = {name: declared.default for name, declared in self._declared.items()}
        for name, value in parameters.items():
            if name not in values:
                raise ParameterError(
                    f"{type(self).__name__} has no parameter {name!r}. {suggestion(name, values)}"
                )
            if value is not values[name]:  # most are the default, and forcing comes here each year
                values[name] = self._declared[name].checked(value)
        vars(self).update(values, _values=values)

    @property
    def parameters(self) -> MappingProxyType[str, Any]:
        """Every parameter's value, by name."""
        return MappingProxyType(self._values)

    def replace(self, **parameters: Any) -> Self:
        """A copy with some parameters changed."""
        return type(self)(**{**self._values, **parameters})

    def _unchecked(self, stand_ins: dict[str, Any]) -> Self:
        """A copy with stand-ins for some values, and nothing that was worked out from them."""
        other, values = object.__new__(type(self)), self._values | stand_ins
        vars(other).update(values, _values=values)
        return other

    def _changed(self) -> dict[str, Any]:
        """The parameters that are not at their defaults."""
        return {n: v for n, v in self._values.items() if v != self._declared[n].default}

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(
            f"A {type(self).__name__} cannot be changed. Make a copy: .replace({name}=...)"
        )

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *self._values.values()))

    def __repr__(self) -> str:
        changed = ", ".join(f"{name}={value!r}" for name, value in self._changed().items())
        return f"{type(self).__name__}({changed})"


def _kind(owner: type, name: str, declared: Parameter) -> Any:
    """The annotated type of a parameter. Without one, `parameter(2)` still takes 2.5."""
    annotation = inspect.get_annotations(owner).get(name)
    if isinstance(annotation, str):  # postponed by `from __future__ import annotations`
        return eval(annotation, getattr(sys.modules.get(owner.__module__), "__dict__", {}))
    if annotation is None and declared.default is None:
        return float | None
    if annotation is None:
        return type(declared.default) if isinstance(declared.default, bool | str) else float
    return annotation
