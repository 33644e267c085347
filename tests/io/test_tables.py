import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.core.parameters import Range
from cohorts.io.tables import cells
from cohorts.io.tables.reader import read_table

CLEAN = "name,body_mass\nalgae,0.5\nMört,1250\nperch,\n"
EXPECTED = ["algae", "Mört", "perch"], [0.5, 1250, np.nan]


def read(source, **options):
    table = read_table(source, "nodes", ["name"], ["body_mass"], **options)
    found = table.texts("name"), table.numbers("body_mass", Range(above=0), blanks=True)
    table.warn_of_unread()
    return found


@pytest.fixture
def workbook(tmp_path):
    def write(merge=None, **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return write


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.replace("ö", "o\u0308"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("0.5", '"0,5"'),
        CLEAN.replace("name,body_mass", " NAME ,Body Mass"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "The name and body_mass of each node\n\n" + CLEAN,
        '"","name","body.mass"\n"1","algae",0.5\n"2","Mört",1250\n"3","perch",NA\n',  # write.csv
        '"name" "body_mass"\n"1" "algae" 0.5\n"2" "Mört" 1.25e3\n"3" "perch" NA\n',  # write.table
        '"name","body_mass"\n"3","algae",0.5\n"7","Mört",1250\n"8","perch",\n',  # of a subset
        "name\tbody_mass\n1\talgae\t0.5\n2\tMört\t1250\n3\tperch\tNA\n",
        "...1,name,body_mass\n1,algae,0.5\n2,Mört,1250\n3,perch,NA\n",  # after readr
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(file, contents):
    np.testing.assert_equal(read(file(contents)), EXPECTED)


def test_a_workbook_is_searched_for_the_sheet_with_the_table(workbook):
    rows = [["My lake"], [], ["Name", "body_mass"], ["algae", 0.5], ["Mört", "1250"], ["perch"]]
    np.testing.assert_equal(read(workbook(links=[["consumer"], ["a"]], nodes=rows)), EXPECTED)
    with pytest.raises(cohorts.FileError, match=r"Both .*'old'.* and .*'new'"):
        read(workbook(old=rows, new=rows))


def test_merged_cells_fill_their_rows_and_formulas_need_results(workbook):
    rows = [["name", "body_mass"], ["a", 2], ["b"]]
    assert list(read(workbook(merge="B2:B3", nodes=rows))[1]) == [2, 2]
    with pytest.raises(cohorts.FileError, match="row 4, column B: the formula has no stored"):
        read(workbook(nodes=[*rows, ["c", "=B2*2"]]))


def test_a_dataframe_with_other_headings_and_names_in_its_index():
    frame = pd.DataFrame({"node": EXPECTED[0], "kg": EXPECTED[1]}).set_index("node")
    np.testing.assert_equal(read(frame, rename={"node": "name", "kg": "body_mass"}), EXPECTED)
    with pytest.raises(cohorts.FileError, match="row algae, column 'kg': it must be > 0"):
        read(-frame, rename={"node": "name", "kg": "body_mass"})


@pytest.mark.parametrize(
    ("contents", "warning"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252.*row 3.*Mört"),
        (CLEAN.replace("\n", ",note\n").replace("mass,note", "mass,remark"), "not used: 'remark'"),
        ("pike,3\n" + CLEAN, "row 1 is above the header"),
    ],
)
def test_a_guess_or_an_omission_is_warned_of(file, contents, warning):
    with pytest.warns(cohorts.CohortsWarning, match=warning):
        np.testing.assert_equal(read(file(contents)), EXPECTED)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "is empty"),
        ("name,body_mass\n", "no rows"),
        ("node,kg\na,1\n", "no column 'name'.*'node', 'kg'"),
        ("name,Name\na,b\n", "columns 1 and 2 both"),
        ("name,body_mass\n\nNA,1\n", "row 3, column 'name': the value is missing"),
        ("name,body_mass\na,3 g\n", "row 2, column 'body_mass': '3 g' is not a number"),
        ("name,body_mass\na,1_0\n", "not a number"),
        ("name,body_mass\na,1e999\n", "must be finite"),
        ("name,body_mass\na,0,5\n", "row 2: the header has 2 columns and this row has 3"),
        ("name,body_mass\n1,10,5\n2,11,5\n", "row 2: the header has 2"),  # not R's row numbers
        ("name;body_mass\n7;10;5\n9;11;5\n", "row 2: the header has 2"),  # nor are these
        ("name,body_mass\na,1\nb,2\nTotal,3\n", "row 4: 'Total' seems to sum up"),
        ("name,body_mass\na,1\nfrom my notes\n", "row 3: the header has 2 columns"),
        ('name,body_mass\na,"1,250"\n', "could be 1250 or 1.2500"),
        ("name;body_mass\na;0,5\nb;1.250\n", "row 3.*could be 1250"),
        ('name\n"a\nb\nc\n', "row 2: a quote"),
        ("name\na\nname\nb\n", "row 3: the header is repeated"),
        (CLEAN.encode() + "Mört,1\n".encode("cp1252"), "row 5.*mixed encoding"),
        (CLEAN.encode("cp1252") + "Gös,1\n".encode(), "row 3.*mixed encoding"),
        (b"\x89HDF\r\n\x1a\n\0\0", "no table"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old or locked Excel"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(file, contents, message):
    with pytest.raises(cohorts.FileError, match=message):
        read(file(contents))


def test_other_numbers_settle_what_a_mark_before_three_digits_means(file):
    assert read(file("name;body_mass\na;0.5\nb;1.250\n"))[1][1] == 1.25
    assert read(file("name\tbody_mass\na\t0,5\nb\t1,250\n"))[1][1] == 1.25


def test_a_table_of_unknown_columns_begins_at_its_widest_row(file):
    table = read_table(file("Weather at the lake\nyear;T\n1990;3,5\n"), "series")
    assert (table.columns, list(table.numbers("T"))) == (["year", "T"], [3.5])


def test_case_tells_names_apart_only_where_it_must(file):
    table = read_table(file("k,K,R,x\n1,2,3,4\n"), "sets", optional=["K", "k", "r", "x"])
    assert {name: table.numbers(name) for name in table.columns} == {"k": 1, "K": 2, "r": 3, "x": 4}
    assert read_table(file("X,r\n1,2\n"), "sets", optional=["r"]).columns == ["r"]


def test_a_coloured_cell_far_away_is_harmless_and_a_vast_merged_one_is_refused(workbook, tmp_path):
    book = openpyxl.load_workbook(path := workbook(nodes=[["name"], ["a"]]))
    book["nodes"]["XFD1048576"].style = "Good"
    book.save(path)
    assert read(path)[0] == ["a"]
    book["nodes"].merged_cells.add("B1:XFD1048575")  # without making its cells
    book.save(path)
    with pytest.raises(cohorts.FileError, match="merged or linked cells"):
        read(path)


def test_too_many_cells_are_refused(file, workbook, monkeypatch):
    monkeypatch.setattr(cells, "_MOST_CELLS", 7)
    for path in (file(CLEAN), workbook(nodes=[["name", "body_mass"], *[["a", 1]] * 3])):
        with pytest.raises(cohorts.FileError, match="more than the 7 cells"):
            read(path)


def test_too_large_a_file_is_refused_also_when_packed(file, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2000)
    for path in (file("name\n" + "a\n" * 1000), tmp_path / "a.xlsx"):
        with pytest.raises(cohorts.FileError, match="holds more than"):
            read(path)


@given(
    rows=st.lists(
        st.tuples(st.from_regex(r'x[a-z,;"|é]{0,5}', fullmatch=True), st.floats(1e-30, 1e30)),
        min_size=1,
    ),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    index=st.booleans(),
)
def test_what_pandas_writes_comes_back_exactly(tmp_path_factory, rows, dialect, index):
    path = tmp_path_factory.mktemp("tables") / "table.txt"
    frame = pd.DataFrame(rows, columns=["name", "body_mass"])
    frame.to_csv(path, sep=dialect[0], decimal=dialect[1], index=index)
    assert list(zip(*read(path), strict=True)) == rows


def test_a_windows_path_whose_backslashes_became_escapes_is_explained():
    with pytest.raises(cohorts.FileError, match=r"C:\\\\lake\\nodes\\table\.csv.*write / for each"):
        read("C:\\lake\nodes\table.csv")


def test_a_workbook_that_excel_has_locked_is_explained(file, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    path = file(CLEAN)
    with monkeypatch.context() as patch:
        patch.setattr(type(path), "open", locked)
        with pytest.raises(cohorts.FileError, match=r"Permission denied\. If it is open in Excel"):
            read(path)
