"""The base class of integral projection models (IPMs)."""

from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import Any, ClassVar

from cohorts.core.errors import ModelError
from cohorts.core.model import specify
from cohorts.core.results import check_name
from cohorts.core.state import State, Value
from cohorts.core.user_code import arguments_of
from cohorts.families.declarations import declared_quantities, require_yearly, with_role
from cohorts.families.harvest import HarvestedBySize
from cohorts.families.trait import MOST_CLASSES, Category, Trait


@dataclass(frozen=True)
class Flow:
    """Individuals that pass from one place to another in a year, at `rate` per head.

    `origin` names a stage; without it they come from the size classes. `to` names a stage, or is
    the distribution of their sizes, or their category, or both, as in `growth`. They are the
    same individuals unless the flow is a `birth`.
    """

    rate: Value
    _: KW_ONLY
    to: object
    origin: str | None = None
    birth: bool = False


class IntegralProjectionModel(HarvestedBySize):
    """Base class for a population that is counted once a year, by a trait such as size or age.

    A subclass declares its parameters and its `trait`, and has these vectorised functions:

        survival(self, z)       the chance of living to the next census
        growth(self, z)         the distribution of a survivor's next size
        fecundity(self, z)      young per head
        offspring(self, z)      the distribution of their sizes at the next census

    It may have `offspring_survival` (by the mother's size), `recruit_survival` (by their own), a
    fishery's `selectivity`, and `flows` to and from its `stages`. With a `second_trait`, the
    functions take both traits. Any of them may take an argument named `population`, which makes the
    model density dependent. If the `trait` is a `Category`, `growth` and `offspring` give its next
    value, or a dictionary of the chances of each.

    With `flows`, it may leave out survival and growth, or fecundity and offspring. With `stages`
    and `flows` it needs no trait, and is then a matrix model whose rates can depend on density.
    """

    stages: ClassVar[tuple[str, ...]] = ()
    vital_rates: ClassVar[tuple[str, ...]] = ()  # further functions for `demography` to tell apart
    number_unit: ClassVar[str] = ""

    def __init_subclass__(cls, yearly: bool = True) -> None:
        super().__init_subclass__()
        require_yearly(cls, yearly)
        outputs = declared_quantities(cls)  # a summary is an output that is one number for all
        specify(cls, outputs=outputs, summaries=with_role("summary", outputs))
        for name, quantity in outputs.items():
            if quantity.role in ("state", "environment"):
                raise ModelError(f"{cls.__name__}.{name}: an IPM declares a Trait in its place.")
            if quantity.role == "summary" and not _takes_population_alone(getattr(cls, name)):
                raise ModelError(f"Write the summary {cls.__name__}.{name}(self, population).")
        if isinstance(cls.stages, str) or isinstance(cls.vital_rates, str):
            raise ModelError(
                f'{cls.__name__}: write stages and vital_rates as ("a",), with a comma.'
            )
        if len([*islice(cls.stages, MOST_CLASSES + 1)]) > MOST_CLASSES:
            raise ModelError(f"{cls.__name__} can have {MOST_CLASSES:,} stages at most.")
        traits = traits_of(cls)
        for name in cls.stages:
            check_name(cls, name, is_label=True)
        for trait in traits:
            if isinstance(trait, Trait):
                check_name(cls, trait.name)
        sizes = [trait.name for trait in traits if isinstance(trait, Trait)]
        for category in (trait for trait in traits if isinstance(trait, Category)):
            if category.name != "age":  # which means here what it does in other results
                check_name(cls, category.name)
            if category.name in {*cls._declared, *outputs, *sizes}:
                raise ModelError(
                    f"{cls.__name__} uses the name {category.name!r} twice. Rename the category."
                )

    def selectivity(self, z: Value = None) -> Value:
        """Override this to say how well the gear catches each size, from 0 to 1.

        A model without a trait gives a dictionary, of those stages that are fished.
        """
        return 1.0

    def start(self) -> State:
        """Override this for a start other than 1,000 individuals, spread over all classes."""
        return State()


def _takes_population_alone(function: Any) -> bool:
    return all(
        x.name == "population" or x.default is not x.empty for x in arguments_of(function)[1:]
    )


def traits_of(model: object) -> list[Any]:
    """A model's `trait` and `second_trait`, or None for either."""
    return [getattr(model, name, None) for name in ("trait", "second_trait")]
