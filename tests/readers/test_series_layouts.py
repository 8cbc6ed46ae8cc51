"""What stands around a series: settings, headers, units, totals and other tables."""

import re

import numpy as np
import pytest

from tests.readers.made_up import CLEAN, DAYS, HOURS, MONTHS, VALUES, table


def test_a_short_header_that_fits_either_end_is_refused(read):
    with pytest.raises(ValueError, match="2 names for 3 columns"):
        read(table("Observation,Close", DAYS.date, VALUES, VALUES), "Close")
    assert read(table("n,E", range(72), VALUES, VALUES[::-1]), "E") == (VALUES, "")


SETTINGS = (
    "[Setup]\nModel,DS-1054\nRate,1000\nGain,2.5\nChannels,1,2\nStarted,2021-03-01,10:00\nOffset,-0.1\n\n[Data]\n"
)
HEADERS = {
    "pandas": (table("0,1", VALUES[::-1], VALUES), 2),
    "settings": (SETTINGS + table("Time,Volt", np.arange(72) / 1000, VALUES), None),
    "many settings": ("".join(f"Key {chr(97 + at % 26)},{at % 7}\n" for at in range(60)) + CLEAN, None),
    "settings above one column": ("Gain: 2.5\nPoints = 72\n" + table("Volt", VALUES), None),
    "a count above names": ("72,2,low,high\n" + table("", VALUES[::-1], VALUES, VALUES, VALUES), 2),
    "labels of many shapes": (
        table("model,x", ["base", *(f"ar({at % 5}) {'c ' * (at % 7)}" for at in range(71))], VALUES),
        None,
    ),
    "a sign last": (table("Sample #,CO2 #,x", range(72), VALUES, VALUES[::-1]), "CO2 #"),
    "a sign first": (table("date;x; # of cars", DAYS.date, VALUES[::-1], VALUES, by=";"), "# of cars"),
    "a sign within": (table("date,Car # sold,x", DAYS.date, VALUES, VALUES[::-1]), "Car # sold"),
    "a sign alone": (table("#,x", range(72), VALUES), "x"),
    "footnotes": (table("d,x", DAYS.date, map("{}{}".format, VALUES, ["#", "†", "[1]", "**", " (p)", ""] * 12)), None),
    "numbers": (table("date,2020,2021", DAYS.date, VALUES[::-1], VALUES), "2021"),
    "numbers alone": (table("2020,2021", VALUES[::-1], VALUES), "2021"),
    "fewer names": (table("date,close", DAYS.date, VALUES, [7] * 72), "close"),
    "row names": (table("open close", range(1, 73), VALUES[::-1], VALUES, by=" "), "close"),
    "more names": (table("date,close,remark", DAYS.date, VALUES), "close"),
    "units": (table("date,open,close\n,EUR,EUR", DAYS.date, VALUES[::-1], VALUES), "close"),
    "three rows": (table("Price,Open,Close\nTicker,X,X\nDate,,", DAYS.date, VALUES[::-1], VALUES), "Close"),
    "signs": (table('date,"# of ""x"", in %",Δ (m/s²)', DAYS.date, VALUES, VALUES[::-1]), '# of "x", in %'),
    "per cent first": (table("% change,other", VALUES, VALUES[::-1]), "change"),
    "broken name": (table('date,"adjusted\nclose",open', DAYS.date, VALUES, VALUES[::-1]), "adjusted close"),
    "units in brackets": (table("t [s] x [m] y [m]", range(72), VALUES, VALUES[::-1], by=" "), "x [m]"),
    "footer": (CLEAN + "\nSource: made up in 2024\n", None),
    "dollars": (table("date,close", DAYS.date, [f" ${own}" for own in VALUES]), None),
    "euros": (table("date;close", DAYS.date, [f"{own} €".replace(".", ",") for own in VALUES], by=";"), None),
    "per cent": (table("return", [f"{own}%" for own in VALUES]), None),
    "months across": (table("Year,Jan,Feb,Mar", range(1990, 2014), *np.reshape(VALUES, (24, 3)).T), "Jan:Mar"),
    "R's print": ("".join(f"[{at + 1}] {' '.join(map(str, VALUES[at : at + 8]))}\n" for at in range(0, 72, 8)), None),
    "R's vector": (f"x <- c{tuple(VALUES)}", None),
}


