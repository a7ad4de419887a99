"""Files as health agencies publish them: many series, weeks, dates along the header, lists of cases."""

import tracemalloc
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fraccomp import FraccompError, FraccompWarning
from fraccomp.tables import table
from fraccomp.tables.reading import Reading
from fraccomp.tables.series import read_series
from fraccomp.tables.weeks import Week


@pytest.fixture
def read(tmp_path):
    def run(content, name="cases", **reading):
        if isinstance(content, str | bytes):
            (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / "data.csv"
        series = read_series(content, [name], Reading(**reading))
        return series.times.tolist(), series.columns[name].tolist()

    return run


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


GROUPS = [(region, age) for region in ("North", "South") for age in ("young", "old")]
BY_TWO = lines(
    "t,region,age,deaths,cases",
    [(t, *group, t * at % 3, 10 * at + t) for t in range(1, 7) for at, group in enumerate(GROUPS)],
)
BY_CODE = lines("t,code,cases", [(t, code, code + t) for code in (1, 20) for t in range(1, 7)])


@pytest.mark.parametrize(
    ("content", "named", "where", "first"),
    [
        (BY_TWO, r"'region' \(North, South\) and 'age' \(young, old\),", {"region": "south ", "Age": "old"}, 31),
        (
            BY_TWO.replace("South,old", "South,old,").replace(",,", ","),
            "'region'.*'age'",
            {"region": "North", "age": ["old"]},
            11,
        ),
        (BY_CODE, r"'code' \(1, 20\)", {"code": 20}, 21),
        (BY_CODE.replace(",1,", ",01,"), "'code'", {"code": "1"}, 2),
        (
            pd.DataFrame({"t": [*range(1, 7)] * 2, "code": [1.0] * 6 + [2.0] * 6, "cases": range(12)}),
            "'code'",
            {"code": 2},
            6,
        ),
    ],
)
def test_several_series_are_named_until_one_is_chosen(read, content, named, where, first):
    with pytest.warns(FraccompWarning, match=f"{named}.*where"):
        read(content)
    assert read(content, where=where) == ([1, 2, 3, 4, 5, 6], [*range(first, first + 6)])


def test_a_choice_that_leaves_several_series_names_what_is_left(read):
    with pytest.warns(FraccompWarning, match=r"once for each 'age' \(young, old\), so"):
        read(BY_TWO, where={"region": "North"})


def test_series_are_joined_as_asked(read):
    assert read(BY_TWO, where={"region": "North"}, pool="sum")[1] == [10 + 2 * t for t in range(1, 7)]
    assert len(read(BY_TWO, pool="replicates")[0]) == 24
    with pytest.warns(FraccompWarning, match="fewer than 2 rows"):
        read(BY_CODE.rpartition("\n")[0], pool="sum")
    with pytest.warns(FraccompWarning, match="age = 'Total' seem to be totals"):
        read(BY_TWO.replace("old", "Total"), pool="sum")
    with pytest.warns(FraccompWarning, match="total of the others"):
        read(
            lines("t,age,cases", [(t, age, n * t) for t in (1, 2) for age, n in (("a", 1), ("b", 2), ("c", 3))]),
            pool="sum",
        )


def test_replicates_and_other_measurements_are_no_series(read):
    random = np.random.default_rng(0)
    rows = [(t, n, random.normal(), random.integers(50), 1) for t in range(1, 9) for n in (1, 2, 3)]
    assert len(read(lines("t,replicate,weight,deaths,cases", rows))[0]) == 24


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"region": "Nort"}, "no row with region = 'Nort'. Did you mean 'North'"),
        ({"region": ["North", "Suoth"]}, "Did you mean 'South'"),
        ({"region": "North", "age": "3"}, "age = '3' among those with region = North"),
        ({"regio": "North"}, "no column 'regio'"),
        ("region=North", "must be a dict"),
    ],
)
def test_a_choice_that_matches_nothing(read, where, message):
    with pytest.raises(FraccompError, match=message):
        read(BY_TWO, where=where)


