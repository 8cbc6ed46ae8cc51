"""Gambit's .nfg format for games in strategic form, with a list of payoffs or with outcomes."""

import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxsim.payoffs import require_playable
from jaxsim.readers.numbers import to_fractions

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}"]|[^\s{}",]+', re.DOTALL)


def is_nfg(text: str) -> bool:
    return bool(re.match(r"\s*[NE]FG\s+\d", text, re.IGNORECASE))


def parse_nfg(text: str) -> tuple[Float[np.ndarray, "2 rows columns"], list[str], list[str]]:
    """The payoffs of a game of two, and each one's labels, which can be empty."""
    tokens = _Tokens(text)
    if tokens.take().upper() == "EFG":
        raise ValueError("it is a game in extensive form (.efg); export it from Gambit in strategic form (.nfg)")
    tokens.expect("1", "the version 1")
    if tokens.next.upper() not in ("R", "D"):
        raise tokens.fault("R or D")
    tokens.take()
    tokens.name("the title in quotes")
    if (players := len(tokens.names("the players' names"))) != 2:
        raise ValueError(f"line {tokens.line(tokens.last)}: the game has {players} players, and must have exactly two")
    rows, columns = _strategies(tokens)
    if tokens.next.startswith('"'):
        tokens.name("a comment")
    pairs = (_by_outcomes if tokens.next == "{" else _by_payoffs)(tokens, len(rows), len(columns))
    # The first player's strategy varies fastest.
    return pairs.reshape(len(columns), len(rows), 2).T, rows, columns


class _Tokens:
    """The file's words, strings and braces. `next` is empty at the end."""

    def __init__(self, text: str) -> None:
        self.text, self.matches = text, _TOKEN.finditer(text)
        self.next, self.start = "", 0
        self.take()

    def take(self) -> str:
        token, match, self.last = self.next, next(self.matches, None), self.start
        self.next, self.start = (match[0], match.start()) if match else ("", len(self.text.rstrip()))
        if self.next == '"':
            raise ValueError(f"line {self.line(self.start)}: a quotation mark is not closed")
        return token

    def line(self, place: int) -> int:
        return len(re.findall(r"\r*\n|\r", self.text[:place])) + 1

    def fault(self, wanted: str) -> ValueError:
        found = repr(self.next[:40]) if self.next else "the end of the file"
        return ValueError(f"line {self.line(self.start)}: expected {wanted}, but found {found}")

    def expect(self, token: str, wanted: str) -> None:
        if self.next != token:
            raise self.fault(wanted)
        self.take()

    def name(self, wanted: str) -> str:
        if not self.next.startswith('"'):
            raise self.fault(wanted)
        return re.sub(r'\\(["\\])', r"\1", self.take()[1:-1])

    def group(self, what: str) -> Iterator[None]:
        """Pass an opening brace, yield until the closing one is next, and pass that."""
        self.expect("{", f"'{{' before {what}")
        while self.next != "}":
            yield
        self.take()

    def names(self, what: str) -> list[str]:
        return [self.name(f"{what} in quotes, or '}}'") for _ in self.group(what)]

    def word(self, wanted: str) -> tuple[str, int]:
        if not self.next or self.next[0] in '{}"':
            raise self.fault(wanted)
        return self.take(), self.last

    def rest(self, count: int, what: str, game: str) -> list[tuple[str, int]]:
        words: list[tuple[str, int]] = []
        while self.next and len(words) <= count + 1000:
            words.append(self.word(f"one of the {what}"))
        if len(words) != count:
            found = f"more than {len(words)}" if self.next else len(words)
            place = words[count][1] if len(words) > count else self.start
            raise ValueError(f"line {self.line(place)}: a game of {game} needs {count} {what}, but there are {found}")
        return words

    def numbers(self, words: list[tuple[str, int]]) -> Float[np.ndarray, " words"]:
        values = to_fractions([word for word, _ in words], ".")
        if np.isnan(values).any():
            word, place = words[np.isnan(values).argmax()]
            raise ValueError(f"line {self.line(place)}: the payoff {word[:40]!r} is not a finite number")
        return values


def _strategies(tokens: _Tokens) -> list[list[str]]:
    sides: list[list[str] | int] = []
    for _ in tokens.group("the strategies"):
        if tokens.next == "{":
            sides.append(tokens.names("a player's strategies"))
        elif re.fullmatch(r"[0-9]{1,30}", tokens.next):
            sides.append(int(tokens.take()))
        else:
            raise tokens.fault("a number of strategies, or their names in braces")
    sizes = [side if isinstance(side, int) else len(side) for side in sides]
    if len(sizes) != 2 or 0 in sizes:
        raise ValueError(f"line {tokens.line(tokens.last)}: two players need strategies, but the counts are {sizes}")
    require_playable(*sizes)
    return [[""] * side if isinstance(side, int) else side for side in sides]


def _by_payoffs(tokens: _Tokens, rows: int, columns: int) -> Float[np.ndarray, " payoffs"]:
    return tokens.numbers(tokens.rest(2 * rows * columns, "payoffs", f"{rows} × {columns}"))


def _by_outcomes(tokens: _Tokens, rows: int, columns: int) -> Float[np.ndarray, "cells 2"]:
    words = []
    for _ in tokens.group("the outcomes"):
        tokens.expect("{", "an outcome in braces, or '}'")
        tokens.name("the outcome's name in quotes")
        words += [tokens.word("a payoff for each of the two players") for _ in range(2)]
        tokens.expect("}", "'}' after the two payoffs of an outcome")
    # Outcome 0 pays nothing.
    outcomes = np.append([0, 0], tokens.numbers(words)).reshape(-1, 2)
    cells = tokens.rest(rows * columns, "outcome numbers", f"{rows} × {columns}")
    for word, place in cells:
        if not re.fullmatch(r"[0-9]{1,30}", word) or int(word) >= len(outcomes):
            raise ValueError(f"line {tokens.line(place)}: {word[:40]!r} is not one of the {len(outcomes) - 1} outcomes")
    return outcomes[[int(word) for word, _ in cells]]
