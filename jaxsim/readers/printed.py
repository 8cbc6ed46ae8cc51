"""Matrices as programs print or take them: NumPy, pandas, MATLAB, R, Mathematica, Julia and LaTeX."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_PROLOGUE = re.compile(
    r"(?:\s*+(?:[#%].*+|import .*+|from .*+|(?:>+|In \[\d+\]:) *(?:\w+|print\(\w+\)) *)\n)*+"
    r"\s*+(?:>+ *)?(?:(?:[\w.]+|(?:In|Out) ?\[\d+\]\S*?) *(?::?=|<-|:)\s*)?"
)
_EPILOGUE = re.compile(r"(?:\s*//\s*MatrixForm|\n(?:print|disp)\(\w+\))?[\s;]*\Z")
_TOKEN = re.compile(r"""(?P<word>"[^"\n]*"|'[^'\n]*'|[^\s\[\](){},;=:#]+)(?P<call>[(\[]| *[=:])?|[\[\](){};\n]|#.*""")
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_PLAIN = {"", "c", "list", "array", "asarray", "tensor", "matrix", "mat", "matrixform", "dataframe", "series", "rbind"}
_PLAIN |= {"structure"}
_BY_COLUMNS = {"cbind", "frame", "transpose"}
_BLOCK = re.compile(r"(?m)^ *Columns? \d+(?: (?:through|and) \d+)?:? *$|^(?= +(?:\[,\d+\] *)+$)")


class Printed(NamedTuple):
    cells: np.ndarray
    """Texts, along up to three axes."""
    rows: list[str] | None = None
    columns: list[str] | None = None
    pairs: bool = False
    """Whether the innermost brackets are round and the others are not, as about the two payoffs of a cell."""


def literal_in(text: str) -> Printed | None:
    """What the text holds, if it is an expression in brackets, or a row in brackets on each line."""
    start = _PROLOGUE.match(text).end()  # type: ignore[union-attr]
    opening = re.compile(r"(-?)([\w.]*)[\[({]\s*(?:[-+.\d\[({\"']|[\w.]+ *[(=])").match(text, start)
    if not opening or re.match(r"\[\d+,\]", text[start : start + 12]):
        return None
    body = re.sub(r"(?<=\d) */ *(?=\d)|\.\.\. *\n", lambda found: "/" * ("/" in found[0]), text[start:])
    body = re.sub(r"(?i)(dim *= *)(\d+):(\d+)", r"\1c(\2, \3)", body)  # R writes c(2, 3) as 2:3.
    body = re.sub(r"(?<=[;\]\s])(?<!\d )% *[^\W\d].*", "", body)  # MATLAB's comments.
    body = _EPILOGUE.sub("", body, count=1) if len(body) < 10**5 else body.rstrip(" ;\n")
    try:
        items, names = _group(_TOKEN.finditer(body), "")
    except (SyntaxError, RecursionError):
        if re.match(r"[\w.]*[\[{]\s*[\[{]", body):
            raise ValueError("its brackets do not match, or it is cut short") from None
        return None
    parts = [item for item in items if item not in ("\n", ";")]
    if words := [item for item in parts if isinstance(item, str)] + [*names]:
        if isinstance(parts[0], Printed) and parts[0].cells.ndim > 1:
            raise ValueError(f"{words[0][:40]!r} follows the matrix; work that out, and save the numbers")
        return None
    if opening[1]:
        raise ValueError("a minus stands before the matrix; work that out, and save the numbers")
    if len(parts) > 1 and parts[0].pairs and len(parts) > items.count("\n") + 1:
        return None  # A table whose cells are pairs.
    return parts[0] if len(parts) == 1 else _stacked(parts)._replace(pairs=False)


def _group(tokens: Iterator[re.Match[str]], closing: str) -> tuple[list[Any], dict[str, Any]]:
    """The items up to the closing bracket, and those that have names."""
    items: list[Any] = []
    named: dict[str, Any] = {}
    name = None
    for token in tokens:
        word, sign = token["word"] or "", (token["call"] or "").strip() if token["word"] else token[0]
        if sign in ("]", ")", "}"):
            if sign != closing:
                raise SyntaxError
            return items, named
        if sign in ("=", ":"):
            name = word.strip("\"'")
        elif not sign.startswith("#") and not (name and sign == "\n"):
            item = _value(word, sign, *_group(tokens, _CLOSING[sign])) if sign in _CLOSING else sign or _atom(word)
            named.update({name: item}) if name is not None else items.append(item)
            name = None
    if closing:
        raise SyntaxError
    return items, named


def _atom(word: str) -> str:
    if word in ("...", "…", "⋮", "⋱"):
        raise ValueError("the program that printed it has left out a part, as '...'; save the whole matrix")
    return re.sub(r"(?<=[\d.])(?:L$|`[\d.]*)", "", word.strip("\"'")).replace("*^", "e")


