import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from tests.examples import Soay, killer_whale

FORMATS = Path(__file__).parents[1] / "data" / "formats"
SINGLE_ROWS = "1_demography.nc", "1_ltre.nc"
STORED = sorted(set(FORMATS.iterdir()) - {FORMATS / x for x in SINGLE_ROWS})
DOUBLING = cohorts.MatrixModel(survival=[[0.5]], fertility=[[1.5]])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tidy") / "run.csv"


@pytest.fixture(scope="module")
def saved(path):
    def read_back(result):
        cohorts.save(result, path)
        exactly = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
        return pd.read_csv(path, **exactly)

    return read_back


def result_of(variables, coords=None):
    return xr.Dataset(variables, coords, {"cohorts_format": 1})


def test_the_file_to_the_letter(path):
    cohorts.save(cohorts.simulate(DOUBLING, 1)[["abundance", "births"]], path)
    assert path.read_bytes() == (
        b"time,abundance,births,status\r\n"
        b"0.0,1000.0,1500.0,complete\r\n1.0,2000.0,3000.0,complete\r\n"
    )
    with pytest.raises(cohorts.FileError, match=r"not a whole result.*save it as \.nc"):
        cohorts.load(path)


@pytest.mark.parametrize("file", STORED, ids=lambda file: file.name)
def test_every_family_gives_its_summaries_in_full(saved, file):
    result = cohorts.load(file)
    table = saved(result)
    dims = [name for name in table if name in result.dims]
    own = {"1_phenology": ["laying_date"], "1_species_forced": ["species", "time"]}
    own |= {"1_continuation": ["point"], "1_evolution": ["strategy"], "1_fit": ["parameter"]}
    own |= {"1_life_table": ["age"], "1_reference_points": ["harvest_mortality"]}
    own |= {"1_invasion_fitness": ["eggs"], "1_replicates": ["replicate", "time"]}
    own |= {"1_fit_process_error": ["parameter"]}
    assert dims == [*result.attrs.get("swept", "").split(), *own.get(file.stem, ["time"])]
    back = table.set_index(dims).to_xarray()
    for name, values in result.items():
        assert (name in table) == ({*values.dims} <= {*dims})
        if name in table and values.dtype.kind == "f":
            expected = values.reset_coords(drop=True).broadcast_like(back[name])
            xr.testing.assert_equal(back[name], expected)


def test_a_sweep_of_a_table_has_its_parameters_and_its_failures(saved):
    sets = pd.DataFrame({"survival": [[[0.5]], [[0.5, 0], [0, 0]]]})
    with pytest.warns(cohorts.CohortsWarning, match="1 of 2 points failed"):
        table = saved(cohorts.sweep(DOUBLING, sets, 1, workers=1))
    assert list(table)[:3] == ["point", "time", "survival"]
    np.testing.assert_equal(table.abundance.values, [1000, 2000, np.nan, np.nan])
    assert list(table.failure.notna()) == [False, False, True, True]


def test_a_comparison_has_a_row_for_each_model_and_time(saved):
    runs = {"a": cohorts.simulate(DOUBLING, 1), "b": cohorts.simulate(DOUBLING, 2)}
    table = saved(cohorts.compare(runs))
    assert list(table.model) == [*"aaabbb"]
    np.testing.assert_equal(table.abundance.values, [1000, 2000, np.nan, 1000, 2000, 4000])


def test_demography_is_one_row_and_a_selection_has_rows_of_its_own(saved):
    life = cohorts.demography(killer_whale())
    assert list(saved(life).population_growth_rate.round(4)) == [1.0254]
    table = saved(life[["stable_distribution"]])
    assert list(table.stage) == ["yearling", "juvenile", "mature", "post-reproductive"]
    assert list(saved(cohorts.simulate(Soay(), 0)[["number"]]))[:3] == [
        "time",
        "size_class",
        "log_mass",
    ]


def test_empty_slots_get_no_rows_and_what_fits_no_table_is_refused(saved, giants):
    assert len(saved(giants[["number", "length"]])) == giants.number.count()
    with pytest.raises(cohorts.ParameterError, match="do not fit one table"):
        saved(giants[["mortality", "diet"]])
    with pytest.raises(cohorts.ParameterError, match=r"Cannot write \.xlsx"):
        cohorts.save(giants, "run.xlsx")


def test_species_get_rows_and_share_their_environment(saved):
    variables = {
        "abundance": (("time", "species"), [[1, 2], [3, 4]]),
        "ice": ("time", [True, False]),
    }
    table = saved(result_of(variables, {"time": [0, 1], "species": ["Mört", "pike"]}))
    assert table.to_dict("list") == {
        "species": ["Mört", "Mört", "pike", "pike"],
        "time": [0, 1, 0, 1],
        "abundance": [1, 3, 2, 4],
        "ice": [True, False, True, False],
    }


@given(st.lists(st.floats(), min_size=1))
def test_any_number_comes_back_to_the_last_bit(path, values):
    cohorts.save(result_of({"x": ("time", values)}), path)
    rows = csv.DictReader(path.read_text().splitlines())
    np.testing.assert_equal([float(row["x"] or "nan") for row in rows], values)


@given(st.text('=+-@ \t\n;,"aö', min_size=1))
def test_no_name_becomes_a_formula(path, name):
    cohorts.save(result_of({name: ("model", [1])}, {"model": [name]}), path)
    for separator in ";\t,":
        with path.open(newline="", encoding="utf-8-sig") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)
    assert [cell.replace("'", "") for cell in cells] == ["model", name, name, "1"]