def test_a_label_is_found_in_any_code_page_and_may_be_empty(read):
    content = "region,t,cases\nŁódź,1,5\n,1,6\nŁódź,2,7\n,2,8"
    assert read(content.encode("cp1250"), where={"region": "Łódź"})[1] == [5, 7]
    assert read(content, where={"region": ""})[1] == [6, 8]


def test_the_dates_are_found_behind_columns_of_labels(read):
    rows = [("Italy", "ITA", 59_000_000, "cases", n, f"2020-{52 + n}") for n in (0, 1)] + [
        ("Italy", "ITA", 59_000_000, "cases", 2, "2021-01")
    ]
    assert read(lines("country,code,population,indicator,cases,year_week", rows)) == ([0, 7, 14], [0, 1, 2])
    with pytest.raises(FraccompError, match=r"dates in the columns 'onset', 'report'.*--time"):
        read("state,onset,report,cases\nOhio,2020-03-01,2020-03-04,1\nOhio,2020-03-02,2020-03-04,2")


def test_a_number_that_holds_the_separator_is_refused_behind_a_label(read):
    with pytest.raises(FraccompError, match="line 5 has 4 cells"):
        read("region,t,cases\nNorth,1,5\nNorth,2,50\nNorth,3,500\nNorth,4,1,234")


def test_one_region_of_a_large_file_takes_little_memory(read, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 1_000)
    with (path := tmp_path / "large.csv").open("w") as file:
        file.write("t,region,note,cases\n")
        file.writelines(f"{t},R{region},{'x' * 2_000},{region + t}\n" for region in range(600) for t in range(50))
    tracemalloc.start()
    try:
        assert read(path, where={"region": "R599"})[1] == [*range(599, 649)]
        assert tracemalloc.get_traced_memory()[1] < 25e6 < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
    with pytest.raises(FraccompError, match=r"over 1,000 rows.*--where"):
        read(path)


SEASON = [date(2021, 10, 4) + timedelta(weeks=n) for n in range(22)]


@pytest.mark.parametrize(
    ("header", "style"),
    [
        *(("when", style) for style in ("%G%V", "%G-%V", "%G/%V", "%V/%G", "%G-W%V", "%GW%V", "%G w%V", "%G-W%V-1")),
        *(("when", style) for style in ("W%V %G", '"Week %V, %G"', "%G-KW%V", "SE %V/%G", "%G-S%V", "%G_%V")),
        ("epiweek", "%G%V"),
        ("year_week", "%G.%V"),
        ("Meldejahr,MW", "%G,%V"),
        ("year,week", "%G,%V"),
        ("week,year", "%V,%G"),
        ("REGION TYPE,YEAR,WEEK", "National,%G,%V"),
        ("Meldejahr,Meldewoche", "%G,%V"),
        ("day,month,year", "%d,%m,%Y"),
    ],
)
def test_weeks_across_new_year(read, header, style):
    content = lines(f"{header},cases", [(f"{day:{style}}", n) for n, day in enumerate(SEASON)][::-1])
    assert read(content) == ([7 * n for n in range(22)], [*range(22)])
    assert read(content, time_unit="weeks", origin="2021-W39")[0] == [*range(1, 23)]


def test_a_column_of_weeks_is_joined_with_its_years(read):
    content = lines("year,week,cases", [(f"{day:%G,%V}", n) for n, day in enumerate(SEASON)])
    for time in ("week", ["year", "week"], "year,week", "week,year"):
        assert read(content, time=time, time_unit="weeks")[0] == [*range(22)]
    with pytest.warns(FraccompWarning, match="t counts days"):
        read(content, time="week")
    alone = lines("week,cases", [(f"{day:%V}", 1) for day in SEASON])
    with pytest.raises(FraccompError, match=r"start again at New Year.*--year"):
        read(alone)
    assert read(alone, year=2021, time_unit="weeks")[0] == [*range(22)]


