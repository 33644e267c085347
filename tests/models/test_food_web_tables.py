import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.models import FoodWeb
from tests.data_files import data_file
from tests.models.plain_food_web import plain_years

NODES = "name\nalga\nflea\nroach\n"
LINKS = "consumer,resource\nflea,alga\nroach,flea\n"
MATRIX = ",alga,flea,roach\nalga,0,0,0\nflea,1,0,0\nroach,0,1,0\n"

# Most of these webs leave the kinds to the rules.
pytestmark = pytest.mark.filterwarnings("ignore:Taken for autotrophs")


@pytest.fixture
def web(tmp_path):
    def read(nodes=NODES, links=LINKS, **options):
        (tmp_path / "nodes.csv").write_text(nodes)
        (tmp_path / "links.csv").write_text(links)
        return FoodWeb.from_tables(tmp_path / "nodes.csv", tmp_path / "links.csv", **options)

    return read


def test_names_and_links_are_enough(web):
    start = cohorts.simulate(web(n_fish=1), 0)
    assert list(start.kind) == ["autotroph", "invertebrate", "fish"]
    np.testing.assert_allclose(start.body_mass, [1, 100, 1e4])
    np.testing.assert_allclose(start.metabolic_rate, [0, 0.314 * 100**-0.15, 0.88 * 1e4**-0.11])
    assert start.half_saturation.sel(consumer="roach", resource="flea") == 150


def test_a_grazer_settles_at_the_closed_form(web):
    """Without interference it breaks even at F = f_m / (f_a y), whatever the algae do."""
    links = "consumer,resource,half_saturation,interference\nflea,alga,400,0\n"
    run = cohorts.simulate(web("name,growth_rate\nalga,1\nflea,\n", links, n_fish=0), 30)
    response, x = 0.1 / (0.4 * 10), 0.314 * 100**-0.15
    algae = 400 * (response / (1 - response)) ** (1 / 1.2)
    fleas = algae * (1 - algae / 540) * 0.45 / (10 * x * response)
    np.testing.assert_allclose(run.biomass[-1], [algae, fleas], rtol=1e-5)


def test_masses_count_relative_to_the_autotrophs_and_blanks_follow_the_rules(web):
    nodes = "name,species,stage,body_mass\nold,roach,2,5\nalga,,,1e-3\nflea,,,\nyoung,roach,1,\n"
    model = web(nodes, "consumer,resource\nflea,alga\nold,flea\nyoung,flea\n")
    start = cohorts.simulate(model.replace(life_history="original"), 0)
    young = (1 - (1 - 0.9 ** (1 / 3)) * np.exp(3)) ** 3 / 0.9
    np.testing.assert_allclose(start.body_mass, [5000, 1, 100, 5000 * young])
    assert list(start.kind) == ["fish", "autotroph", "invertebrate", "fish"]
    assert list(start.biomass[0] > 0) == [True, True, True, False]
    assert cohorts.simulate(model, 2, initial=start).biomass.sel(time=2, node="young") > 0


def test_the_order_of_the_links_does_not_matter(web):
    assert web() == web(links="resource,consumer\nflea,roach\nalga,flea\n")


@pytest.mark.parametrize(
    ("matrix", "consumers_in"),
    [
        (MATRIX, "rows"),
        (MATRIX.replace("0", "FALSE").replace("1", "TRUE"), "rows"),
        ("Who eats whom\n\nprey;Roach;Flea\nalga;;x\nflea;x;\n", "columns"),
        ('"alga" "flea"\n"flea" 1 0\n"roach" 0 1\n', "rows"),  # write.table
        ('"","name","alga","flea"\n"1","roach",0,1\n"2","flea",1,0\n', "rows"),  # write.csv
    ],
)
def test_a_matrix_gives_the_same_web_as_the_list(web, matrix, consumers_in):
    assert web(links=matrix, consumers_in=consumers_in) == web()


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")  # random webs are odd
@given(
    pairs=st.sets(st.tuples(st.integers(1, 4), st.integers(0, 4)), min_size=1),
    names=st.sampled_from([["a", "A", "b c", "b.c", "x"], [1, 2, 3, 4, 5], [4, 3, 2, 1, 0]]),
)
def test_a_cross_tabulation_gives_its_links_back_either_way_round(pairs, names):
    nodes = pd.DataFrame({"name": names})
    links = pd.DataFrame([(names[i], names[j]) for i, j in pairs], columns=["consumer", "resource"])
    matrix = pd.crosstab(links.consumer, links.resource)
    for table, consumers_in in [(matrix, "rows"), (matrix.T, "columns")]:
        model = FoodWeb.from_tables(nodes, table, consumers_in=consumers_in)
        assert {link[:2] for link in model.tables.links} == pairs


