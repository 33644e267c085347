"""`read_series`. Most tables hold a straight line in time, whose value at any label is known."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import CohortsWarning, FileError, read_series
from tests.examples import Warmed

SUMMER = ("05-01", "07-30")
DAYS = pd.date_range("1999-01-01", "2001-12-31")


def since(moments):
    return np.asarray((pd.DatetimeIndex(moments) - DAYS[0]) / pd.Timedelta(days=1)) + 0.25


def lake(moments=DAYS):
    return pd.DataFrame({"date": moments, "warmth": since(moments)})


def line_at(labels, start="05-01", end="07-30"):
    years = np.floor(labels).astype(int)
    first = since([f"{year}-{start}" for year in years])
    last = since([f"{year + (end <= start)}-{end}" for year in years])
    return first + (labels - years) * (last - first)


@pytest.fixture
def read(file):
    def read(text, *column, **options):
        text = text if isinstance(text, str) else text.to_csv(index=False)
        return read_series(file(text), *column, **options)

    return read


def test_days_are_cut_to_the_season(read):
    table = lake().rename(columns={"warmth": "wtr_15"}).assign(**{"wtr_1.5": 3})
    water = read(table, "wtr_15", season=SUMMER)
    fractions = np.append(np.arange(90) / 90, 1 - 1e-7)
    labels = np.add.outer([1999, 2000, 2001], fractions).ravel()
    assert (water.name, water.index.name) == ("wtr_15", "time")
    np.testing.assert_allclose(water.index, labels, rtol=0, atol=1e-12)
    np.testing.assert_allclose(water, line_at(labels), rtol=0, atol=1e-4)


@given(st.lists(st.dates(date(2001, 1, 1), date(2001, 12, 31)), min_size=2, max_size=2))
def test_any_season_follows_the_calendar_through_a_leap_year(ends):
    season = tuple(f"{day:%m-%d}" for day in ends)
    table = lake(pd.date_range("1998-12-20 05:00", "2002-01-09", freq="173h"))
    water = read_series(table, season=season)
    assert water.index.is_monotonic_increasing
    assert water.index.is_unique
    assert {1999, 2000, 2000 + 1 - 1e-7} <= set(water.index)
    np.testing.assert_allclose(water, line_at(water.index.to_numpy(), *season), rtol=0, atol=1e-4)
    means = read_series(table, season=season, yearly=True)
    np.testing.assert_allclose(means, line_at(means.index.to_numpy() + 0.5, *season))


def test_without_a_season_whole_calendar_years_are_kept():
    water = read_series(lake()[40:].set_index("date").warmth.rename_axis(None))
    assert len(water) == 366 + 365 + 1
    assert water.loc[2000.5] == since(["2000-07-02"])[0]
    assert water.iloc[-1] == water.iloc[-2]  # the last day's value lasts to its end
    with pytest.raises(FileError, match="from 1999-01-01 to 1999-10-27, which covers no whole"):
        read_series(lake()[:300])


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y"),
        *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d-%b-%y", "%d%b%Y", "%a, %B %d, %Y"),
    ],
)
def test_dates_as_they_are_written(read, form):
    table = lake(DAYS[100:230])
    water = read(table.assign(date=table.date.dt.strftime(form))[::-1], season=SUMMER)
    np.testing.assert_array_equal(water, since(DAYS[120:211]))


@pytest.mark.parametrize(
    "parts",
    [
        {"Date": "%d/%m/%Y", "Time": "%I:%M %p"},
        {"Logged (GMT+1)": "%Y-%m-%d %H:%M"},
        {"Year": "%Y", "Month": "%b", "Day": "%d", "Hour": "%H"},
        {"year": "%Y", "doy": "%j", "hour": "%H"},
    ],
)
def test_times_of_day_count(read, parts):
    moments = pd.date_range("1999-04-29 03:00", "1999-08-02", freq="11h")
    table = pd.DataFrame({name: moments.strftime(form) for name, form in parts.items()})
    water = read(table.assign(warmth=since(moments)), "warmth", season=SUMMER)
    assert len(water) == 2 + ((moments > "1999-05-01") & (moments < "1999-07-30")).sum()
    np.testing.assert_allclose(water, line_at(water.index.to_numpy()), rtol=0, atol=1e-4)


def test_a_change_of_clocks_leaves_no_mark_if_the_offsets_are_given(read):
    moments = pd.date_range("1999-03-01", "1999-04-10", freq="5h")
    local = moments.tz_localize("Etc/GMT-1").tz_convert("Europe/Oslo")
    water = read(lake(moments).assign(date=local), season=("03-10", "04-05"))
    np.testing.assert_allclose(water, line_at(water.index.to_numpy(), "03-10", "04-05"), atol=1e-4)


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%m/%Y", "%Y%m", None])
def test_a_month_stands_at_its_middle(read, form):
    months = pd.period_range("1999-01", "2000-12", freq="M")
    middles = since(months.to_timestamp()) + months.days_in_month.to_numpy() / 2
    dates = (
        {"month": months.strftime(form)} if form else {"year": months.year, "month": months.month}
    )
    table = pd.DataFrame(dates).assign(warmth=middles)
    water = read(table, season=SUMMER)
    np.testing.assert_allclose(water.iloc[:5], np.array([0, 15.5, 46, 76.5, 90]) + 120.25)
    assert list(read(table, yearly=True).index) == [1999, 2000]


def test_a_months_value_covers_the_whole_month(read):
    assert list(read("month,t\n1999-05,8\n1999-06,12\n", season=("05-01", "05-08"))) == [8, 8]


def test_a_loggers_rows_of_units_are_passed_over(read):
    head = "TOA5,lake\nTIMESTAMP,RECORD,T\nTS,RN,Deg C\n,,Avg\n"
    rows = "1999-05-01 00:00,1,4\n1999-05-02 00:00,2,NAN\n1999-05-03 00:00,3,6\n"
    assert list(read(head + rows, "T", season=("05-01", "05-02"))) == [4, 5]


def test_months_that_became_dates_are_warned_of():
    with pytest.warns(CohortsWarning, match="If they are monthly means"):
        read_series(lake(pd.date_range("1999-01", "2000-01", freq="MS")), season=SUMMER)


def test_a_yearly_table_and_yearly_means_force_a_run(read):
    table = "Year,notes,degree days,n\n1945,,296,2\n1944,cold,232,1\n1946,,NA,\n"
    assert read(table, "Degree Days").to_dict() == {1944: 232, 1945: 296}
    assert read("winter,ice\n1944,3\n", date="winter").to_dict() == {1944: 3}
    means = read(lake(), season=SUMMER, yearly=True)
    run = cohorts.simulate(Warmed(), 3, forcing={"warmth": means})
    np.testing.assert_allclose(run.warmth[:3], since(["1999-06-15", "2000-06-15", "2001-06-15"]))
    assert run.calendar_year[0] == 1999


def test_a_yearly_table_may_have_dates_too(read):
    table = "year,date,doy\n2001,2001-04-20,110\n2002,2002-04-22,112\n2003,2003-04-01,91\n"
    expected = {2001: 110, 2002: 112, 2003: 91}
    assert read(table, "doy").to_dict() == expected
    assert read(table, "doy", date="date", yearly=True).to_dict() == expected
    assert read_series(pd.Series(expected)).to_dict() == expected
    with pytest.raises(FileError, match="no column of dates"):  # these are fractions of a season
        read_series(read(lake(), season=SUMMER), season=SUMMER)


def test_rows_are_picked_by_a_column(read):
    north = lake().assign(basin="north", depth=0.5)
    table = pd.concat(
        [north.assign(basin="south", warmth=0), north, north.assign(depth=5, warmth=1)]
    )
    water = read(table, where={"Basin": "north", "depth": "0.50"})
    pd.testing.assert_series_equal(water, read(lake()))
    with pytest.raises(FileError, match=r"row 1098: .* also in row 2.*where={'basin': 'south'}"):
        read(table, "warmth")
    with pytest.raises(FileError, match="Did you mean 'north'"):
        read(table, where={"basin": "North"})
    with pytest.warns(CohortsWarning, match="begin again for another 'basin'"):
        read(pd.concat([north[::2], north[1::2].assign(basin="south")]), "warmth")


def test_no_line_is_drawn_across_a_winter_without_data():
    table = lake(DAYS[DAYS.month.isin([5, 6, 7])]).query("date < '2000' or date > '2000-05-04'")
    water = read_series(table, season=SUMMER)
    assert water.loc[2000] == since(["2000-05-05"])[0]


def test_a_gap_is_bridged_only_up_to_the_limit(read):
    table = lake().query("date <= '2000-05-10' or date >= '2000-06-20'")
    with pytest.raises(FileError, match=r"row 497.* 41 days from 2000-05-10 to .*, in row 498"):
        read(table, season=SUMMER)
    assert read(table, season=SUMMER, longest_gap=41, yearly=True)[2000] == pytest.approx(531.25)
    assert len(read(table, season=("08-01", "09-01"), yearly=True)) == 3
    with pytest.raises(FileError, match="41 days"):  # a short season that lies wholly in it
        read(table, season=("05-20", "05-25"))
    with pytest.raises(FileError, match="40 days"):  # across New Year
        read(lake().query("date <= '1999-12-12' or date >= '2000-01-21'"))


def test_day_and_month_are_never_guessed_at(read):
    text = "date,t\n01/01/1999,1\n02/01/1999,2\n03/01/1999,4\n"
    with pytest.raises(FileError, match="row 3, column 'date': day and month could be swapped"):
        read(text)
    assert list(read(text, season=("01-01", "01-03"), day_first=True)) == [1, 2, 4]
    assert list(read(text, season=("01-01", "03-01"), day_first=False)) == [1, 2, 4]
    with pytest.raises(FileError, match=r"row 6.*with the day first, as it is in row 5"):
        read(text + "13/01/1999,1\n01/14/1999,1\n")


def test_a_code_for_a_missing_value_is_warned_of(read):
    with pytest.warns(CohortsWarning, match="row 3, column 't': it is -99"):
        read("year,t\n1990,3\n1991,-99\n1992,4\n")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,t\n1999-02-28,1\n1999-02-29,1\n", {}, "row 3.*'1999-02-29' is not a date"),
        ("date,t\n1999-02-28,1\n1999-03,1\n", {}, "row 3.*not a date like"),
        ("date,t\n1999-02-28,1\n,1\n", {}, "row 3.*missing"),
        ("time,t\n36219,1\n", {"column": "t"}, "no column of dates"),
        ("date,t\n362190,1\n", {"date": "date"}, "row 2.*not a date"),
        ("season,t\n2000-01,3\n2001-02,9\n", {}, "'2000-01' could be a month.*date='season'"),
        ("year,doy,t\n1999,366,1\n", {}, "row 2: the year 1999 has no doy 366"),
        ("year,month,t\n1999,13,1\n", {}, "row 2: the year 1999 has no month 13"),
        ("set,lifted,t\n1999-02-01,1999-02-02,1\n", {}, "Say which to use with date="),
        ("year,a,b\n1999,1,2\n", {}, "2 columns of numbers"),
        ("year,wtr_1.5\n1999,1\n", {"column": "wtr_15"}, "no column 'wtr_15'"),
        ("year,t\n1999,1\n", {"season": ("30-07", "01-09")}, "month-day"),
        ("year,t\n1999,1\n", {"season": "05-01"}, "month-day"),
        ("year,t\n1999,1\n", {"longest_gap": 0}, "longest_gap must be > 0"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, text, options, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        read(text, **options)
