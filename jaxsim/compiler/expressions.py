"""Scalar expressions, with the algebra of their indices.

Equal expressions are one object, so that a dict finds what was computed before. An *index* is an int32 expression with
known bounds: a sum of multiples of counters, quotients, remainders and clamped data. Indices are kept in a normal form,
from which the passes can read off which entry a thread touches.
"""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)

LARGEST_INDEX = 2**29
"""Integers up to this size count as indices. A few of them can be added without an overflow."""

_known: dict[Any, "Node"] = {}
_lock = threading.RLock()


class Node:
    """One scalar. Its `kind` is the name of a primitive, or "constant", "counter", "load" or one of an index's."""

    __slots__ = ("bounds", "counters", "detail", "dtype", "kind", "number", "operands")
    kind: str
    operands: tuple["Node", ...]
    dtype: np.dtype
    detail: Any
    """A constant's value or a float's bits, a load's buffer, a sum's factors and offset, or a divisor."""
    bounds: tuple[int, int] | None
    """The least and the greatest value of an index."""
    counters: frozenset["Node"]
    """The counters on which it depends."""
    number: int
    """Nodes are numbered as they are made, so each has a higher number than its operands."""

    def __add__(self, other: "Node | int") -> "Node":
        (terms, offset), (more, shift) = linear_form(self), linear_form(as_index(other))
        return _sum({atom: terms.get(atom, 0) + more.get(atom, 0) for atom in terms | more}, offset + shift)

    __radd__ = __add__

    def __sub__(self, other: "Node | int") -> "Node":
        return self + other * -1

    def __mul__(self, factor: int) -> "Node":
        terms, offset = linear_form(self)
        return _sum({atom: multiple * factor for atom, multiple in terms.items()}, offset * factor)

    def __floordiv__(self, divisor: int) -> "Node":
        return _divided(self, divisor)[0]

    def __mod__(self, divisor: int) -> "Node":
        return _divided(self, divisor)[1]

    @property
    def low(self) -> int:
        assert self.bounds is not None
        return self.bounds[0]

    @property
    def high(self) -> int:
        assert self.bounds is not None
        return self.bounds[1]

    @property
    def is_constant(self) -> bool:
        return self.kind == "constant"


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Keep the expressions of one compilation. Their numbers start anew, so that equal programs give equal text."""
    with _lock:
        try:
            yield
        finally:
            _known.clear()


def node(kind: str, operands: Iterable[Node], dtype: np.dtype, detail: Any = None, bounds: Any = None) -> Node:
    """Return the node with these parts, without simplifying it."""
    key = kind, (operands := tuple(operands)), dtype, detail
    if (found := _known.get(key)) is None:
        found = _known[key] = Node()
        found.kind, found.operands, found.dtype, found.detail = key
        found.bounds, found.number = bounds, len(_known)
        found.counters = frozenset([found] if kind == "counter" else ()).union(*(part.counters for part in operands))
    return found


def constant(value: Any, dtype: np.dtype) -> Node:
    if dtype.kind == "f":
        return node("constant", (), dtype, np.array(value, dtype).view(f"u{dtype.itemsize}").item())
    return node("constant", (), dtype, int(value), (int(value),) * 2 if dtype == INDEX else None)


def as_index(value: Node | int) -> Node:
    return value if isinstance(value, Node) else constant(value, INDEX)


def counter(end: int, start: int = 0, name: str | None = None) -> Node:
    """Return a variable that runs from `start` up to but not including `end`. It is a new one, unless it has a name."""
    if end == start + 1:
        return as_index(start)
    return node("counter", (), INDEX, (name or len(_known), end), (start, end - 1))


def linear_form(index: Node) -> tuple[dict[Node, int], int]:
    """Return the factor of each term of an index, and its offset."""
    if index.kind == "sum":
        return dict(zip(index.operands, index.detail[0], strict=True)), index.detail[1]
    return ({}, index.detail) if index.is_constant else ({index: 1}, 0)


def _sum(terms: Mapping[Node, int], offset: int) -> Node:
    terms = {atom: terms[atom] for atom in sorted(terms, key=lambda atom: atom.number) if terms[atom]}
    for atom, factor in terms.items():
        if atom.kind == "remainder":  # n (x // n) + x % n is x.
            quotient = _known.get(("quotient", atom.operands, INDEX, atom.detail))
            if quotient is not None and terms.get(quotient) == factor * atom.detail:
                return _sum({**terms, atom: 0, quotient: 0}, offset) + atom.operands[0] * factor
    if not terms:
        return as_index(offset)
    if list(terms.values()) == [1] and not offset:
        return next(iter(terms))
    ends = [sorted((atom.low * factor, atom.high * factor)) for atom, factor in terms.items()]
    bounds = tuple(offset + sum(side) for side in zip(*ends, strict=True))
    return node("sum", terms, INDEX, (tuple(terms.values()), offset), bounds)


def _split(index: Node, unit: int) -> tuple[Node, Node]:
    """Return the a and b of index = unit a + b. All that it can goes into a, and b is never negative."""
    terms, offset = linear_form(index)
    rest = _sum({atom: factor for atom, factor in terms.items() if factor % unit}, offset)
    whole = {atom: factor // unit for atom, factor in terms.items() if factor % unit == 0}
    return _sum(whole, rest.low // unit), rest - rest.low // unit * unit


def _divided(index: Node, divisor: int) -> tuple[Node, Node]:
    whole, rest = _split(index, divisor)
    if rest.high < divisor:
        return whole, rest
    for unit in sorted({math.gcd(factor, divisor) for factor in linear_form(rest)[0].values()} - {1}, reverse=True):
        coarse, fine = _split(rest, unit)
        if fine.high < unit:
            quotient, remainder = _divided(coarse, divisor // unit)
            return whole + quotient, remainder * unit + fine
    quotient = node("quotient", [rest], INDEX, divisor, (0, rest.high // divisor))
    return whole + quotient, node("remainder", [rest], INDEX, divisor, (0, divisor - 1))


def is_below(index: Node, limit: Node | int) -> Node:
    """Return the truth of index < limit, which is a constant wherever the bounds decide it."""
    gap = index - limit
    if gap.high < 0 or gap.low >= 0:
        return constant(gap.high < 0, BOOL)
    return node("negative", [gap // math.gcd(*linear_form(gap)[0].values())], BOOL)


def clamped(value: Node, last: int) -> Node:
    """Return any integer as an index from 0 to `last`."""
    if (index := _known_index(value)) is not None:
        if index.low >= 0 and index.high <= last:
            return index
        if index.high <= 0 or index.low >= last:
            return as_index(0 if index.high <= 0 else last)
        return node("clamped", [index], INDEX, last, (max(index.low, 0), min(index.high, last)))
    return node("clamped", [value], INDEX, last, (0, last)) if last else as_index(0)


def _known_index(value: Node) -> Node | None:
    """Return the index that has the same value as this integer or truth, if there is one."""
    if value.is_constant:
        return as_index(value.detail) if value.dtype.kind != "f" and abs(value.detail) <= LARGEST_INDEX else None
    if value.kind == "convert" and value.operands[0].bounds and _holds(value.dtype, value.operands[0]):
        return value.operands[0]
    return value if value.bounds else None


def _holds(dtype: np.dtype, index: Node) -> bool:
    if dtype.kind not in "iu":
        return False
    limits = np.iinfo(dtype)
    return max(limits.min, -LARGEST_INDEX) <= index.low and index.high <= min(limits.max, LARGEST_INDEX)


def select(test: Node, yes: Node, no: Node) -> Node:
    if test.is_constant or yes is no:
        return yes if test.detail else no
    return node("select", (test, yes, no), yes.dtype)


def converted(value: Node, dtype: np.dtype) -> Node:
    if value.dtype == dtype:
        return value
    if dtype == BOOL:
        return apply("ne", BOOL, value, constant(0, value.dtype))
    if (index := _known_index(value)) is None or not (dtype.kind == "f" or _holds(dtype, index)):
        return node("convert", [value], dtype)
    if index.is_constant:
        return constant(index.detail, dtype)
    return index if dtype == INDEX else node("convert", [index], dtype)


def _is_equal(x: Node, y: Node) -> Node:
    return apply("and", BOOL, is_below(x, y + 1), is_below(y, x + 1))


_ON_INDICES: dict[str, Callable[..., Node | None]] = {
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "neg": lambda x: x * -1,
    "mul": lambda x, y: x * y.detail if y.is_constant else y * x.detail if x.is_constant else None,
    "div": lambda x, y: x // y.detail if x.low >= 0 and y.is_constant and y.detail > 0 else None,
    "rem": lambda x, y: x % y.detail if x.low >= 0 and y.is_constant and y.detail > 0 else None,
    "max": lambda x, y: x if x.low >= y.high else y if y.low >= x.high else None,
    "min": lambda x, y: y if x.low >= y.high else x if y.low >= x.high else None,
    "lt": is_below,
    "gt": lambda x, y: is_below(y, x),
    "le": lambda x, y: is_below(x, y + 1),
    "ge": lambda x, y: is_below(y, x + 1),
    "eq": lambda x, y: found if (found := _is_equal(x, y)).kind != "and" else None,
    "ne": lambda x, y: apply("not", BOOL, found) if (found := _is_equal(x, y)).kind != "and" else None,
}


def apply(kind: str, dtype: np.dtype, *operands: Node) -> Node:
    """Return the result of a primitive. Arithmetic on indices and logic on constants are done at once."""
    if kind == "select":
        return select(*operands)
    if kind == "convert":
        return converted(operands[0], dtype)
    if kind in _ON_INDICES and None not in (indices := [_known_index(operand) for operand in operands]):
        found = _ON_INDICES[kind](*indices)
        if found is not None and (found.dtype == BOOL or _holds(dtype, found)):
            return converted(found, dtype)
    if dtype == BOOL and kind in ("and", "or"):
        for first, second in itertools.permutations(operands):
            if first.is_constant:
                return first if first.detail == (kind == "or") else second
    if dtype == BOOL and kind == "not" and operands[0].is_constant:
        return constant(not operands[0].detail, BOOL)
    if kind == "word_of" and operands[0].kind == "key_of" and operands[1].is_constant:
        return operands[0].operands[operands[1].detail]
    return node(kind, operands, dtype)


def load(buffer: Any, index: Iterable[Node]) -> Node:
    """Return an entry of a `Buffer`."""
    index = tuple(index)
    if buffer.values is not None and all(place.is_constant for place in index):
        inside = (min(max(place.detail, 0), size - 1) for place, size in zip(index, buffer.shape, strict=True))
        return constant(buffer.values[tuple(inside)], buffer.dtype)
    return node("load", index, buffer.dtype, buffer)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """List the nodes of some expressions, each once and after its operands."""
    found, waiting = set(), list(roots)
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            waiting += current.operands
    return sorted(found, key=lambda each: each.number)


def substituted(
    nodes: Iterable[Node], given: Mapping[Node, Node], on_load: Callable[[Node], Node] | None = None
) -> dict[Node, Node]:
    """Rebuild nodes that are `in_order`, with the `given` ones replaced and each load passed through `on_load`."""
    new = dict(given)
    for old in nodes:
        if old not in new:
            operands = tuple(new[operand] for operand in old.operands)
            found = old if operands == old.operands else _rebuilt(old, operands)
            new[old] = on_load(found) if on_load and found.kind == "load" else found
    return new


def replace(root: Node, given: Mapping[Node, Node]) -> Node:
    """Return one expression with some of its nodes replaced."""
    return substituted(in_order([root]), given)[root]


def _rebuilt(old: Node, operands: tuple[Node, ...]) -> Node:
    if old.kind == "sum":
        factors, offset = old.detail
        return sum((atom * factor for atom, factor in zip(operands, factors, strict=True)), as_index(offset))
    if old.kind in ("quotient", "remainder"):
        return _divided(operands[0], old.detail)[old.kind == "remainder"]
    if old.kind == "negative":
        return is_below(operands[0], 0)
    if old.kind == "clamped":
        return clamped(operands[0], old.detail)
    return load(old.detail, operands) if old.kind == "load" else apply(old.kind, old.dtype, *operands)