@pytest.mark.parametrize(("content", "column"), HEADERS.values(), ids=HEADERS)
def test_headers_and_units(read, content, column):
    assert read(content, column) == (VALUES, "")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN + f"Yhteensä,{sum(VALUES):.2f}\n", "line 74 .* left out"),
        (CLEAN + f"最大,{max(VALUES)}\nanything,{np.mean(VALUES):.1f}\n", "line 74 .* 1 more"),
        (table("", ["a"] * 72 + ["Min", "Max"], [*VALUES, min(VALUES), max(VALUES)]), "last 2 of the rows"),
        (table("", HOURS[::-1], by=",").replace("\n", ",") + "\n" + ",".join(map(str, VALUES[::-1])), "turned round"),
    ],
    ids=["total", "extremes", "labels", "row"],
)
def test_what_is_left_out_or_turned_is_noted(read, content, note):
    values, notes = read(content)
    assert values == VALUES
    assert re.search(note, notes)


def test_units_are_not_mixed(read):
    with pytest.raises(ValueError, match=r"line 4: '€3'.*their unit"):
        read("price\n$1\n$2\n€3\n$4\n")
    assert read('x\n"$1,200.50"\n($3.25)\n-$2\n')[0] == [1200.5, -3.25, -2]


@pytest.mark.parametrize("by", [",", " "])
@pytest.mark.parametrize("title", ["", "\n Yearly values: January-December\n"])
@pytest.mark.parametrize("second", [["year", "x"], ["year", "low", "high", "x"]], ids=["as wide", "wider"])
@pytest.mark.parametrize("count", [9, 90])
def test_of_two_tables_the_advice_gives_either(read, by, title, second, count):
    others = [round(7.5 * own, 2) for own in (VALUES * 2)[:count]]
    below = table(by.join(second), range(1920, 1920 + count), *[others] * (len(second) - 1), by=by)
    content = (
        "Made up.\n\n" + table(f"month{by}x", MONTHS.strftime("%Y%m"), VALUES, by=by) + title + below + "\nAll ours\n"
    )
    with pytest.raises(ValueError, match="two tables") as refusal:
        read(content, "x", missing="skip")
    footer, header = map(int, re.findall(r"--(?:footer|header) (\d+)", str(refusal.value)))
    assert read(content, "x", footer=footer) == (VALUES, "")
    assert read(content, "x", header=header) == (others, "")


def test_a_last_value_that_is_the_sum_of_the_others_is_left_to_the_user(read):
    content = table("x", [*range(3, 9), 7, 40])
    with pytest.raises(ValueError, match=r"line 9 is the sum.*--footer 1.*--footer 0"):
        read(content)
    assert [len(read(content, footer=footer)[0]) for footer in (1, 0)] == [7, 8]


@pytest.mark.parametrize("cells", [[f"{own} °C" for own in VALUES], ["<0.5"] * 72])
def test_a_neighbour_is_not_read_in_place_of_a_column_with_signs(read, cells):
    with pytest.raises(ValueError, match="several columns"):
        read(table("date,x,y", DAYS.date, cells, VALUES))


@pytest.mark.parametrize(("mark", "decimal"), [(",", "."), (".", ",")])
def test_thousands_beside_hundreds_are_not_taken_for_decimals(read, mark, decimal):
    counts = [800 + 97 * at for at in range(72)]
    content = table("day;n", DAYS.date, [f"{own:,}".replace(",", mark) for own in counts], by=";")
    with pytest.raises(ValueError, match="decimals or thousands"):
        read(content)
    assert read(content, decimal=decimal) == (counts, "")


YEARS = np.reshape(VALUES, (6, 12))
NAMES = "Year " + " ".join(MONTHS[:12].strftime("%b"))
BY_MONTH = table(NAMES, range(1997, 2003), *YEARS.T, by=" ")
LAYOUTS = {
    "titles with numbers": (
        "Station 7\nLocation: 4509E 2072N, Lat 51.7 Lon -1.2, 63 metres\n"
        + table("yyyy mm x", MONTHS.year, MONTHS.month, VALUES, by=" "),
        "x",
    ),
    "rules": ("Index\n" + "-" * 20 + "\n" + table("Year x\n" + "-" * 20, range(1950, 2022), VALUES, by=" "), "x"),
    "a header that repeats": (BY_MONTH.replace("\n2000", f"\n{NAMES}\n2000"), "Jan:Dec"),
    "a second header": (table("Year,Month,Day,x\nYYYY,MM,DD,km", DAYS.year, DAYS.month, DAYS.day, VALUES), "x"),
    "years across": (f"Country,Code,{','.join(map(str, range(1950, 2022)))}\nPeru,PE,{str(VALUES)[1:-1]}\n", None),
    "months down": (table("Month,1997,1998,1999,2000,2001,2002", NAMES.split()[1:], *YEARS), "1997:2002"),
    "stars": (table("date x", DAYS.date, [f"{own}*" for own in VALUES], by=" "), None),
    "two marks": (
        table("d;lat;x", DAYS.date, [52.52] * 72, [str(own).replace(".", ",") for own in VALUES], by=";"),
        "x",
    ),
    "unquoted dates": (table("Date,Close", DAYS.strftime("%b %d, %Y"), VALUES), "Close"),
}