@pytest.mark.parametrize(
    ("header", "numbers", "days"),
    [
        ("week", [50, 51, 52, 1], [0, 7, 14, 21]),
        ("week", [52, 1, 2], [0, 7, 14]),
        ("KW", [50, 51, 2, 3], [0, 7, 28, 35]),
        ("month", [11, 12, 1, 2], [0, 30, 61, 92]),
    ],
)
def test_numbers_that_start_again_at_new_year_ask_for_the_year(read, header, numbers, days):
    for rows in (numbers, numbers[::-1]):
        with pytest.raises(FraccompError, match="start again at New Year"):
            read(lines(f"{header},cases", [(number, 1) for number in rows]))
    assert read(lines(f"{header},cases", [(number, 1) for number in numbers]), year=2021)[0] == days


def test_columns_that_make_a_date_or_do_not(read):
    assert read("Year,Month,cases\n2021,Dec,1\n2022,Jan,2\n2022,February,3")[0] == [0, 31, 62]
    for time in ("year,quarter", "year,day", "year,week,day"):
        with pytest.raises(FraccompError, match="make no date"):
            read("year,quarter,week,day,cases\n2021,1,1,1,5\n2021,2,14,20,6", time=time)
    with pytest.warns(FraccompWarning, match="years are taken for replicates"):
        read(lines("week,cases", [(number % 52 + 1, 1) for number in range(70)]))


def test_weeks_that_served_as_numbers_still_do(read):
    assert read("year,week,cases\n2021,3,1\n2021,4,2", time="week")[0] == [3, 4]
    assert read("year,week,cases\n2021,52,1\n2022,53,2", time="week")[0] == [52, 53]
    assert read("yw,cases\n202140,1\n202141,2", origin=202139)[0] == [1, 2]


def test_the_two_calendars():
    """Against Python's ISO weeks, and the first days that the CDC's calendars give."""
    for year in range(1995, 2035):
        assert Week(year, 30).start("iso") == datetime.fromisocalendar(year, 30, 1)
    assert [year for year in range(2000, 2030) if Week(year, 53).start("epi")] == [2003, 2008, 2014, 2020, 2025]
    assert Week(2020, 1).start("epi") == datetime(2019, 12, 29) and Week(2021, 1).start("epi") == datetime(2021, 1, 3)


def test_the_calendar_is_the_one_that_the_weeks_fit(read):
    assert read("w,cases\n2014-W52,1\n2014-W53,2\n2015-W01,3")[0] == [0, 7, 14]
    assert read("w,cases\n2014-W52,1\n2015-W01,3")[0] == [0, 7]
    assert read("w,cases\n2015-W52,1\n2015-W53,2\n2016-W01,3")[0] == [0, 7, 14]
    assert read("MMWR week,cases\n2015-W52,1\n2016-W01,3")[0] == [0, 7]
    with pytest.warns(FraccompWarning, match="weeks='epi'"):
        assert read("w,cases\n2015-W52,1\n2016-W01,3")[0] == [0, 7]
    assert read("w,cases\n2015-W52,1\n2016-W01,3", weeks="iso")[0] == [0, 14]
    with pytest.raises(FraccompError, match=r"line 3.*2021 has no week 53"):
        read("w,cases\n2021-W52,1\n2021-W53,2")


def test_the_header_tells_weeks_from_months(read):
    rows = [(f"2021-{n:02}", n) for n in range(1, 13)]
    assert read(lines("year_week,cases", rows))[0] == read(lines("t,cases", rows), weeks="iso")[0] == [*range(0, 84, 7)]
    assert read(lines("date,cases", rows))[0][:3] == [0, 31, 59]
    with pytest.warns(FraccompWarning, match=r"read as months.*--weeks"):
        read(lines("date,cases", rows), time_unit="weeks")
    assert (
        read("t,cases\n202111,1\n202112,2\n202201,3")[0]
        == read("year,month,cases\n2021,11,1\n2021,12,1\n2022,1,1")[0]
        == [0, 30, 61]
    )
    with pytest.raises(FraccompError, match="'2003/04' is a season"):
        read("season,cases\n2003/04,1\n2004/05,2\n2005/06,3")


