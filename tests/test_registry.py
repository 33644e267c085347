"""The registry's table of studies against kinds of model, which the manual prints."""

import os
import re
from pathlib import Path

import cohorts
from cohorts.engines import registry
from cohorts.models import FoodWeb, Phenology
from tests.biomass import Schaefer
from tests.continuous import Blowfly, Shaded
from tests.evolving import Ricker
from tests.examples import Memoryless, Stock

PAGE = Path(__file__).parents[1] / "docs" / "studies.md"
TABLE = re.compile(r"(<!-- studies by kind of model -->\n).*?(<!-- end -->)", re.DOTALL)


class Stocked(Stock):
    def event(self, state, year):
        return state


KINDS = {
    "cohorts, a pulse of births": Ricker(),
    "cohorts, continuous births": Blowfly(),
    "the same, with pairs": Shaded(),
    "IPM with density dependence": Stock(),
    "linear IPM": Memoryless(),
    "matrix": cohorts.MatrixModel(survival=[[0.5]], fertility=[[1]]),
    "food web": FoodWeb(),
    "biomass": Schaefer(),
    "any with an event": Stocked(),
    "breeding-time game": Phenology(),
}


def printed():
    reasons, rows = [], {}
    for study in registry.STUDIES:
        cells = []
        for model in KINDS.values():
            reason = registry.why_not(model, study)
            reasons += [reason] if reason and reason not in reasons else []
            cells.append(f"no ({reasons.index(reason) + 1})" if reason else "yes")
        rows.setdefault(" | ".join(cells), []).append(f"`{study}`")
    lines = [f"| study | {' | '.join(KINDS)} |", "| --- " * (len(KINDS) + 1) + "|"]
    lines += [f"| {', '.join(studies)} | {cells} |" for cells, studies in rows.items()]
    notes = [f"{k}. {reason[0].upper()}{reason[1:]}" for k, reason in enumerate(reasons, 1)]
    return "\n".join([*lines, "", *notes, ""])


def test_the_manual_has_the_registrys_table():
    table = printed()
    current = TABLE.sub(lambda found: found[1] + table + found[2], PAGE.read_text("utf-8"))
    if os.environ.get("REWRITE_TABLES"):
        PAGE.write_text(current, "utf-8")
    assert table in PAGE.read_text("utf-8"), "Run this test with REWRITE_TABLES=1."


def test_every_study_in_the_table_is_public():
    assert set(registry.STUDIES) <= set(cohorts.__all__)
