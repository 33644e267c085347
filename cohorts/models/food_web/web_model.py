"""A food web whose fish have life stages, after Bland, Valdovinos, Hutchings & Kuparinen (2019),
Ecology and Evolution 9:3651-3660.

Node i has a biomass B (µgC/L) and a body mass M, relative to an autotroph's. It has P prey, and
shares the part p_ik of them with node k. Time is in days.

    metabolic rate   x    = a M^b for animals, 0 for autotrophs
    interference     I_ij = Σ_k c_kj p_ik B_k B0_kj^h,  over the consumers k of j, i among them
    i feeding on j   F_ij = (B_j^h / P_i) / (B0_ij^h + I_ij + Σ_l B_l^h / P_i),  over i's prey l
    biomass          dB_i/dt = r_i B_i (1 − Σ_autotrophs B / K) − f_m x_i B_i
                               + f_a y x_i B_i Σ_j F_ij − Σ_k y x_k B_k F_ki / e_i

P and p belong to the whole web, and stay as they are when nodes die out. Between seasons the share
g of each stage of a fish moves up one, and that of the adults becomes young. docs/food_web.md says
what was chosen where the paper is silent.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np

from cohorts.core.errors import ParameterError, warn
from cohorts.core.model import spec
from cohorts.core.parameters import FROM_ZERO, SHARE, from_text, parameter
from cohorts.core.results import Labelled
from cohorts.core.run import Request
from cohorts.core.settings import non_default, with_stand_ins
from cohorts.core.state import State
from cohorts.families.stage_model import Nodes, StageModel
from cohorts.models.food_web import life_history, niche, own_web
from cohorts.models.food_web.own_web import Tables
from cohorts.models.food_web.web import MOST_NODES, Web

if TYPE_CHECKING:
    import xarray as xr

Limits = Annotated[tuple[float, float], from_text]
Matrix = Annotated[tuple[tuple[float, ...], ...] | None, from_text]

# The parameters that decide who is in the web and who eats whom, and those that it has no use for.
_OF_THE_LINKS = """web_seed n_species n_fish n_stages connectance connectance_tolerance mass_ratio
    mass_ratio_log_sd adult_mass_fraction growth_curvature niche_mass_coefficient initial_biomass"""
_OF_THE_FLOWS = """season_length extinction_threshold carrying_capacity max_consumption
    assimilation_autotroph assimilation_animal hill_exponent growth_fraction maintenance_fraction
    advance_fraction stage_transfer"""


class FoodWeb(StageModel):
    """A food web in which the top species are fish with life stages (Bland et al. 2019).

    web_seed draws the web and its start. The three life histories share them: in original the fish
    are adults only, in unlinked each stage lives on by itself, and in linked the fish grow from
    stage to stage and spawn. FoodWeb.from_tables takes a web of your own.
    """

    # fmt: off
    season_length: float = parameter(100, unit="d", above=0,
        about="length of the growing season")
    extinction_threshold: float = parameter(1e-6, unit="µgC/L", above=0,
        about="a node that falls to this is emptied")
    web_seed: int = parameter(0, within=FROM_ZERO,
        about="decides all that is drawn at random")
    life_history: Literal["original", "unlinked", "linked"] = parameter("linked",
        about="whether fish have stages, and move through them")
    n_species: int = parameter(30, symbol="S", within=(2, MOST_NODES),
        about="species in the web")
    n_fish: int = parameter(3, within=FROM_ZERO,
        about="how many of the top species are fish")
    n_stages: int = parameter(4, above=0,
        about="stages of each fish, the adult among them")
    connectance: float = parameter(0.15, symbol="C", above=0, within=(0, 0.49),
        about="links per species squared")
    connectance_tolerance: float = parameter(0.025, within=SHARE,
        about="share by which a web may miss it")
    mass_ratio: float = parameter(100, symbol="Z", above=0,
        about="factor in body mass from one trophic level to the next")
    mass_ratio_log_sd: float = parameter(0, within=FROM_ZERO,
        about="s.d. of ln Z among species; above 0, Z is lognormal about its median")
    adult_mass_fraction: float = parameter(0.9, above=0, within=(0, 0.9999),
        about="an adult's share of the asymptotic mass")
    growth_curvature: float | None = parameter(None, unit="1/year", symbol="k", above=0,
        about="von Bertalanffy rate; None is 3 / the adult's age")
    niche_mass_coefficient: float = parameter(0.2338, within=FROM_ZERO,
        about="how closely a juvenile's niche value follows its mass")
    invertebrate_metabolic_constant: float = parameter(0.314, unit="1/d", symbol="a", above=0,
        about="metabolic rate at an autotroph's mass")
    invertebrate_metabolic_exponent: float = parameter(-0.15, symbol="b",
        about="its scaling with mass")
    fish_metabolic_constant: float = parameter(0.88, unit="1/d", symbol="a", above=0,
        about="metabolic rate at an autotroph's mass")
    fish_metabolic_exponent: float = parameter(-0.11, symbol="b",
        about="its scaling with mass")
    growth_rate: float = parameter(0.9, unit="1/d", symbol="r", above=0,
        about="mean of the autotrophs' normal growth rates")
    growth_rate_sd: float = parameter(0.2, unit="1/d", within=FROM_ZERO,
        about="their s.d.")
    growth_rate_limit: float = parameter(0.3, unit="1/d", within=FROM_ZERO,
        about="none is further than this from the mean")
    carrying_capacity: float = parameter(540, unit="µgC/L", symbol="K", above=0,
        about="of all autotrophs together")
    max_consumption: float = parameter(10, symbol="y", within=FROM_ZERO,
        about="highest feeding rate, in metabolic rates")
    assimilation_autotroph: float = parameter(0.45, symbol="e", above=0, within=SHARE,
        about="share of an eaten autotroph that is assimilated")
    assimilation_animal: float = parameter(0.85, symbol="e", above=0, within=SHARE,
        about="share of an eaten animal that is assimilated")
    hill_exponent: float = parameter(1.2, symbol="h", within=(1, 10),
        about="1 is a type II response, 2 a type III")
    growth_fraction: float = parameter(0.4, symbol="f_a", within=SHARE,
        about="share of the assimilated food that becomes biomass")
    maintenance_fraction: float = parameter(0.1, symbol="f_m", within=FROM_ZERO,
        about="upkeep, in metabolic rates")
    herbivore_diet_share: float = parameter(0.7, within=SHARE,
        about="a herbivore has at least this share of autotrophs among its prey")
    small_prey_mass_ratio: float = parameter(50, above=0,
        about="prey are small to a fish that is over this many times heavier")
    advance_fraction: float = parameter(0.9, unit="1/year", symbol="g", within=SHARE,
        about="share of each stage that moves on to the next")
    stage_transfer: Matrix = parameter(None, within=FROM_ZERO,
        about="in place of that, a matrix: the share of stage [column] that goes to [row]")
    initial_biomass: Limits = parameter((0.01, 10), unit="µgC/L", within=FROM_ZERO,
        about="each node starts at a uniform draw between these")
    tables: Tables | None = parameter(None,
        about="a web of your own, which from_tables fills in")
    # fmt: on

    _parameters_by_stage = ("stage_transfer", "harvest_selectivity")

    @classmethod
    def from_tables(
        cls,
        nodes: object = None,
        links: object = None,
        *,
        consumers_in: Literal["rows", "columns"] | None = None,
        columns: Mapping[str, str] | None = None,
        kinds: Mapping[str, str] | None = None,
        **parameters: Any,
    ) -> Self:
        """A web of your own, from CSV, TSV or xlsx files or DataFrames. One alone is the links.

        nodes
            Needs `name`. May have `kind`, `species`, `stage`, `body_mass`, `growth_rate` and
            `initial_biomass`.
        links
            Needs `consumer` and `resource`. May have `half_saturation` and `interference`.
        consumers_in
            Says that `links` is an adjacency matrix instead, and which way round it is.
        columns, kinds
            Your words for these, as in `columns={"taxon": "name"}` and
            `kinds={"producer": "autotroph"}`. The kinds are autotroph, invertebrate and fish.

        What is absent follows from the model's rules and `parameters`.
        """
        from cohorts.models.food_web.web_tables import read_tables

        if links is None:
            nodes, links = None, nodes
        tables = read_tables(nodes, links, consumers_in, columns or {}, kinds or {})
        model = cls(**parameters, tables=tables)
        for oddity in own_web.oddities(_web_of(model), tables, "life_history" in parameters):
            warn(oddity)
        return model

    def check(self) -> None:
        changed = non_default(self)
        if self.growth_rate_limit > self.growth_rate:
            raise ValueError(
                f"growth_rate_limit ({self.growth_rate_limit:g}) must not exceed growth_rate "
                f"({self.growth_rate:g}), or an autotroph could draw a negative rate."
            )
        if self.initial_biomass[0] > self.initial_biomass[1]:
            raise ValueError("initial_biomass is (least, most). Give the smaller one first.")
        if {"stage_transfer", "advance_fraction"} <= changed.keys():
            raise ValueError("stage_transfer takes the place of advance_fraction. Give only one.")
        if self.tables is None:
            niche.check(self)
            life_history.check(self, self.n_stages)
        else:
            own_web.check(self, self.tables, changed)

    def start(self) -> State:
        """Every life history starts from the same draw, but original has no juveniles."""
        web = _web_of(self)
        present = web.adult | (self.life_history != "original")
        return State(biomass=np.where(present, web.initial_biomass, 0.0))

    def _entry_names(self, name: str, count: int) -> Sequence[int]:
        """The `stage` of a result. harvest_selectivity may leave out the youngest."""
        if name not in self._parameters_by_stage:
            return ()
        stages = range(self.n_stages) if self.tables is None else own_web.stages(self.tables)
        return stages[-count:] if name == "harvest_selectivity" else stages

    def _check_request(self, request: Request) -> None:
        from cohorts.models.food_web.web_result import warn_of_another_web

        if fixed := request.forced.keys() & _OF_THE_LINKS.split():
            raise ParameterError(f"{min(fixed)} sets up the web, so it cannot be forced. Sweep it.")
        if not isinstance(request.initial, State):
            warn_of_another_web(request.initial, _web_of(self))

    def _nodes(self) -> Nodes:
        from cohorts.models.food_web import feeding  # numba is slow to import

        web = _web_of(self)
        transfer = life_history.transfer(self, web)
        selectivity = life_history.selectivity(self, web)
        constants = feeding.constants(self, web)
        return Nodes(web.names, transfer, selectivity, feeding.kernel, constants, feeding.SETTINGS)

    def _result(self, variables: dict[str, Labelled]) -> xr.Dataset:
        from cohorts.models.food_web.web_result import with_web

        return with_web(variables, _web_of(self))


def _web_of(model: FoodWeb) -> Web:
    """The model's web, which is rebuilt only when a parameter that concerns it changes."""
    return _made_web(
        with_stand_ins(
            model, dict.fromkeys([*_OF_THE_FLOWS.split(), *spec(model).fishery_parameters])
        )
    )


@lru_cache(maxsize=2)  # a run asks several times; on the model it would be pickled and compared
def _made_web(model: FoodWeb) -> Web:
    return niche.draw(model) if model.tables is None else own_web.build(model, model.tables)