def test_weights_in_a_matrix_are_reported(web):
    with pytest.warns(cohorts.CohortsWarning, match="weights, which are not used"):
        assert web(links=MATRIX.replace("1", "0.3"), consumers_in="rows") == web()


@pytest.mark.parametrize(
    ("matrix", "consumers_in", "message"),
    [
        (MATRIX, None, 'pass consumers_in="rows" if a row is what a node eats'),
        (MATRIX, "row", "cannot be 'row'"),
        (LINKS, "rows", "a list of links, not a matrix"),
        ("consumer" + MATRIX, "columns", "its rows are consumers"),
        (MATRIX.replace(",alga", ",algae"), "rows", "header: 'algae'.*mean 'alga'"),
        (MATRIX.replace("\nflea", "\nfleas"), "rows", "row 3, column 1: 'fleas'.*mean 'flea'"),
        (MATRIX.replace("flea,1", "flea,NA"), "rows", "row 3, column 'alga': .* Write 0 or 1"),
        (MATRIX.replace("flea,1", "flea,-1"), "rows", "row 3, column 'alga': -1 could mean"),
        (MATRIX.replace("1", "0"), "rows", "has no links"),
        ("alga,flea,roach\n0,0,0\n1,0,0\n0,1,0\n", "rows", "as its first column"),
    ],
)
def test_a_matrix_is_never_guessed_at(web, matrix, consumers_in, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        web(links=matrix, consumers_in=consumers_in)


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        (NODES + "moss\n", LINKS, "without any link: 'moss'"),
        ("name,kind\nalga,\nflea,\nroach,\nclam,fish\n", LINKS + "roach,clam\n", "prey: 'clam'"),
        (NODES + "pike\n", LINKS + "pike,pike\n", "no path down to an autotroph: 'pike'"),
        ("name,kind\nalga,\nflea,\nroach,autotroph\n", LINKS, "'roach'.*swapped"),
        ("name,mass\nalga,1\nflea,2\nroach,3\n", LINKS, "not used: 'mass'.*body_mass"),
    ],
)
def test_what_is_odd_is_reported_by_name_and_runs(web, nodes, links, message):
    with pytest.warns(cohorts.CohortsWarning, match=message):
        model = web(nodes, links)
    assert np.isfinite(cohorts.simulate(model, 2).total_biomass).all()