@pytest.mark.parametrize(("content", "column"), LAYOUTS.values(), ids=LAYOUTS)
def test_further_layouts(read, content, column):
    assert read(content, column) == (VALUES, "")


def test_a_table_of_months_may_end_early_and_a_row_may_have_a_remark(read):
    assert read(BY_MONTH.rsplit(" ", 3)[0], "Jan:Dec", missing="skip") == (VALUES[:-3], "")
    assert read(table("date x", DAYS.date, VALUES, by=" ").strip() + " Provisional") == (VALUES, "")


def test_a_years_total_below_its_months_is_left_out(read):
    rows = [
        (f"{1997 + at}{month:02}", own)
        for at, row in enumerate(YEARS)
        for month, own in enumerate([*row, row.sum()], 1)
    ]
    values, note = read(table("YYYYMM,x", *zip(*rows, strict=True)))
    assert values == VALUES
    assert "as were 5 more" in note


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("room,temp\nLab 3 #1,16.4\n#2 and #4 labs,18.3\nLab 4 #3,16.3 # too cold, it seems\n", [16.4, 18.3, 16.3]),
        ("Timestamp,v\n10:00 15/01/2023,1\n10:00 14/01/2023,5\n10:00 13/01/2023,2\n", [2, 5, 1]),
        ("Emissivity: 300.13\n" + CLEAN + "1) Revised in 2023, see page 4\n", VALUES),
    ],
    ids=["signs in labels", "the time first", "words that only look like a gap or a date"],
)
def test_no_row_is_lost_or_misplaced(read, content, values):
    assert read(content)[0] == values


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("year,v\n2024 (est.),5\n2023,7\n2022,4\n2021,9\n2020,3\n", "--header 2"),
        (CLEAN.replace("300.13", "300.13,revised"), "line 2 has 3 values"),
        ("month,v\nJan 2023,5\nFeb 2023,7\nMar 2023,4\n\nyear,v,w\n2020,50,3\n2021,70,9\n2022,40,4\n", "--footer 4"),
        ("temp\n1.5\n2.5\n\nrain\n7\n9\n", "--footer 3"),
        ("name,v\nA,5\nB,7\nC,3\nD,9\n\nMean,6\nSD,2.24\n", "--footer 2"),
        (table("x", [13.6, -200, 11.9, -200, 11.2, 30.1, -200, 2.2]), "--missing -200"),
        (table("x", [*VALUES, -250, -200, -200]), "--missing -200"),
    ],
    ids=lambda own: own[:20],
)
def test_what_could_be_lost_or_mixed_in_is_refused(read, content, advice):
    with pytest.raises(ValueError, match=advice):
        read(content)


@pytest.mark.parametrize("label", ["TTM", "Current", "latest estimate"])
def test_a_first_row_without_a_time_is_left_to_the_user(read, label):
    content = table("date,x", [label, *DAYS.date[::-1]], [301.5, *VALUES[::-1]])
    with pytest.raises(ValueError, match=r"--header 2 .* --header 1"):
        read(content)
    assert read(content, header=2)[0] == VALUES
    assert read(content, header=1)[0] == [*VALUES, 301.5]


def test_without_times_a_header_after_a_blank_line_may_begin_another_table(read):
    content = "name,x\nash,5\nelm,7\noak,4\n\nname,x\nash,50\nelm,90\noak,20\n"
    with pytest.raises(ValueError, match=r"line 6.*--order file.*--footer 4.*--header 6"):
        read(content)
    assert read(content, order="file") == ([5, 7, 4, 50, 90, 20], "")
    assert [read(content, footer=4)[0], read(content, header=6)[0]] == [[5, 7, 4], [50, 90, 20]]


def test_a_row_with_an_unreadable_time_is_no_total_by_chance(read):
    values = [*VALUES[:9], round(np.mean(VALUES[:9]), 2), *VALUES[10:]]
    days = ["?? 2021" if at in (6, 9) else day for at, day in enumerate(DAYS.date)]
    assert read(table("date,x", days, values))[0] == values
