import numpy as np
import pandas as pd
import pytest

import cohorts
from cohorts import plots
from cohorts.models import FoodWeb


@pytest.fixture(scope="module")
def run():
    return cohorts.simulate(FoodWeb(web_seed=2), 10)


def test_biomass_has_a_line_for_each_group(run):
    lines = {line.get_label(): line.get_ydata() for line in plots.biomass(run).lines}
    assert list(lines) == ["autotroph", "invertebrate", "fish"]
    np.testing.assert_allclose(lines["fish"], run.fish_biomass)
    assert len(plots.biomass(run.isel(node=run.kind == "fish"), by="species").lines) == 3


def test_the_web_has_every_link_and_node_at_its_trophic_position(run):
    dead, alive, *dots = plots.web(run).collections
    living = run.biomass[-1].values > 0
    assert len(alive.get_segments()) == run.eats.values[np.ix_(living, living)].sum()
    assert len(dead.get_segments()) + len(alive.get_segments()) == run.eats.sum()
    heights = np.concatenate([dot.get_offsets()[:, 1] for dot in dots])
    np.testing.assert_allclose(np.sort(heights), np.sort(run.trophic_position))


def test_an_empty_web_with_odd_names_is_drawn():
    nodes = pd.DataFrame({"name": ["$a^$", "b"], "kind": ["autotroph", "fish"]})
    model = FoodWeb.from_tables(nodes, pd.DataFrame({"consumer": ["b"], "resource": ["$a^$"]}))
    run = cohorts.simulate(model, 1, initial=cohorts.State(biomass=0))
    plots.overview(run)[0].figure.canvas.draw()
    plots.biomass(run, by="node").figure.canvas.draw()


def test_what_cannot_be_drawn_is_refused(run, giants):
    with pytest.raises(cohorts.ParameterError, match="needs 'biomass'"):
        plots.web(giants)
    with pytest.raises(cohorts.ParameterError, match="one run"):
        plots.biomass(run.expand_dims(web_seed=[1, 2]))
    with pytest.raises(cohorts.ParameterError, match="by must be"):
        plots.biomass(run, by="size")
