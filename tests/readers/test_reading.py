import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.readers import containers

VALUES = [0.5, -1.25, 3.0, 1020.75, -0.05, 2.5]
DATES = [f"2024-01-0{day}" for day in range(1, 7)]
POINT = [str(value) for value in VALUES]
COMMA = [text.replace(".", ",") for text in POINT]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "data.csv"

    def call(content, *arguments, **keywords):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return js.read_series(path, *arguments, **keywords).tolist()

    return call


def rows(*columns, by=","):
    return "".join(by.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


DATED = "date,price\n" + rows(DATES, POINT)
FORMS = {
    "column": rows(POINT),
    "row": ",".join(POINT),
    "row with spaces": "  ".join(POINT),
    "row with a label and a title": "My data\nprice;" + ";".join(COMMA) + ";\n",
    "row below its dates": ",".join(DATES) + "\n" + ",".join(POINT),
    "list": str(VALUES),
    "header": "price\n" + rows(POINT),
    "title with a number": "Prices of 2024\n\nprice\n" + rows(POINT),
    "padded title": "Prices,\n,\n" + DATED,
    "dates": DATED,
    "dates without a header": rows(DATES, POINT, by="\t"),
    "times and spaces": rows(DATES, ["12:00"] * 6, COMMA, by=" "),
    "counter": rows(range(6), POINT, by="   "),
    "compact dates": rows([20240129, 20240130, 20240131, 20240201, 20240202, 20240203], POINT),
    "comments": "# made by hand\n# t x\n" + rows(range(6), POINT, by=" ") + "# end\n",
    "semicolons": "Datum;Größe\n" + rows([f"0{day}.01.2024" for day in range(1, 7)], COMMA, by=";"),
    "declared delimiter": "sep=;\n" + rows(DATES, COMMA, by=";"),
    "decimal commas alone": rows(COMMA),
    "quoted decimal commas": rows(DATES, [f'"{text}"' for text in COMMA]),
    "thousands": rows(DATES, COMMA, by=";").replace("1020", "1.020"),
    "typeset minus": DATED.replace(",-", ",−"),
    "full-width digits": DATED.replace("0.5", "０.５"),
    "metadata": "Station,10384\n" + rows(DATES, POINT),
    "metadata above a header": "Rate,1000\ntime,x\ns,V\n" + rows(range(6), POINT),
    "pandas row": pd.DataFrame([VALUES]).to_csv(),
    "repr": repr(np.array(VALUES)),
    "trailing delimiters": DATED.replace("\n", ",,\n") + ",,,\n",
    "pandas": pd.Series(VALUES).to_csv(),
    "R": '"x"\n' + rows([f'"{row}"' for row in range(1, 7)], POINT, by=" "),
    "byte-order mark": rows(POINT).encode("utf-8-sig"),
    "utf-16": DATED.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": DATED.encode("utf-16-be"),
    "code page": DATED.replace("price", "€").replace("\n", "\r").encode("cp1252"),
    "npy": npy(VALUES),
    "npy row": npy([VALUES]),
    "npy with a counter": npy(np.column_stack([range(6), VALUES])),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
@pytest.mark.filterwarnings("ignore:1 blank")
def test_every_form_reads_like_the_clean_one(read, content):
    assert read(content) == VALUES


@given(
    st.lists(st.sampled_from([0, 1]), min_size=8, max_size=30),
    st.sampled_from(["\n", "\r\n", ",", ", ", ";", " ", "\t", ""]),
    st.sampled_from(["", "bit\n", "A title, with 1 number\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_bits_in_any_layout(read, bits, separator, title, encoding):
    assert read((title + separator.join(map(str, bits)) + "\n").encode(encoding)) == bits


def test_a_column_is_chosen_by_name_or_number(read):
    content = "date,Open,Close\n" + rows(DATES, POINT[::-1], POINT)
    with pytest.raises(ValueError, match=r"2 \('Open'\), 3 \('Close'\); choose a --column"):
        read(content)
    assert read(content, "close") == read(content, 3) == VALUES
    with pytest.raises(ValueError, match="no column 'High'"):
        read(content, "High")


def test_doubtful_commas_need_the_decimal_mark(read):
    with pytest.raises(ValueError, match="decimal"):
        read("1,5\n7,2\n3,1\n")
    assert read("1,5\n7,2\n3,1\n", decimal=",") == [1.5, 7.2, 3.1]
    with pytest.raises(ValueError, match="thousands"):
        read("a\t1,234\nb\t987\n")


@pytest.mark.parametrize("gap", ["", "NA", "nan", "#N/A", "-", "inf"])
@pytest.mark.parametrize("row", [0, 3, 5])
def test_a_gap_is_refused_with_its_line(read, gap, row):
    cells = [gap if place == row else text for place, text in enumerate(POINT)]
    for content in (rows(DATES, cells), rows(range(6), cells, by=";"), rows([cell or '""' for cell in cells])):
        with pytest.raises(ValueError, match=rf"line {row + 1}\b.*missing"):
            read(content)
    with pytest.raises(ValueError, match=f"line {row + 2}, column 2"):
        read("date,price\n" + rows(DATES, cells))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("only words\n", "no numbers"),
        ("1,0,,1,1", "line 1, column 3: a value is missing"),
        ("1\n0\nl\n1\n", "line 3: 'l' is not a number"),
        ("1x\n0\n1\n1\n", "line 1: '1x' is not a number"),
        (DATED + "2024-01-07,1,5\n", "line 8 has 3 values"),
        (DATED + "Odd,7\n", "line 8 has 'Odd'.*--footer 1"),
        (DATED.replace(",0.5", ",about 0.5"), "line 2, column 2: 'about 0.5' is not a number"),
        (DATED + "2024-01-07\n", "line 8, column 2: a value is missing"),
        (DATED.replace(",3.0", ',"3.0'), "line 4: a quotation mark"),
        ("t,x\n1,H\n2,T\n3,T\n", "line 2, column 2: 'H' is not a number"),
        ("t,x\n1,nan\n2,nan\n3,nan\n", "line 2, column 2: a value is missing"),
        ("Close,Volume\n$1.5,7\n$1.2,3\n$1.9,8\n", "several columns"),
        ("x\n1.5\n#NV\n2.5\n", "line 3: a value is missing .#NV"),
        ("N\n987\n1,019\n911\n1,038\n", "--decimal"),
        ("Tag;N\n1;987\n2;1.035\n3;935\n", "--decimal"),
        ("Coin tosses\n1,1\n0,0\n1,0\n0,1\n", "several columns"),
        (b"PK\x03\x04", "damaged"),
        (b"\xd0\xcf\x11\xe0", "spreadsheet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
        (npy([1.0, np.nan]), "row 2: a value is missing"),
        (npy(VALUES)[:-5], "no whole .npy"),
        (npy(np.array([{}])), "no whole .npy"),
        (npy(np.zeros((2, 2, 2))), "shape"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_file_is_named_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"data\.csv: .*{message}"):
        read(content)


def test_what_could_be_a_gap_is_mentioned(read):
    with pytest.warns(UserWarning, match="2 blank lines"):
        assert read("\n1\n\n0\n\n1\n\n") == [1, 0, 1]
    with pytest.warns(UserWarning, match="first at line 4"):
        read(DATED.replace("2024-01-03,3.0\n", ""))
    with pytest.warns(UserWarning, match="backwards"):
        read(rows([f"01/0{day}/2024" for day in range(6, 0, -1)], POINT))
    with pytest.raises(ValueError, match="column 1 runs both ways, first at line 16"):
        read(rows([*range(15), *range(15)], POINT * 5))


def test_long_files(read):
    values = np.random.default_rng(0).normal(size=20_000).round(6)
    assert read(pd.DataFrame({"x": values}).to_csv(sep=";", decimal=",", index_label="t")) == values.tolist()
    assert read("10" * 100_000) == [1, 0] * 100_000
    assert read("bits\n0110 1001\n1101 0") == [0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 0, 1, 0]


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(containers, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(DATED)


def test_an_integer_is_a_position_and_a_text_a_name(tmp_path):
    (file := tmp_path / "data.csv").write_text("name,b,1\n" + "".join(f"{i * i},7,{-i * i}\n" for i in range(1, 5)))
    assert js.read_series(file, 1).tolist() == [1, 4, 9, 16]
    assert js.read_series(file, "1").tolist() == [-1, -4, -9, -16]
