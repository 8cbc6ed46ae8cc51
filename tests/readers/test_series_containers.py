"""A series in archives, workbooks and code pages, and in large files."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxsim as js
from jaxsim.cli import main
from jaxsim.readers import containers, layout
from tests.readers.made_up import CLEAN, DAYS, VALUES, table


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
