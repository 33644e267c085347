"""Users' names and units are drawn as they stand."""

import pandas as pd
import pytest
from matplotlib import cbook
from matplotlib.text import Text

import cohorts
from cohorts.models import FoodWeb
from tests.examples import Soay

ODD = r"_$\no^$"  # a legend skips what begins like this, and mathtext cannot parse it


class OddSoay(Soay):
    number_unit = ODD
    trait = cohorts.Trait("log_mass", 1.2, 3.8, classes=50, unit=ODD)
    presets = {ODD: cohorts.Preset("")}


def stages():
    return cohorts.MatrixModel(
        survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 1], [0, 0]], stages=[ODD, "b"]
    )


def web():
    links = pd.DataFrame({"consumer": ["b"], "resource": [ODD]})
    nodes = pd.DataFrame({"name": [ODD, "b"], "kind": ["autotroph", "fish"]})
    return cohorts.simulate(FoodWeb.from_tables(nodes, links), 1)


def drawn(ax):
    texts = [text.get_text() for text in ax.figure.findobj(Text)]
    assert not any(map(cbook.is_math_text, (text for text in texts if "no^" in text)))
    return [text.replace(r"\$", "$").lstrip("\u200b") for text in texts]


@pytest.mark.parametrize(
    "plot",
    [
        lambda: cohorts.plots.overview(cohorts.simulate(OddSoay.preset(ODD), 2))[0],
        lambda: cohorts.plots.overview(cohorts.demography(OddSoay(), decompose=["log_mass"]))[0],
        lambda: cohorts.plots.vital_rates(OddSoay())[0],
        lambda: cohorts.plots.overview(cohorts.simulate(stages(), 2))[0],
        lambda: cohorts.plots.overview(cohorts.demography(stages()))[0],
        lambda: cohorts.plots.overview(cohorts.compare({ODD: cohorts.simulate(stages(), 2)}))[0],
        lambda: cohorts.plots.biomass(web(), by="node"),
        lambda: cohorts.plots.web(web()),
    ],
)
def test_a_name_is_shown_and_is_not_mathtext(plot):
    assert any(ODD in text for text in drawn(plot()))
