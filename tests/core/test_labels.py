"""Series, DataFrames and DataArrays are aligned by their labels, wherever they are taken."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, CohortsWarning, MatrixModel, ParameterError, State
from cohorts.models import FoodWeb, Phenology
from tests.examples import Bertalanffy, Memoryless

NAMES = ["seedling", "juvenile", "adult"]
U = pd.DataFrame([[0, 0, 0], [0.4, 0.2, 0], [0, 0.5, 0.7]], NAMES, NAMES)
F = pd.DataFrame([[0, 0.3, 2.5], [0, 0, 0], [0, 0, 0]], NAMES, NAMES)
A = (U + F).to_numpy()
PLANT = MatrixModel(survival=U.values, fertility=F.values, stages=NAMES)
COUNTED = pd.Series({"adult": 10, "juvenile": 3, "seedling": 1})
orders = st.permutations(NAMES)


def numbers(model=PLANT, start=(1, 3, 10), years=1, **options):
    run = cohorts.simulate(model, years, initial=State(number=start), **options)
    return run.number.values[-1]


def array(frame):
    return xr.DataArray(frame, dims=("destination", "origin"))


@given(orders, orders, orders, orders, orders, st.sampled_from([pd.DataFrame, array]))
def test_no_order_of_labels_changes_a_year(a, b, c, d, e, kind):
    gear = pd.Series([0, 0.5, 1], NAMES)
    model = MatrixModel(
        survival=kind(U.loc[a, b]),
        fertility=kind(F.loc[c, d]),
        harvest_rate=0.2,
        harvest_selectivity=gear[e],
    )
    assert model.stages == tuple(b)
    run = cohorts.simulate(model, 1, initial=State(number=COUNTED[a]))
    expected = (U.values * [1, 0.9, 0.8] + F.values) @ [1, 3, 10]
    np.testing.assert_allclose(run.number[1].sel(stage=NAMES), expected)


@pytest.mark.parametrize(
    "survival",
    [
        U.sort_index(),
        array(U).T.sortby("origin"),
        U.T.rename_axis(index="from", columns="to"),
        U.sort_index().rename(columns=str.title),
        U.reset_index(drop=True),
        [row.sort_index() for _, row in U.iterrows()],
        cohorts.projection_matrices(PLANT).survival.T,
    ],
)
def test_a_matrix_is_aligned_in_replace_and_as_a_default(survival):
    assert PLANT.replace(survival=survival) == PLANT
    defaults = {"survival": survival, "fertility": F.sort_index(), "stages": NAMES}
    subclass = type("Child", (type("Plant", (MatrixModel,), defaults),), {})
    assert subclass().parameters == subclass().replace().parameters == PLANT.parameters


def test_ages_stay_numbers_though_a_files_header_is_text():
    text = "age,1,2\n2,0.5,0.6\n1,0,0\n"
    survival = pd.read_csv(io.StringIO(text), index_col=0)
    model = MatrixModel(survival=survival, fertility=[[0, 2], [0, 0]])
    assert (model.stages, model.survival) == ((1, 2), ((0, 0), (0.5, 0.6)))
    assert numbers(model, pd.Series({2: 10, 1: 0})).tolist() == [20, 6]
    assert model.replace(stages=[0.5, "1+"]).stages == ("0.5", "1+")


def test_pandas_default_labels_are_none():
    model = MatrixModel(survival=pd.DataFrame(U.values)[::-1], fertility=pd.DataFrame(F.values))
    assert model == PLANT.replace(stages=())
    np.testing.assert_allclose(numbers(start=pd.Series([1, 3, 10])), A @ [1, 3, 10])


def test_matrices_of_another_size_bring_their_own_stages():
    smaller = PLANT.replace(survival=U.iloc[1:, 1:], fertility=F.iloc[1:, 1:])
    assert smaller.stages == ("juvenile", "adult")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PLANT.replace(survival=U.rename({"adult": "tree"})), "has 'tree' and lacks 'ad"),
        (lambda: MatrixModel(survival=U.rename({"adult": "tree"}), fertility=F), "only partly"),
        (lambda: MatrixModel(survival=U[1:], fertility=F), "lacks 'seedling'"),
        (lambda: PLANT.replace(harvest_selectivity=COUNTED[1:] / 9), "lacks 'adult'"),
        (lambda: numbers(start=COUNTED.rename({"adult": "juvenile"})), "repeats 'juvenile'"),
        (lambda: Cohorts(number=COUNTED, length=COUNTED.rename({"adult": "x"})), "length has lab"),
    ],
)
def test_labels_that_partly_agree_are_refused(make, message):
    with pytest.raises(ParameterError, match=message):
        make()


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (PLANT, pd.Series([1, 3, 10], list("cba")), "the model's labels are 'seedling'"),
        (PLANT.replace(stages=()), COUNTED[NAMES], "the model has no labels"),
        (PLANT.replace(stages=()), pd.Series([1, 3, 10], [2, 0, 1], name="n"), "row numbers"),
        (PLANT.replace(stages=[1, 2, 3]), pd.Series([1, 3, 10], [3, 4, 5]), "row numbers"),
    ],
)
def test_other_labels_go_by_position_with_a_warning(model, start, message):
    with pytest.warns(CohortsWarning, match=message):
        np.testing.assert_allclose(numbers(model, start), A @ [1, 3, 10])


def test_a_matrix_whose_stages_share_a_name_goes_by_position():
    twice = ["young", "young", "adult"]
    with pytest.warns(CohortsWarning, match="order given"):
        model = MatrixModel(survival=pd.DataFrame(U.values, twice, twice), fertility=F.values)
    assert model == PLANT.replace(stages=())


def test_a_matrix_that_is_labelled_on_one_side_is_reordered_on_both():
    with pytest.warns(CohortsWarning, match="one side only"):
        assert PLANT.replace(survival=U.iloc[::-1, ::-1].reset_index(drop=True)) == PLANT


@pytest.mark.parametrize("stages", [NAMES[::-1], set("abc")])
def test_stages_that_would_rename_the_wrong_rows_are_warned_of(stages):
    with pytest.warns(CohortsWarning, match="order"):
        PLANT.replace(stages=stages)


def test_a_state_keeps_its_labels():
    state = pickle.loads(pickle.dumps(State(number=COUNTED)))
    assert eval(repr(state)) == state != State(number=COUNTED.values)
    run = cohorts.simulate(PLANT, 0, initial=state.replace(number=2 * state.number))
    assert run.number[0].values.tolist() == [2, 6, 20]


def test_an_event_and_an_earlier_result_are_aligned():
    class Replanted(MatrixModel):
        def event(self, state, year):
            return state.replace(number=COUNTED)

    assert numbers(Replanted(survival=U, fertility=F)).tolist() == [1, 3, 10]
    earlier = cohorts.simulate(PLANT, 0, initial=State(number=[1, 3, 10]))
    unnamed = earlier.assign_coords(stage=range(3))
    for start in (earlier.sortby("stage"), unnamed):
        run = cohorts.simulate(PLANT, 1, initial=start)
        np.testing.assert_allclose(run.number[-1], A @ [1, 3, 10])


STACK = xr.concat([array(k * F) for k in (1, 2, 3)], "year").sortby("origin")


@given(st.permutations(STACK.dims), st.booleans())
def test_forced_matrices_may_have_their_dimensions_in_any_order(dims, renamed):
    stack = STACK.assign_coords(year=[2001, 2002, 2003]).isel(year=[2, 0, 1]).transpose(*dims)
    stack = stack.rename(year="census") if renamed else stack
    expected = np.linalg.multi_dot([(U + k * F).values for k in (3, 2, 1)]) @ [1, 3, 10]
    np.testing.assert_allclose(numbers(years=3, forcing={"fertility": stack}), expected)


@pytest.mark.parametrize("stack", [[k * F.sort_index() for k in (1, 2, 3)], STACK.T])
def test_several_matrices_are_aligned_in_forcing_and_in_a_sweep(stack):
    years = [(U + k * F).values for k in (1, 2, 3)]
    found = numbers(years=3, forcing={"fertility": stack})
    np.testing.assert_allclose(found, np.linalg.multi_dot(years[::-1]) @ [1, 3, 10])
    grid = cohorts.sweep(PLANT, {"fertility": stack}, 1, initial=State(number=COUNTED))
    np.testing.assert_allclose(grid.number.sel(time=1), np.dot(years, [1, 3, 10]))


def test_a_table_is_not_swept_by_its_headings():
    with pytest.raises(ParameterError, match="not a table"):
        cohorts.sweep(PLANT, {"harvest_rate": pd.DataFrame([0.1, 0.2])}, 1)


def test_the_columns_of_cohorts_are_aligned_with_each_other():
    length = pd.Series({"seedling": 2, "adult": 40, "juvenile": 9})
    expected = Cohorts(number=[10, 3, 1], length=[40, 9, 2])
    assert Cohorts(number=COUNTED, length=length) == expected
    assert Cohorts(number=COUNTED, length=0).replace(length=length) == expected
    table = pd.DataFrame({"number": [10, 3, 1], "length": [40, 9, 2]})
    assert Cohorts(**table[::-1]) == Cohorts(number=[1, 3, 10], length=[2, 9, 40])
    with pytest.warns(CohortsWarning, match="same row numbers"):
        assert Cohorts(number=table.number, length=table.length.sort_values()) == expected


def test_a_web_takes_its_nodes_and_stages_by_label():
    web = FoodWeb(n_species=10, connectance=0.2, n_fish=1, n_stages=3, harvest_rate=0.1)
    start = cohorts.simulate(web, 0).biomass[0]
    run = cohorts.simulate(web, 0, initial=State(biomass=start.to_series()[::-1]))
    xr.testing.assert_equal(run.biomass[0], start)
    transfer = np.arange(9).reshape(3, 3) / 20
    changed = web.replace(
        stage_transfer=pd.DataFrame(transfer).iloc[[2, 0, 1], [1, 2, 0]],
        harvest_selectivity=pd.Series({2: 1, 1: 0.5}),
    )
    assert changed == web.replace(stage_transfer=transfer, harvest_selectivity=[0.5, 1])


def test_eggs_and_hatching_go_by_their_dates():
    game = Phenology(steps_per_year=52)
    eggs = pd.Series(np.arange(len(game.laying_dates)), game.laying_dates)
    rounded = eggs.rename(lambda date: round(date, 3))
    for schedule in (rounded[::-1], eggs.rename_axis("laying_date")[::-1].to_xarray()):
        np.testing.assert_array_equal(game.season(schedule).eggs, eggs)
    curve = pd.DataFrame({"success": [0.1, 0.5], "Hatching date": [0.2, 0.3]})
    for points in (curve, curve.set_index("Hatching date").success[::-1]):
        assert Phenology(hatching_curve=points).hatching_curve == ((0.2, 0.1), (0.3, 0.5))


def test_a_users_own_vector_is_aligned_with_the_species():
    class Pair(Bertalanffy):
        species = ("roach", "perch")
        risks: tuple[float, ...] = cohorts.parameter((0, 0))

    assert Pair(risks=pd.Series({"perch": 2, "roach": 1})).risks == (1, 2)


@pytest.mark.parametrize(
    "rows", [[3, 2, 1, 0], [5, 6, 7, 8], [1, 2, 3, 4], [0, 2, 4, 6], [0, 1, 0, 1]]
)
@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_left_over_row_numbers_are_not_years(rows, kind):
    column = pd.DataFrame({"rate": [0.1, 0.2, 0.3, 0.4]}, rows).rate
    with pytest.warns(CohortsWarning, match="breeding .* left-over row numbers"):
        run = cohorts.simulate(Memoryless(), 4, forcing={"breeding": kind(column)})
    assert run.breeding.values[:4].tolist() == [0.1, 0.2, 0.3, 0.4]


def test_a_series_that_was_labelled_with_times_still_goes_by_them():
    def forced(series):
        return cohorts.simulate(Memoryless(), 2, forcing={"breeding": series}).breeding[:2]

    series = pd.Series({1: 0.2, 0: 0.1})
    with pytest.warns(CohortsWarning, match="taken as times"):
        np.testing.assert_array_equal(forced(series), [0.1, 0.2])
    beside = xr.DataArray([0.2, 0.1], {"year": ("sample", [2002, 2001])}, "sample")
    for clear in (series.rename("rate").rename_axis("time"), beside):
        np.testing.assert_array_equal(forced(clear), [0.1, 0.2])