def _value(call: str, bracket: str, items: list[Any], named: dict[str, Any]) -> Any:
    kind, parts = call.rpartition(".")[2].lower(), [item for item in items if item not in ("\n", ";")]
    if re.fullmatch(r"(u?int|float)\d+", kind) and len(parts) == 1:
        return parts[0]
    if kind not in _PLAIN | _BY_COLUMNS:
        raise SyntaxError
    named.pop("dtype", None)
    parts = [named.pop("data"), *parts] if "data" in named and kind in ("matrix", "array") else parts
    named = {name.lstrip(".").lower() if name.startswith(".") else name: own for name, own in named.items()}
    if "dim" in named and len(sizes := _checked(named.pop("dim")).cells) == 2:
        return _of_r(parts, named | {"nrow": sizes[0], "ncol": sizes[1]})
    if kind == "matrix" and parts and (len(parts) > 1 or named.keys() & {"nrow", "ncol"}):
        return _of_r(parts, named)
    if kind in ("dataframe", "series") and (parts or "data" in named):
        matrix = _checked(parts[0] if parts else named["data"])
        rows, columns = (_checked(named[own]).cells.tolist() if own in named else None for own in ("index", "columns"))
        return matrix._replace(rows=rows or matrix.rows, columns=columns or matrix.columns)
    if (
        kind in ("array", "asarray", "tensor", "matrix", "mat", "matrixform", "transpose")
        and len(parts) == 1
        and not named
    ):
        found = _checked(parts[0])
    elif named and not parts:
        first = _checked(next(iter(named.values()))) if kind != "list" else None
        if first is None:
            return [own.cells.tolist() if isinstance(own, Printed) else None for own in named.values()]
        found = (
            first if len(named) == 1 and first.cells.ndim > 1 else _stacked([*named.values()])._replace(rows=[*named])
        )
        kind = "cbind" if bracket == "{" and found is not first else kind
    elif named:
        raise SyntaxError
    elif kind == "list" and not all(isinstance(own, Printed) and _is_numeric(own) for own in parts):
        return [own.cells.tolist() if isinstance(own, Printed) else None for own in parts]
    elif all(isinstance(own, str) for own in parts):
        rows = [[*row] for ends, row in itertools.groupby(items, lambda own: own in ("\n", ";")) if not ends]
        is_flat = len(rows) < 2 or kind or bracket != "[" or (";" not in items and len({*map(len, rows)}) > 1)
        found = (
            Printed(np.array(parts, object)) if is_flat else _stacked([Printed(np.array(own, object)) for own in rows])
        )
        found = found._replace(pairs=bracket == "(" and not kind and len(parts) == 2)
    else:
        found = _stacked(parts)
    return Printed(found.cells.T, found.columns, found.rows) if kind in _BY_COLUMNS else found


def _checked(item: Any) -> Printed:
    if not isinstance(item, Printed):
        raise SyntaxError
    return item


def _is_numeric(item: Printed) -> bool:
    return all(re.match(r"[-+.]*\d", cell) for cell in item.cells.flat)


def _stacked(items: list[Any]) -> Printed:
    parts = list(map(_checked, items))
    for place, part in enumerate(parts, 1):
        if part.cells.shape != parts[0].cells.shape:
            sizes = f"row {place} has {part.cells.size} values, and row 1 has {parts[0].cells.size}"
            raise ValueError(f"the rows are ragged, or a value is missing: {sizes}")
    return Printed(np.stack([own.cells for own in parts]), pairs=all(own.pairs for own in parts))


def _of_r(parts: list[Any], named: dict[str, Any]) -> Printed:
    """R fills a matrix column by column."""
    free = [name for name in ("nrow", "ncol", "byrow", "dimnames") if name not in named]
    given, cells = dict(zip(free, parts[1:], strict=False)) | named, _checked(parts[0]).cells
    try:
        shape = int(given.get("nrow", -1)), int(given.get("ncol", -1))
        cells = cells.reshape(shape, order="C" if given.get("byrow") in ("T", "TRUE") else "F")
    except (ValueError, TypeError):
        raise ValueError(f"its {cells.size} values do not fill a matrix with that nrow and ncol") from None
    names = given.get("dimnames", [None, None])
    return Printed(cells, *(names.cells.tolist() if isinstance(names, Printed) else names)[:2])


def as_plain_table(text: str) -> tuple[str, float]:
    """A display without brackets, with its blocks of columns side by side; and MATLAB's common factor."""
    if "\\\\" in text and "&" in text:
        text = re.sub(r"\\[dt]?frac\{(.*?)\}\{(.*?)\}", r"\1/\2", text.replace("\n", " "))
        text = re.sub(
            r"\\(?:begin|end)\{\w+\*?\}(?:\{[lcr| ]*\})?|\\(?:hline|\w+rule|left.|right.|[\[\]])|\$", "", text
        )
        return re.sub(r"\A\s*\w+ *=", "", text).replace("&", "\t").replace("\\\\", "\n"), 1
    if re.search(r"(?m)(?:^| )(?:\.\.\.|[⋮⋱…])(?: +\S|$)", text) and re.search(r"rows x|×|Matrix", text):
        _atom("...")
    text = re.sub(r"(?m)^ *(?:\[\d+ rows x \d+ columns\]|\d+×\d+ \w+\{.*:|>>.*|[\w.]+ =) *$", "", text)
    factor = re.search(r"(?m)^ *(\d\.\d+e[+-]\d+) \*$", text)
    text = text.replace(factor[0], "") if factor else text
    wrapped = re.search(r"(?m) \\ *$", text)
    blocks = re.split(r"\n *\n", text.replace(" \\\n", "\n").strip("\n")) if wrapped else _BLOCK.split(text)
    blocks = [[line for line in block.split("\n") if line.strip()] for block in blocks[0 if wrapped else 1 :]]
    if len(blocks) > 1 and len({*map(len, blocks)}) == 1:
        labelled = wrapped or blocks[0][0].lstrip().startswith("[,")
        # Each block repeats the labels of the rows.
        text = "\n".join(
            first
            + "".join("  " + re.sub(r"^\S.*?(?=  | [-\d])| *\[\d+,\]", "", own) if labelled else own for own in rest)
            for first, *rest in zip(*blocks, strict=True)
        )
    if "[,1]" in text:
        text = re.sub(r"(?m)^ +(?:\[,\d+\] *)+$|^ *\[\d+,\]", "", text)
    return re.sub(r"\[,(\d+)\]|\[(\d+),\]", r"[\1\2]", text), float(factor[1]) if factor else 1