@pytest.mark.parametrize(
    "cells",
    [
        ("24.02", "25.02", "01.03"),
        ("24.02.", "25.02.", "1.3."),
        ("24/02", "25/02", "01/03"),
        ("Feb 24", "Feb 25", "Mar 1"),
        ("24-Feb", "25-Feb", "1-Mar"),
        (24.02, 25.02, 1.03),
    ],
)
def test_dates_without_a_year_ask_for_it(read, cells):
    content = pd.DataFrame({"t": cells, "cases": [1, 2, 3]})
    with pytest.raises(FraccompError, match=r"no year.*--year"):
        read(content)
    assert read(content, year=2020)[0] == [0, 1, 6] and read(content, year=2021)[0] == [0, 1, 5]


def test_decimals_stay_decimals_and_years_roll_over(read):
    assert read("t,cases\n1.01,1\n1.02,2\n2.05,3")[0] == [1.01, 1.02, 2.05]
    assert read("t,cases\n24.02,1\n01.03,2", decimal=".")[0] == [1.03, 24.02]
    assert read("date;cases\n30.12;1\n02.01;2", year=2020)[0] == [0, 3]


WIDE = """Province/State,Country/Region,Lat,Long,2/28/20,2/29/20,3/1/20,3/2/20
,Italy,41.9,12.6,888,1128,1694,2036
,"Korea, South",35.9,127.8,2337,3150,,4335
Ontario,Canada,51.3,-85.3,6,8,15,18
Quebec,Canada,52.9,-73.5,1,1,1,1
"""


def test_dates_along_the_header(read, tmp_path):
    italy = [0, 1, 2, 3], [888, 1128, 1694, 2036]
    assert read(WIDE, "Italy") == read("Confirmed cases\n\n" + WIDE, where={"Country/Region": "Italy"}) == italy
    np.testing.assert_array_equal(read(WIDE, "Korea, South")[1], [2337, 3150, np.nan, 4335])
    assert read(WIDE, "Canada", pool="sum")[1] == [7, 9, 16, 19] and read(WIDE, "Quebec")[1] == [1] * 4
    with pytest.warns(FraccompWarning, match="'Province/State' .Ontario, Quebec"):
        read(WIDE, "Canada")
    with pytest.raises(FraccompError, match=r"observe names a row.*Did you mean 'Italy'"):
        read(WIDE, "Itlay")
    with pytest.raises(FraccompError, match="line 2 at 3/1/20, column 'Italy': '<5' is not a number"):
        read(WIDE.replace("1694", "<5"), "Italy")
    frame = pd.read_csv(tmp_path / "data.csv").replace("<5", 1694)
    assert read(frame, "Italy") == read(frame.set_index("Country/Region").iloc[:, 3:], "Italy") == italy
    assert read("region;2021-W52;2022-W01;2022-W02\nA;1;2;3\nB;4;5;6", "B") == ([0, 7, 14], [4, 5, 6])
    assert read("day,0,7,21\nA,1,2,3\nB,4,5,6", "B") == ([0, 7, 21], [4, 5, 6])
    book = openpyxl.Workbook()
    for row in (["Region", *(datetime(2020, 3, day) for day in (1, 2, 4))], ["A", 1, 2, 3], ["B", 4, 5, 6]):
        book.active.append(row)
    book.save(tmp_path / "wide.xlsx")
    both = read_series(tmp_path / "wide.xlsx", ["B", "A"], Reading())
    assert both.times.tolist() == [0, 1, 3] and both.columns["A"].tolist() == [1, 2, 3]