def test_a_life_history_without_stages_is_reported(web):
    with pytest.warns(cohorts.CohortsWarning, match="life_history has no effect"):
        web(life_history="linked")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"links": LINKS + "\nroach,ALGA\n"}, "row 5, column 'resource': 'ALGA'.*mean 'alga'"),
        (
            {"links": "consumer,resource,interference\nflea,alga,1\nflea,alga,1\nflea,alga,2\n"},
            "row 4: this link is also in row 2, with other values",
        ),
        ({"nodes": "name,kind\nalga,\nalga,fish\n"}, "row 3: this node is also in row 2, with"),
        ({"nodes": "name,kind\nalga,plant\n"}, "row 2.*kinds={'plant'"),
        ({"nodes": "name,kind\nalga,fish\nflea,\nroach,\n"}, "no autotroph"),
        (
            {"nodes": "name,body_mass\nalga,\nflea,2\nroach,3\n"},
            "row 2.*relative to the autotrophs",
        ),
        ({"nodes": "name,growth_rate\nalga,1\nflea,2\nroach,\n"}, "row 3.*only autotrophs"),
        ({"nodes": "name,species\nalga,\nflea,a\nroach,a\n"}, "row 4.*stages that count up"),
        ({"nodes": "name,stage\nalga,\nflea,0\nroach,1\n"}, "needs a column 'species'"),
        ({"nodes": "name,stage\nalga,0.5\n"}, "whole number"),
        ({"nodes": "name\n" + "a\n" * 2001}, "The most is 2,000"),
        ({"columns": {"kg": "body_mass"}}, "no column 'kg'"),
        ({"columns": {"name": "node"}}, "Write {'node': 'name'}"),
        ({"n_species": 20}, "n_species has no effect"),
        ({"advance_fraction": 0.5}, "no species in it has stages"),
    ],
)
def test_what_makes_no_sense_is_refused(web, change, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        web(**change)


def who_eats_whom(model):
    names = [node.name for node in model.tables.nodes]
    return {(names[link.consumer], names[link.resource]) for link in model.tables.links}


@pytest.mark.parametrize(
    ("text", "consumers_in"),
    [
        (LINKS, None),
        (MATRIX, "rows"),
        (MATRIX.replace("alga,0,0", "alga,0,-1").replace("1,0,0", "1,0,-1"), "rows"),  # signed
        ("Who eats whom\n\nprey;roach;Flea\nalga;;x\nflea;x;\n", "columns"),
        ('"alga" "flea"\n"flea" 1 0\n"roach" 0 1\n', "rows"),
        ('"","name","alga","flea"\n"1","roach",0,1\n"2","flea",1,0\n', "rows"),
    ],
)
def test_links_or_a_matrix_alone_make_a_web_and_its_autotrophs_are_named(
    tmp_path, text, consumers_in
):
    (tmp_path / "web.csv").write_text(text)
    with pytest.warns(cohorts.CohortsWarning, match="no prey: 'alga'. The model has no detritus"):
        model = FoodWeb.from_tables(tmp_path / "web.csv", consumers_in=consumers_in, n_fish=1)
    assert who_eats_whom(model) == {("flea", "alga"), ("roach", "flea")}
    kind = cohorts.simulate(model, 0).kind.sel(node=["alga", "flea", "roach"])
    assert list(kind) == ["autotroph", "invertebrate", "fish"]


@pytest.mark.filterwarnings("ignore::cohorts.CohortsWarning")
@given(
    pairs=st.sets(st.tuples(st.integers(1, 4), st.integers(0, 4))),
    names=st.sampled_from([["a", "b", "c d", "e", "f"], [1, 2, 3, 4, 5], [4, 3, 2, 1, 0]]),
)
def test_any_web_comes_back_from_its_links_or_its_matrix_alone(pairs, names):
    links = pd.DataFrame([(names[i], names[j]) for i, j in pairs | {(1, 0), (2, 1)}])
    links.columns = ["consumer", "resource"]
    expected = set(links.astype(str).itertuples(index=False, name=None))
    assert who_eats_whom(FoodWeb.from_tables(links=links)) == expected
    matrix = pd.crosstab(links.consumer, links.resource)
    assert who_eats_whom(FoodWeb.from_tables(matrix, consumers_in="rows")) == expected


@pytest.mark.filterwarnings("error")
def test_autotrophs_that_the_table_names_are_no_news(web):
    web("name,kind\nalga,autotroph\nflea,\nroach,\n")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"links": LINKS + "flea,alga\n"}, "row 4: this link is also in row 2. It counts once"),
        ({"nodes": NODES + "alga\n"}, "row 5: this node is also in row 2. It counts once"),
        (
            {"links": ",alga,flea,flea\nflea,1,0,0\nroach,0,0,1\n", "consumers_in": "rows"},
            "names 'flea' more than once",
        ),
    ],
)
def test_what_is_given_twice_counts_once(web, change, message):
    with pytest.warns(cohorts.CohortsWarning, match=message):
        assert web(**change) == web()


def test_links_alone_are_checked_for_slips():
    links = pd.DataFrame({"consumer": ["flea", "roach"], "resource": ["alga", "Flea"]})
    with pytest.warns(cohorts.CohortsWarning) as caught:
        FoodWeb.from_tables(links)
    assert "'Flea' and 'flea' are taken as two nodes" in str(caught[0].message)
    with pytest.raises(cohorts.FileError, match="no autotroph"):
        FoodWeb.from_tables(links.assign(resource=["roach", "flea"]))
    with pytest.raises(cohorts.ParameterError, match="need a table of nodes"):
        FoodWeb.from_tables(links, kinds={"plant": "autotroph"})


@pytest.mark.parametrize(
    ("place", "nodes", "links", "reported"),
    [
        ("tuesday_lake_1984", 56, 269, "without any link: ('[^']+',? ?){6}\\."),
        ("benguela", 29, 203, "without prey: 'Benthic filter feeders'\\."),
    ],
)
def test_empirical_webs_run_and_match_plain_scipy(place, nodes, links, reported):
    with pytest.warns(cohorts.CohortsWarning) as caught:
        model = FoodWeb.from_tables(
            data_file(f"foodwebs/{place}_nodes.csv"),
            data_file(f"foodwebs/{place}_links.csv"),
            columns={"node": "name", "category": "kind", "body_mass_kg": "body_mass"},
            kinds={"producer": "autotroph", "vert.ecto": "fish", "vert.endo": "fish"},
        )
    assert any(re.search(reported, str(warning.message)) for warning in caught)
    run = cohorts.simulate(model, 20, rtol=1e-8)
    assert (run.node.size, run.eats.sum()) == (nodes, links)
    expected = plain_years(run, model.parameters, 1, 1e-9)[0]
    np.testing.assert_allclose(run.biomass[:2], expected, rtol=1e-5, atol=1e-11)
