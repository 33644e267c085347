"""The base class of models without individuals."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from cohorts.core.errors import ModelError, ParameterError, suggestion
from cohorts.core.model import Model, spec, specify
from cohorts.core.parameters import SHARE, Range, from_text, parameter
from cohorts.families.declarations import declare_season, declared_quantities, with_role
from cohorts.families.fleets import refuse_fleets
from cohorts.families.harvest import Harvested


class BiomassModel(Harvested):
    """Base class for ordinary differential equations, such as those of a food chain.

    A subclass declares its parameters, and each variable with `cohorts.environment()`. It has:

        start(self)            a `State` with a value for each variable
        renewal(self, lake)    their rates of change; a dictionary, if there are several

    If a season is no year, write `class Chain(BiomassModel, yearly=False)`.
    """

    season_length: float = parameter(
        1.0, above=0, about="time between two censuses; its unit is the unit of time in all rates"
    )
    harvest_selectivity: Annotated[dict[str, float] | None, from_text] = parameter(
        None, about="how well each variable is caught, by name; those left out are spared"
    )

    species: ClassVar[tuple[()]] = ()

    def __init_subclass__(cls, yearly: bool | None = None) -> None:
        super().__init_subclass__()
        refuse_fleets(cls)
        declared = declared_quantities(cls)
        for name, quantity in declared.items():
            if quantity.role in ("state", "output"):
                raise ModelError(
                    f"{cls.__name__}.{name}: a BiomassModel has no individuals. Declare a variable "
                    "with cohorts.environment(), or a function of them with @cohorts.summary."
                )
        if cls.species != ():
            raise ModelError(f"{cls.__name__}: in place of species, declare a variable for each.")
        specify(cls, environment=with_role("environment", declared))
        specify(cls, summaries=with_role("summary", declared))
        declare_season(cls, yearly)

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        if not (variables := spec(self).environment):
            raise ModelError(
                f"{type(self).__name__} has no variable. Declare one, such as "
                'algae = cohorts.environment(unit="mg/L").'
            )
        for name, share in (self.harvest_selectivity or {}).items():
            if name not in variables:
                raise ParameterError(
                    f"harvest_selectivity has the unknown {name!r}. {suggestion(name, variables)}"
                )
            Range(SHARE).check(f"The harvest_selectivity of {name}", share)


def selectivities(model: Model, given: Mapping[str, float] | None = None) -> dict[str, float]:
    """Of the variables that a fishery takes, by the model's harvest_selectivity unless `given`."""
    variables, given = spec(model).environment, given or model.parameters["harvest_selectivity"]
    if given is None and len(variables) == 1:
        return dict.fromkeys(variables, 1.0)
    if not (caught := {name: given[name] for name in variables if given and given.get(name)}):
        raise ParameterError(
            f"Say which variables of {type(model).__name__} are caught, as in "
            f'harvest_selectivity={{"{[*variables][-1]}": 1}}.'
        )
    if len(units := {variables[name].unit for name in caught}) > 1:
        raise ParameterError(
            f"The variables in harvest_selectivity differ in unit, {sorted(units)}, so their "
            "catches cannot be added up. Give them one unit."
        )
    return caught
