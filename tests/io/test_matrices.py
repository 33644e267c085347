import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cohorts
from cohorts import CohortsWarning, FileError, MatrixModel, read_matrices
from tests.data_files import data_file

A = [[0, 2], [0.5, 0.25]]
PARTS = "matrix,to,young,old\nU,young,0,0\nU,old,0.5,0.25\nF,young,0,2\nF,old,0,0\n"


@pytest.fixture
def read(file):
    return lambda text, **options: read_matrices(file(text), **options)


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        (",young,old\nyoung,0,2\nold,0.5,0.25\n", ["young", "old"]),
        ("Table 2, of our plant\n\nstage;young;old\nold;0,5;0,25\nyoung;–;2\n", ["young", "old"]),
        ("from,young,old\nyoung,0,0.5\nold,2,0.25\n", ["young", "old"]),
        ('"young.one" "old"\n"young one" 0 2\n"old" 0.5 0.25\n', ["young one", "old"]),
        ('"","X0","X1"\n"0",0,2\n"1",0.5,0.25\n', [0, 1]),
        ('"","V1","V2"\n"1",0,2\n"2",0.5,0.25\n', [1, 2]),
        (";1;2\n1;0;2\n2;0,5;0,25\n", [1, 2]),
        ("a11,a21,a12,a22\n0,0.5,2,0.25\n", [1, 2]),
        ('"A[1,1]","A[1,2]","A[2,1]","A[2,2]"\n0,2,0.5,0.25\n', [1, 2]),
        ("matA\n[0 2 0.5 0.25]\n", [1, 2]),
    ],
)
def test_one_matrix_in_any_form(read, text, stages):
    matrix = read(text)
    assert matrix.dims == ("destination", "origin")
    assert list(matrix.origin) == list(matrix.destination) == stages
    np.testing.assert_array_equal(matrix, A)


@pytest.mark.parametrize(
    "text",
    [
        PARTS,
        PARTS.replace("\nU,old", "\n,old").replace("\nF,old", "\n,old"),
        "U11,U12,U21,U22,F11,F12,F21,F22\n0,0,0.5,0.25,0,2,0,0\n",
        "U,F\n[0 0;0.5 0.25],[0 2;0 0]\n",
    ],
)
def test_slices_make_a_model_with_the_closed_forms_growth_rate(read, text):
    parts = read(text)
    model = MatrixModel(survival=parts.sel(matrix="U"), fertility=parts.sel(matrix="F"))
    assert model.stages == tuple(parts.origin.values)
    life = cohorts.demography(model)
    assert life.population_growth_rate == pytest.approx((0.25 + np.sqrt(0.25**2 + 4)) / 2)


@given(
    arrays(float, st.tuples(st.just(2), st.integers(1, 3), st.integers(2, 11)), fill=st.just(0.5),
           elements=st.sampled_from([0.0, 1.0, 2.0, 0.125])),
    st.booleans(),
)  # fmt: skip
def test_stacked_and_flattened_tables_give_their_matrices_back(rows, ages):
    sites, years, n = ["north", "south"], list(range(1990, 1990 + rows.shape[1])), rows.shape[2]
    values = rows[..., None] * np.arange(n)
    stages = list(range(n)) if ages else [f"s{k}" for k in range(n)]
    index = pd.MultiIndex.from_product([sites, years, stages], names=["site", "year", "to"])
    stacked = pd.DataFrame(values.reshape(-1, n), index, stages)
    entries = [f"a_{i + 1}_{j + 1}" for i in range(n) for j in range(n)]
    flat = pd.DataFrame(values.reshape(-1, n * n), index.droplevel("to").unique(), entries)
    for table in (stacked, stacked.reset_index(), flat, flat.reset_index()):
        found = read_matrices(table)
        assert found.dims == ("site", "year", "destination", "origin")
        np.testing.assert_array_equal(found.sel(site=sites, year=years), values)


def test_where_picks_among_matrices_of_several_sizes(read):
    text = "species,year,matA\nfir,1990,[0.9]\nfig,1990,[0 2 0.5 0.25]\nfig,1991,[0 1 1 0]\n"
    with pytest.raises(FileError, match=r"row 3.*another size"):
        read(text)
    np.testing.assert_array_equal(read(text, where={"species": "fig"}).sel(year=1990), A)


def test_a_matrix_that_the_table_lacks_makes_no_model(read):
    plots = read("site,year,a11\nnorth,1,0.5\nsouth,2,0.5\n")
    with pytest.raises(cohorts.ParameterError, match="finite"):
        MatrixModel(survival=plots.sel(site="north", year=2), fertility=[[1]])


def test_a_column_after_the_matrices_is_a_dimension_only_if_it_must_be(read):
    with pytest.warns(CohortsWarning, match="not used: 'note'"):
        np.testing.assert_array_equal(read(",a,b,note\na,0,2,guessed\nb,0.5,0.25,\n"), A)
    assert list(read("a11,site\n0.5,north\n0.7,south\n").site) == ["north", "south"]


def test_empty_entries_are_reported(read):
    with pytest.warns(CohortsWarning, match="taken as 0"):
        np.testing.assert_array_equal(read(",a,b\na,,2\nb,0.5,0.25\n"), A)
    with pytest.warns(CohortsWarning, match="row 2: .* missing entry"):
        assert np.isnan(read(",a,b\na,0,NA\nb,0.5,0.25\n")[0, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARTS.replace("F,old", "F,olds"), "row 5, column 'to': 'olds'.*mean 'old'"),
        (PARTS.replace("F,old,0,0\n", ""), "row 4: .* column 'old', but no such row"),
        (PARTS.replace("F,", "U,"), "row 4, column 'to': 'young' is also in row 2"),
        (PARTS.replace("0.5", "-0.5"), "row 3, column 'young': it must be >= 0"),
        ("year,a11,a12,a21\n1,0,2,0.5\n", "no column for row 2, column 2"),
        ("year,a11\n1,0.5\n1,0.6\n", "row 3: .* label is also in row 2"),
        (",".join(f"V{n + 1}" for n in range(16)) + "\n" + "1," * 15 + "1\n", "a11, a12"),
        ("V1,V2,V3,V4\n0,2,0.5,0.25\n", "a11, a12"),
        ("matA\n[0 2 0.5]\n", "row 2.*square"),
        ("0,2\n0.5,0.25\n", "no matrix"),
        ("0,0,2\n0.5,0,0\n0,0.5,0\n", "both stand for|no matrix"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["calathea_matrices", "hudsonia_matrices", "tortoise_matrix"])
def test_published_matrices_are_as_pandas_reads_them(name):
    matrices = read_matrices(data_file(f"fitting/{name}.csv"))
    for label, rows in pd.read_csv(data_file(f"fitting/{name}.csv")).groupby("matrix"):
        np.testing.assert_allclose(matrices.sel(matrix=label), rows.iloc[:, 2:], rtol=1e-15)
