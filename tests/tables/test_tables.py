"""One table, saved in many ways. Each reads as the clean one does, or is refused with the cause."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fraccomp import FraccompError, FraccompWarning
from fraccomp.tables import numbers
from fraccomp.tables.reading import Reading
from fraccomp.tables.series import read_series

DAYS, CASES = [0, 1, 2, 5, 20], [0.5, 12, np.nan, 1234.5, 1_250_000]
DATES = [datetime(2020, 2, 24) + timedelta(day) for day in DAYS]
CLEAN = "day,Fälle\n0,0.5\n1,12\n2,\n5,1234.5\n20,1250000\n"
GERMAN = "day;Fälle\r\n0;0,5\r\n1;12\r\n2;\r\n5;1.234,5\r\n20;1.250.000\r\n"


@pytest.fixture
def read(tmp_path):
    def run(content, name="Fälle", **reading):
        path = tmp_path / "data.txt"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        elif not isinstance(content, pd.DataFrame):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        series = read_series(content if isinstance(content, pd.DataFrame) else path, [name], Reading(**reading))
        return series.times.tolist(), series.columns[name].tolist()

    return run


def dated(style, separator=","):
    rows = (f'"{moment:{style}}"{separator}{value}' for moment, value in zip(DATES, CASES, strict=True))
    return "\n".join([f"date{separator}Fälle", *rows])


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([None if cell is np.nan else cell for cell in row])
    return book


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    **{style: dated(style) for style in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y", "%Y%m%d")},
    **{style: dated(style) for style in ("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%Y-%m-%dT18:00Z", "%m/%d/%Y 6:00 PM")},
    "chinese dates": dated("%Y年%m月%d日"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "# day Fälle\n" + CLEAN.replace(",\n", ",nan\n").replace(",", "   ").partition("\n")[2],
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("ä", "a\u0308"),
    "upper case": CLEAN.upper(),
    "german": GERMAN.encode("cp1252"),
    "french": GERMAN.replace(".", "\u202f"),
    "swiss": GERMAN.replace(".", "'").replace(",", "."),
    "quoted": CLEAN.replace("1234.5", '"1,234.5"').replace("1250000", '"12,50,000"'),
    "exponents": CLEAN.replace("0.5", "50%").replace("1250000", "1.25E+06"),
    "declared": "sep=;\n" + GERMAN,
    "title": 'Fälle\n"Report of 3 May, 2020",,\nUnit,Fälle\n\n' + CLEAN,
    "units": CLEAN.replace("\n", "\n(d),(per 100 000)\n", 1),
    "footer": CLEAN + ",\nTotal,1251247\nSource: the ministry, 2020, p. 3\n",
    "comments": "# made by hand\n" + CLEAN.replace("5,1234", "# 4,7\n5,1234"),
    "joined": CLEAN.replace("5,1234", "day,Fälle\n5,1234"),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "marked gap": CLEAN.replace("2,\n", "2,N/A\n"),
    "short row": CLEAN.replace("2,\n", "2\n"),
    "unsorted": "day,Fälle\n20,1250000\n1,12\n5,1234.5\n2,-\n0,.5",
    "notes": CLEAN.replace("Fälle", "Fälle,note").replace("1,12", '1,12,"late,\nsee below"'),
    "xlsx": workbook(
        [["Read me"]], [["Report"], [], [None, "date", "Fälle"], *zip([None] * 5, DATES, CASES, strict=True)]
    ),
    "xlsx of text": workbook([line.split(";") for line in GERMAN.splitlines()]),
    "frame": pd.DataFrame({"day": DAYS, "Fälle": CASES}).iloc[::-1],
    "frame by date": pd.DataFrame({"Fälle": pd.array(CASES, "Float64")}, pd.DatetimeIndex(DATES, tz="UTC")),
    "frame of spans": pd.DataFrame({"t": pd.to_timedelta(DAYS, "D"), "Fälle": CASES}),
}


@pytest.mark.parametrize("form", SAME)
def test_a_saved_form_reads_as_the_clean_file(read, form):
    np.testing.assert_array_equal(read(SAME[form]), [DAYS, CASES])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("случаи", "cp1251"), ("případy", "cp1250"), ("病例", "gbk"), ("感染者", "cp932"), ("확진", "cp949")],
)
def test_the_code_page_is_the_one_that_shows_the_name(read, name, encoding):
    np.testing.assert_array_equal(read(CLEAN.replace("Fälle", name).encode(encoding), name), [DAYS, CASES])


@pytest.mark.parametrize(
    ("content", "message", "remedy", "expected"),
    [
        ("t;Fälle\n0;980\n1;1.234", "line 3.*may be 1.234 or 1234", {"decimal": ","}, ([0, 1], [980, 1234])),
        ('t,Fälle\n0,"1,234"', "may be 1234 or 1.234", {"decimal": ","}, ([0], [1.234])),
        ("t,Fälle\n1/2/2020,1\n1/3/2020,2", "01 February 2020 or 02 January", {"dayfirst": True}, ([0, 29], [1, 2])),
        ("year,Fälle\n1990,1\n1992,2", "start at 1990", {"origin": 1990}, ([0, 2], [1, 2])),
        (",t,Fälle\n0,5,1\n1,7,2", "only number the rows", {"time": "t"}, ([5, 7], [1, 2])),
        ("Fälle,t\n1,5\n2,7", "is observed", {"time": "t"}, ([5, 7], [1, 2])),
        ("t,Fälle\n-1,1\n1,2", "line 2.*before t = 0", {"origin": "-1"}, ([0, 2], [1, 2])),
        (
            workbook(*[[["t", "Fälle"], [1, n]] for n in (3, 4)]),
            "sheets Sheet, Sheet1",
            {"sheet": "Sheet1"},
            ([1], [4]),
        ),
    ],
)
def test_what_is_ambiguous_is_refused_until_it_is_settled(read, content, message, remedy, expected):
    with pytest.raises(FraccompError, match=message):
        read(content)
    assert read(content, **remedy) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no table"),
        (bytes(range(256)) * 9, "data.txt"),
        (b"PK\x03\x04 cut short", "no readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        ("t,Falle\n0,1", "Did you mean 'Falle'"),
        ("t,Fälle,Fälle\n0,1,2", "2 columns named"),
        ("t,Fälle\n0,1\n1,2,5", "line 3 has 3 cells"),
        ("t Fälle more\n0 1 2\n1 2", "line 3 has 2 cells"),
        ("t,Fälle\n0,1\n1,<5", "line 3, column 'Fälle': '<5' is not a number"),
        ("t,Fälle\n0,1\n1,12²", "not a number"),
        ("t,Fälle\n0,1\n1,-999", "code for a gap"),
        ("t,Fälle\n0,1\n,2\n2,3", "time is missing"),
        ("t,Fälle\n2020-04-29,1\n2020-04-31,2", "'2020-04-31' is neither"),
        (dated("%y-%m-%d"), "20 February 2024 or 24 February 2020"),
        ("t,Fälle\n24 Feb,1\n25 Feb,2", "whole date"),
        ("t,Fälle\n13/1/2020,1\n1/14/2020,2", "other way round"),
        ('t,Fälle,note\n0,1,"open\n1,2,\n2,3,\n3,4,', "quote is not closed"),
        (workbook([["t", "Fälle"], [0, 1], [1, "=B2*2"]]), "without its value"),
        (workbook([["t", "Fälle"], [DATES[0], 1], ["13/03/2020", 2]]), "swapped"),
        ("t,Fälle\n" + "1,1\n" * 200_001, "over 200,000 rows"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "file",
)
def test_what_is_broken_is_refused(read, content, message):
    with pytest.raises(FraccompError, match=message):
        read(content)


def test_dates_count_from_the_origin_in_the_unit(read):
    assert read("t,Fälle\n2020-03-08,1\n2020-03-22,2", origin="2020-03-01", time_unit="weeks")[0] == [1, 3]


def test_a_coarser_column_before_the_times_is_pointed_out(read):
    with pytest.warns(FraccompWarning, match="from the first column, 'week', not from 'day'"):
        read("week,day,Fälle\n0,0,1\n0,1,2\n1,7,3\n")
    assert read("day,week,Fälle\n0,0,1\n1,0,2\n7,1,3\n")[0] == [0, 1, 7]


def test_several_series_in_one_column_are_pointed_out(read):
    with pytest.warns(FraccompWarning, match="once for each 'region'"):
        read("t,region,Fälle\n0,north,1\n0,south,5\n1,north,2\n1,south,6")


@given(st.floats(-1e12, 1e12), st.sampled_from(["", ",.2f", ".6e", ",.0f"]), st.booleans())
def test_a_printed_number_reads_back(value, style, with_comma):
    text = format(value, style)
    saved = text.translate(str.maketrans(".,", ",.")) if with_comma else text
    assert numbers.readings(saved)[".,"[with_comma]] == float(text.replace(",", ""))
