"""Series as their publishers give them: gaps, order, headers, units and containers. All files are made up here."""

import bz2
import gzip
import io
import lzma
import re
import tracemalloc
import zipfile

import babel.dates
import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxsim as js
from jaxsim.cli import main
from jaxsim.readers import containers, layout
from jaxsim.readers.gaps import suspected_code

VALUES = (300 + np.random.default_rng(0).normal(size=72).cumsum()).round(2).tolist()
DAYS, MONTHS = pd.date_range("2021-01-01", periods=72), pd.date_range("1997-01-01", periods=72, freq="MS")
HOURS = pd.date_range("2021-03-01", periods=72, freq="h")


def table(header, *columns, by=","):
    return header + "\n" * bool(header) + "".join(by.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


CLEAN = table("date,close", DAYS.date, VALUES)


@pytest.fixture
def read(attempt):
    def call(content, *arguments, **keywords):
        values, notes = attempt(js.read_series, content, *arguments, **keywords)
        return values.tolist(), notes

    return call


def local(days, form, language):
    return [babel.dates.format_date(day, form, locale=language) for day in days]


TIMES = {form: [DAYS.strftime(form)] for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d%b%Y"]}
TIMES |= {
    form: [DAYS.strftime(form)] for form in ["%B %d, %Y", "%a %d %b %Y", "%m/%d/%Y 4:00:00 PM", "%Y年%m月%d日", "%d %b"]
}
TIMES |= {form: [MONTHS.strftime(form)] for form in ["%b %Y", "%b-%y", "%m/%Y", "%YM%m", "%Y-%m", "%Y%m", "%d/%m/%Y "]}
TIMES |= {
    form: [HOURS.strftime(form)] for form in ["%d/%m/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S+02:00", "%H:%M", "%Y%m%d%H"]
}
TIMES |= {language: [local(DAYS, "long", language)] for language in ["de", "fr", "es", "ru", "pl", "ko", "tr"]}
TIMES |= {
    "quarters": [[f"{2000 + at // 4} Q{at % 4 + 1}" for at in range(72)]],
    "quarters first": [[f"Q{at % 4 + 1} {2000 + at // 4}" for at in range(72)]],
    "weeks": [pd.date_range("2020-06-01", periods=72, freq="7D").strftime("%G-W%V")],
    "compact times": [HOURS.strftime("%Y%m%dT%H%M%S")],
    "whole hours": [HOURS.strftime("%d/%m/%Y %I %p")],
    "fiscal years": [[f"FY{year}" for year in range(1950, 2022)]],
    "spans": [[f"{day:%Y-%m-%d} - {day:%Y-%m-%d}" for day in DAYS]],
    "weekdays in seconds": [[int(day.timestamp()) for day in pd.bdate_range("2021-01-04", periods=72)]],
    "years": [range(1950, 2022)],
    "decimal years": [(1997 + np.arange(72) / 12).round(3)],
    "seconds since 1970": [1_600_000_000 + 60 * np.arange(72)],
    "weekdays": [pd.bdate_range("2021-01-04", periods=72).date],
    "trading hours": [pd.date_range("2021-01-04 09:00", periods=72, freq="bh")],
    "year and month": [MONTHS.year, MONTHS.month],
    "year and the month's name": [MONTHS.year, MONTHS.strftime("%b")],
    "year, month and day": [DAYS.year, DAYS.month, DAYS.day],
    "date and time": [HOURS.date, HOURS.strftime("%H:%M")],
    "date and hour": [HOURS.date, HOURS.hour],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_any_times_are_read_in_silence_and_turned_round_with_a_note(read, times):
    assert read(table("", *times, VALUES, by=";")) == (VALUES, "")
    backwards = table("", *(own[::-1] for own in [*times, VALUES]), by=";")
    values, note = read(backwards)
    assert values == VALUES
    assert re.fullmatch(".*turned round; --order file[^;]*", note)
    assert read(backwards, order="file") == (VALUES[::-1], "")


def test_rows_in_disorder_are_sorted_on_request(read):
    order = np.random.default_rng(0).permutation(72)
    shuffled = table("date,close", DAYS.date[order], np.array(VALUES)[order])
    with pytest.raises(ValueError, match="--order time"):
        read(shuffled)
    assert read(shuffled, order="time") == (VALUES, "")


@pytest.mark.parametrize("arrange", [np.tile, np.repeat])
@pytest.mark.parametrize("times", [DAYS.date[:36], np.arange(1980, 2016)], ids=["dates", "years"])
def test_times_that_repeat_are_several_series(read, arrange, times):
    content = table("year,country,value", arrange(times, 2), ["A", "B"] * 36, VALUES)
    with pytest.raises(ValueError, match=r"line 2 and line \d+, so this is not one series"):
        read(content)
    assert read(content, order="file")[0] == VALUES


@pytest.mark.parametrize("column", [range(72, 0, -1), [f"the {at}th" for at in range(72)]], ids=["falls", "unread"])
def test_a_column_that_may_be_a_time_leaves_the_order_to_the_user(read, column):
    content = table("temperature,energy" if isinstance(column, range) else "time,energy", column, VALUES)
    with pytest.raises(ValueError, match=r"column 1 .*--order file.*--order reversed"):
        read(content)
    assert (read(content, order="file"), read(content, order="reversed")) == ((VALUES, ""), (VALUES[::-1], ""))


def test_one_row_out_of_order_is_refused_but_the_end_of_summer_time_is_not(read):
    with pytest.raises(ValueError, match="first at line 12; give --order time"):
        read(table("date,close", DAYS.date[np.r_[:9, 10, 9, 11:72]], VALUES))
    local_times = pd.date_range("2021-10-20", periods=2880, freq="10min", tz="Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    assert read(table("date,close", local_times, VALUES * 40))[0] == VALUES * 40


def test_a_cooling_run_keeps_its_order(read):
    assert read(table("step,T,E", range(72), np.linspace(3, 1, 72), VALUES), "E") == (VALUES, "")


def test_years_may_repeat_beside_their_seasons(read):
    assert read(
        table("SEAS YR ANOM", ["DJF", "MAM", "JJA", "SON"] * 18, 1950 + np.arange(72) // 4, VALUES, by=" ")
    ) == (VALUES, "")


def test_a_short_header_that_fits_either_end_is_refused(read):
    with pytest.raises(ValueError, match="2 names for 3 columns"):
        read(table("Observation,Close", DAYS.date, VALUES, VALUES), "Close")
    assert read(table("n,E", range(72), VALUES, VALUES[::-1]), "E") == (VALUES, "")


@pytest.mark.parametrize(
    "gap",
    [
        "-7777",
        "32767",
        "-3.4028235e38",
        "",
        ".",
        "null",
        "-1",
        "-99.99",
        "-9999",
        "9999.9",
        "1e+20",
        "n.v.",
        "-200",
        "0",
        "555",
    ],
)
def test_a_gap_is_refused_until_it_is_declared(read, gap):
    content = table("date,close", DAYS.date, [gap if at % 30 == 7 else own for at, own in enumerate(VALUES)])
    with pytest.raises(ValueError, match=r"line 9, column 2.*--missing") as refusal:
        read(content)
    code = re.search(r"--missing (?!none)'?([^ ']+)", str(refusal.value))[1]
    assert read(content, missing=code) == ([own for at, own in enumerate(VALUES) if at % 30 != 7], "")


def test_a_code_can_be_declared_a_value_and_a_plain_minus_one_is_none(read):
    assert read(table("x", [*VALUES, -1]), missing="none") == ([*VALUES, -1], "")
    steps = np.random.default_rng(0).integers(-1, 3, 99).tolist()
    assert read(table("x", steps)) == (steps, "")
    with pytest.warns(UserWarning, match="only negative value"):
        js.series.predictability([*VALUES, -1, *VALUES], memory=1)


def test_an_empty_column_does_not_pass_its_place_on_in_silence(read):
    with pytest.raises(ValueError, match="line 2, column 2: a value is missing"):
        read("day,close\n1,\n2,\n3,\n4,\n")
    assert "'close') is empty" in read(table("date,close,volume", DAYS.date, [""] * 72, VALUES))[1]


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


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Made up for a test"])
    for name, values in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["date", "close"], *zip(DAYS.to_pydatetime(), values, strict=True)]:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_containers_read_like_the_plain_file(read):
    packed = [own.compress(CLEAN.encode()) for own in (gzip, bz2, lzma)]
    packed += [zipped({"README.txt": "7", "a/data.csv": CLEAN, "__MACOSX/._data.csv": "x"}), workbook(data=VALUES)]
    dated = pd.Series(VALUES, DAYS)
    for content in [*packed, zipped({"a.xlsx": packed[-1]}), dated, dated.reset_index(), pd.Series(VALUES)]:
        assert read(content) == (VALUES, "")
    plain = js.series.predictability(VALUES, 2)
    assert js.series.predictability(dated.reset_index(), 2).identical(plain)
    assert js.series.predictability(pd.Series(VALUES, dtype="Float64"), 2).identical(plain)
    with pytest.warns(UserWarning, match="turned round"):
        assert js.series.predictability(dated[::-1], 2).identical(plain)


def test_one_of_several_sheets_is_chosen(read):
    for content in (workbook(a=VALUES[::-1], b=VALUES), zipped({"a.csv": "1\n2\n", "b.csv": CLEAN})):
        with pytest.raises(ValueError, match=r"several .*choose a --sheet"):
            read(content)
        assert read(content, sheet="b")[0] == VALUES


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(containers, "MAX_BYTES", 10_000)
    for content in (gzip.compress(b"1\n" * 6000), zipped({"a": b"1\n" * 6000}), workbook(a=VALUES)):
        with pytest.raises(ValueError, match="unpacked, it is larger than the limit"):
            read(content)
    with pytest.raises(ValueError, match="cut short"):
        read(gzip.compress(CLEAN.encode())[:-30])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Цена закрытия", "cp1251"), ("終値", "cp932"), ("µg/m³ in £", "cp1252"), ("Größe", "cp1252"), ("é", "utf-8")],
)
def test_a_code_page_is_detected_or_given(read, name, encoding):
    content = CLEAN.replace("close", name).encode(encoding)
    assert read(content, name) == read(content, name, encoding=encoding) == (VALUES, "")


def test_a_garbled_name_changes_no_number(read):
    content = CLEAN.replace("close", "wartość").encode("cp1250")
    assert read(content) == read(content, "wartość", encoding="cp1250") == (VALUES, "")


def test_each_choice_has_an_option(read):
    content = "1:2\n3:4\n" + table("", range(72), VALUES, by=":") + "5:6\n"
    assert read(content, separator=":", header=2, footer=1) == (VALUES, "")


@pytest.mark.parametrize("by", [",", " "])
def test_blocks_join_without_a_seam(read, monkeypatch, by):
    monkeypatch.setattr(layout, "BLOCK", 2**15)
    values = np.random.default_rng(0).normal(size=20_000).round(4).tolist()
    content = table(f"step{by}x", range(20_000), values, by=by)
    assert read(content.replace("\n9000", "\n# a remark\n9000")) == (values, "")
    assert read(by.join(map(str, values))) == (values, "")
    with pytest.raises(ValueError, match="line 15002, column 2: 'x"):
        read(content.replace(f"\n15000{by}", f"\n15000{by}x"))


def test_reading_takes_few_times_the_size_of_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "BLOCK", 2**15)
    monkeypatch.setattr(containers, "MAX_BYTES", 2 * 10**6)
    (file := tmp_path / "bits.txt").write_text("0\n1\n1\n" * 300_000)
    tracemalloc.start()
    js.read_series(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * file.stat().st_size


def test_the_command_shows_what_it_read(tmp_path, capsys):
    (file := tmp_path / "data.csv").write_text(table("date,close", DAYS.date[4::-1], [5, 1, "null", 4, 3]))
    assert main(["predict", str(file), "--missing", "skip", "--memory", "1"]) == 0
    assert capsys.readouterr().out.splitlines()[:3] == [
        "data.csv, column 2 ('close'), line 2 to line 6",
        "4 values at the times 2021-01-01 to 2021-01-05: 3, 4, 1, 5; 1 gap left out",
        "3 bits, taken by up and down; burn-in 0",
    ]


@pytest.mark.parametrize(("levels", "code"), [(2, -999), (2, -99), (5, -9999)])
def test_a_code_among_few_values(read, levels, code):
    values = [code if at % 30 == 7 else at * 7 % 11 % levels for at in range(72)]
    with pytest.raises(ValueError, match=f"--missing {code}"):
        read(table("x", values))
    with pytest.raises(ValueError, match="--missing -1"):
        read(table("x", [max(own, -1) for own in values]))


def ordinary_series():
    draw = np.random.default_rng(0)
    for size in [12, 40, 300, 5000] * 10:
        yield from (draw.poisson(3, size), draw.geometric(0.1, size), draw.normal(10, 8, size).round(1))
        yield from (
            draw.exponential(3, size).round(1) * draw.integers(2, size=size),
            draw.choice([-1, 1], size).cumsum(),
        )
        yield from (np.minimum(draw.normal(80, 15, size), 100).round(), draw.choice([0, 1, 5], size))


def test_ordinary_values_are_seldom_taken_for_codes():
    assert np.mean([suspected_code(values) is not None for values in ordinary_series()]) < 0.01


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


def test_no_advice_drops_a_cell_that_has_a_digit(read):
    with pytest.raises(ValueError, match=r"'5\.1k' is not a number$"):
        read(CLEAN + "2021-03-14,5.1k\n")


def test_a_last_value_that_is_the_sum_of_the_others_is_left_to_the_user(read):
    content = table("x", [*range(3, 9), 7, 40])
    with pytest.raises(ValueError, match=r"line 9 is the sum.*--footer 1.*--footer 0"):
        read(content)
    assert [len(read(content, footer=footer)[0]) for footer in (1, 0)] == [7, 8]


def test_a_code_that_a_comment_names(read):
    with pytest.raises(ValueError, match="--missing -999"):
        read("# missing value: -999\n" + table("x", [-1500, -999, *VALUES]))
    with pytest.raises(ValueError, match="--missing 0"):
        read("# 0 = missing\n" + table("x", [*VALUES, 0, 250]))


def test_a_spreadsheets_error_in_the_first_column_is_no_comment(read):
    assert read(table("a;b", ["#NV", "#NV", *VALUES[2:]], VALUES, by=";"), "b") == (VALUES, "")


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


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("Vuosi", range(1950, 2022)),
        ("ts", 1_600_000_000 + 60 * np.arange(72)),
        ("", [f"Week {at}" for at in range(72)]),
    ],
)
def test_times_under_any_name_turn_the_rows(read, name, times):
    assert read(table(f"{name},x", times[::-1], VALUES[::-1]))[0] == VALUES


@pytest.mark.parametrize(
    "times", [HOURS[:18].strftime("%H:%M:%S"), DAYS.date[:18]], ids=["times of day", "beside a constant period"]
)
def test_further_times_that_repeat(read, times):
    with pytest.raises(ValueError, match="not one series"):
        read(table("time,period,x", np.repeat(times, 4), ["daily"] * 72, VALUES))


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
