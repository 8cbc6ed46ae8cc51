"""The times of a series: their spellings, their order and their repeats."""

import re

import babel.dates
import numpy as np
import pandas as pd
import pytest

from tests.readers.made_up import DAYS, HOURS, MONTHS, VALUES, table


def local(days, form, language):
    return [babel.dates.format_date(day, form, locale=language) for day in days]


TIMES = {form: [DAYS.strftime(form)] for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d%b%Y"]}
TIMES |= {
    form: [DAYS.strftime(form)] for form in ["%B %d, %Y", "%a %d %b %Y", "%m/%d/%Y 4:00:00 PM", "%Y年%m月%d日", "%d %b"]
}
TIMES |= {form: [MONTHS.strftime(form)] for form in ["%b %Y", "%b-%y", "%m/%Y", "%YM%m", "%Y-%m", "%Y%m", "%d/%m/%Y "]}
TIMES |= {"years of two digits in Japanese": [MONTHS.strftime("%y年%m月")]}
TIMES |= {"Arabic digits": [DAYS.strftime("%d/%m/%Y").str.translate(str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩"))]}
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
    "spans with names": [[f"{day:%d-%b-%Y} to {day:%d-%b-%Y}" for day in DAYS]],
    "spans with spaces": [[f"{day:%b %d, %Y} - {day:%b %d, %Y}" for day in DAYS]],
    "spaced dashes": [DAYS.strftime("%Y - %m - %d")],
    "a dash before the time": [HOURS.strftime("%d.%m.%Y - %H:%M")],
    "a server's log": [HOURS.strftime("%d/%b/%Y:%H:%M:%S +0000")],
    "months with flags": [[f"{day:%m/%Y} ({'pr'[day.month % 2]})" for day in MONTHS]],
    "French without accents": [[day.replace("é", "e").replace("û", "u") for day in local(MONTHS, "long", "fr")]],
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


@pytest.mark.parametrize("form", ["medium", "long"])
@pytest.mark.parametrize("language", ["hi", "th", "he", "vi", "bn", "ta", "ar", "ka", "hy", "sw", "lv", "kk"])
def test_falling_dates_in_other_scripts_are_turned_under_any_name(read, language, form):
    assert read(table("x;y", local(DAYS, form, language)[::-1], VALUES[::-1], by=";"))[0] == VALUES


@pytest.mark.parametrize("form", ["long", "MMM yy"])
@pytest.mark.parametrize("language", ["am", "ca", "eu", "fa", "fil", "ar_SY", "ga", "gl", "gv", "km", "my", "sr", "tr"])
def test_all_twelve_months_are_known(read, language, form):
    assert read(table("x;y", local(MONTHS, form, language)[::-1], VALUES[::-1], by=";"))[0] == VALUES


@pytest.mark.parametrize(
    "words", [["Sam"], ["Marker"], ["Sample A", "Sample B"], ["Decoy", "Novel", "Junction"], ["Sam", "Mei"]]
)
def test_labels_that_look_like_months_keep_their_order(read, words):
    labels = [f"{words[at % len(words)]} {24 - at}" for at in range(24)]
    assert read(table("x;y", labels, VALUES[:24], by=";")) == (VALUES[:24], "")


@pytest.mark.parametrize("codes", ["40-1 40-1 40-2 40-2 41-1 41-1", "40/2 32/4 25/6 20/8 16/10 14/3"])
def test_codes_of_two_numbers_are_no_years_and_months(read, codes):
    assert read(table("id;y", codes.split(), VALUES[:6], by=";")) == (VALUES[:6], "")


def test_dates_in_an_unknown_language_leave_the_order_to_the_user(read):
    days = [f"{day.day} {['Nivôse', 'Pluviôse', 'Ventôse'][day.month - 1]} 1799" for day in DAYS]
    content = table("x;y", days[::-1], VALUES[::-1], by=";")
    with pytest.raises(ValueError, match="--order reversed"):
        read(content)
    assert read(content, order="reversed")[0] == VALUES