def test_rows_before_the_origin_are_left_out_with_a_note(read):
    with pytest.warns(FraccompWarning, match="2 rows are before the origin"):
        assert read("t,cases\n2020-03-01,<5\n2020-03-02,2\n2020-03-04,3", origin="2020-03-03") == ([1], [3])
    with pytest.raises(FraccompError, match="every row is before"):
        read("t,cases\n1,1\n2,2", origin=5)


def test_a_code_for_a_gap_or_a_correction(read):
    content = "t,cases\n1,120\n2,-99\n3,130"
    with pytest.raises(FraccompError, match=r"--missing -99.*--missing none"):
        read(content)
    assert read(content, missing=[])[1] == [120, -99, 130]
    for found in (read(content, missing=-99), read(content.replace("-99", "<5"), missing=["<5"])):
        np.testing.assert_array_equal(found[1], [120, np.nan, 130])


@pytest.mark.parametrize(
    "index",
    [[0, 7, 14], pd.date_range("2021-01-03", periods=3, freq="W"), pd.period_range("2021-01-03", periods=3, freq="W")],
)
@pytest.mark.parametrize("name", [None, "cases", "count"])
def test_a_series_has_its_times_in_its_index(read, index, name):
    assert read(pd.Series([4, 5, 6], index, name=name)) == ([0, 7, 14], [4, 5, 6])


DAYS = [0, 0, 1, 3, 3, 3, 6, 7, 9, 13]
ONSETS = [datetime(2020, 3, 1, 8 + at) + timedelta(day) for at, day in enumerate(DAYS)]
CASES = lines("id,sex,onset", [(at, "fm"[at % 2], f"{onset:%Y-%m-%d}") for at, onset in enumerate(ONSETS)])


def test_a_list_of_cases_is_counted_by_date(read):
    daily = [*range(1, 15)], np.bincount(DAYS).tolist()
    for name in ("cases", "onset"):
        with pytest.raises(FraccompError, match="one case, count them with count_per"):
            read(CASES, name)
        assert read(CASES, name, count_per="day") == read(pd.Series(ONSETS[::-1]), count_per="day") == daily
    assert read(CASES, count_per="week") == read(CASES, count_per=7) == ([7, 14], [7, 3])
    assert read(CASES, count_per="day", origin="2020-02-28", where={"sex": "f"})[1][:5] == [0, 1, 1, 0, 1]
    assert read({"t": [0.5, 1, 1.2, 3]}, count_per=1) == ([1, 2, 3], [2, 1, 1])


@pytest.mark.parametrize(
    ("content", "reading", "message"),
    [
        (CASES + "\n10,f,", {"count_per": "day"}, "1 of 11 cases have no 'onset'"),
        (CASES, {"count_per": 5}, "ends within a period, whose 1 cases"),
        (CASES, {"count_per": 1, "origin": "2020-03-01"}, "2 cases are at t = 0 or before"),
    ],
)
def test_cases_that_are_not_counted_are_pointed_out(read, content, reading, message):
    with pytest.warns(FraccompWarning, match=message):
        read(content, **reading)


def test_cases_are_counted_by_the_calendars_months(read):
    by_month = "onset\n2020-01\n2020-02\n2020-02\n2020-04"
    assert read(by_month, count_per="month") == ([31, 60, 91, 121], [1, 2, 0, 1])
    assert read("onset\n2020-01-20\n2020-02-01\n2020-02-29", count_per="month") == ([31, 60], [1, 2])
    with pytest.raises(FraccompError, match="dated by the month"):
        read(by_month, count_per="week")


def test_a_table_of_counts_is_not_taken_for_a_list(read):
    with pytest.raises(FraccompError, match="would ignore the column 'cases'"):
        read("date,cases\n2020-03-01,5\n2020-03-02,6", count_per="day")
