"""Vindenes et al. (2016). Its scenarios 1 to 4 are our presets, in the order of `SCENARIOS`."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import xarray as xr
from paper import per_cm
from pike_maternal import MODELS, SCENARIOS, VARIABLES, VARIANTS, Lives, Models, analysed, changed

from verdicts.rule import (
    YES,
    Check,
    Published,
    about,
    printed,
    side_by_side,
    whether,
)

MATURE = MODELS["constant"].mature_length_threshold


def as_printed() -> Models:
    """With each usable printed value put back. The others that we rebuilt have none."""
    models = changed(maturity_length=0.4, growth_intercept=-20.83)
    return models | {
        "temperature": models["temperature"].replace(offspring_survival_temperature=0.5)
    }


def totals(life: xr.Dataset, variable: str) -> xr.DataArray:
    return life.rate_elasticity.sel(variable=variable).sum("size_class")


def ranking(life: xr.Dataset, variable: str) -> list[str]:
    """The vital rates that a variable acts through, by the size of their part, as in Figure 5."""
    sizes = abs(totals(life, variable)).to_series().sort_values(ascending=False)
    return [name.replace("_", " ") for name in sizes.index[sizes > 1e-8]]


def check_egg_survival(models: Models) -> Iterator[Check]:
    light, heavy = models["egg_weight"].egg_survival(np.array([0.002, 0.006]))
    cold, warm = (
        models["temperature"].replace(temperature=t).egg_survival(0.0035) for t in (8, 13)
    )
    yield Check(
        "survival of 6 mg over 2 mg eggs, scenario 2", "Methods", about("24"), heavy / light
    )
    yield Check("survival at 13 °C over 8 °C, scenario 3", "Methods", about("19"), warm / cold)


def quick_checks() -> Iterator[Check]:
    return side_by_side(check_egg_survival(MODELS), check_egg_survival(as_printed()))


def check_totals(lives: Lives) -> Iterator[Check]:
    """These rest on the weight of eggs and the survival of large fish, which are not in print."""
    for number, (name, life) in enumerate(lives.items(), 1):
        model, x = MODELS[name], life.length
        eggs = life.stable_distribution * model.fecundity(x)
        mean = 1e4 * model.offspring_survival(x).weighted(eggs).mean()
        yield Check(f"young per 10,000 eggs, scenario {number}", "Methods", printed("2.8"), mean)
    for number, life in enumerate(lives.values(), 1):
        mature = life.class_elasticity.where(life.length > MATURE).sum()
        published = about("0.79" if number == 2 else "0.77")
        yield Check(f"elasticity of mature fish, scenario {number}", "Results", published, mature)
    peak = per_cm(lives["constant"].class_elasticity).sel(length=slice(35, None)).idxmax()
    yield Check("peak of the elasticity from age 2 (cm)", "Fig. 4", about("8e1"), peak)


def check_rankings(lives: Lives, inherited: Lives) -> Iterator[Check]:
    warmth, size = ([ranking(life, x) for life in lives.values()] for x in VARIABLES[:2])
    firsts = ["offspring survival", "egg weight", "offspring survival"]
    for number, first in enumerate(firsts, 1):
        yield Check(
            f"T acts most through, scenario {number}",
            "Fig. 5",
            Published(first),
            warmth[number - 1][0],
        )
    yield Check(
        "T acts least through, scenario 1", "Fig. 5A", Published("egg weight"), warmth[0][-1]
    )
    for number, ranks in enumerate(size, 1):
        published, ours = Published("survival, growth, fecundity"), ", ".join(ranks[:3])
        yield Check(f"x acts most through, scenario {number}", "Fig. 5", published, ours)

    early = xr.concat(
        [life.rate_elasticity.sel(variable="age1_length") for life in lives.values()], "scenario"
    )
    survival, growth = (early.sel(vital_rate=rate) for rate in ("survival", "growth"))
    peaks = early.length[abs(early.sel(vital_rate=["survival", "growth"])).argmax("size_class")]
    profiles = [per_cm(lives[name].class_elasticity) for name in SCENARIOS[2:]]
    young = [
        [totals(each[name], "temperature").sel(vital_rate="offspring") for name in SCENARIOS]
        for each in (lives, inherited)
    ]
    claims = {
        "x acts least through maturity, in all": all(ranks[-1] == "maturity" for ranks in size),
        "y lowers λ through survival, in all": (survival.sum("size_class") < 0).all(),
        "y raises λ through growth, in all": (growth.sum("size_class") > 0).all(),
        "both parts peak in immature fish": (peaks < MATURE).all(),
    }
    for claim, holds in claims.items():
        yield Check(claim, "Fig. 5", YES, whether(holds))
    alike = abs(profiles[0] - profiles[1]).max() < 0.01 * profiles[1].max()
    yield Check("scenarios 3 and 4 agree, to 1% of the peak", "Fig. 4", YES, whether(alike))
    raised = np.greater(young[1], young[0]).all()
    yield Check("ρ = 0.3 raises T's part through offspring length", "Methods", YES, whether(raised))


def checks(found: SimpleNamespace) -> Iterator[Check]:
    literal, classes = as_printed(), found.lives["constant"].sizes["size_class"]
    inherited = {name: model.replace(**VARIANTS["inherited"]) for name, model in literal.items()}
    yield from quick_checks()
    yield from check_totals(found.lives)
    yield from side_by_side(
        check_rankings(found.lives, found.inherited),
        check_rankings(analysed(literal, classes), analysed(inherited, classes)),
    )
