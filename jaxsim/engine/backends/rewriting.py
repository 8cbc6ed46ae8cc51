"""Runs a traced program in the form that suits a GPU. It computes the same, but for the rounding of floats.

- Scans are unrolled, so that XLA can make one kernel of several steps.
- A branch becomes a select where it is safe to take both ways, since a GPU must ask the host which one to take.
- A short loop whose length is data, such as sampling by rejection, first takes a dozen turns without asking.
- A sum of a few terms is written out, since any reduction ends a kernel.
- With `apart`, small arrays become their `entries`, and several turns of a scan are `in_one_kernel`.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxsim.engine.backends import entries
from jaxsim.engine.backends.entries import Entries, whole
from jaxsim.engine.backends.one_kernel import in_one_kernel
from jaxsim.engine.jaxprs import CALLS, bind, called_by, jaxpr_of, programs, read, scope_of
from jaxsim.numerics.steering import RARE

UNROLL, WHOLE = 8, 20
"""The turns of a scan that are written out, and the most for which all of them are."""

OPERATIONS, SCALARS = 6000, 3000
"""The most in a loop's unrolled body, on arrays and on scalars. The time to compile grows faster than their number."""

TURNS = 12
"""If four tries in five succeed, one lane in 10⁸ needs more."""

SHORT = 4

LIGHT, IDLE = 1024, 2**22
"""Work on fewer numbers than the first for each lane, or than the second in all, costs less than asking the host."""

_HASHES = ("random_bits", "random_split", "random_fold_in", "threefry2x32")


def evaluate(program: Any, arguments: Sequence[Array], lanes: int, apart: bool) -> list[Array]:
    """The program's results. It is that of a tile of so many `lanes` or, with `apart`, of one of them."""
    return list(map(whole, _Rewriter(lanes, apart).run(program, arguments)))


def fits_registers(program: Any) -> bool:
    """Whether all of its arithmetic is on small arrays, and little enough of it to take entry by entry."""
    equations = _equations(program)
    names = entries.ARITHMETIC - {"copy", "convert_element_type"}
    arrays = [own for equation in equations if equation.primitive.name in names for own in equation.invars]
    return all(_size(own) <= entries.LARGEST for own in arrays) and _Rewriter(1, True).length(program) <= 4 * SCALARS


@dataclasses.dataclass
class _Rewriter:
    lanes: int
    apart: bool
    wrapped: dict[int, tuple[Any, Any]] = dataclasses.field(default_factory=dict)
    """Each random key that was made of data, and that data, so that arithmetic on keys need not leave a kernel."""

    def run(self, program: Any, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = jaxpr_of(program)
        inputs, given = [*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", []), *arguments]
        values = dict(zip(inputs, map(self._kept, given), strict=True))
        for equation in jaxpr.eqns:
            results = self._apply(equation, [read(values, own) for own in equation.invars])
            values.update(zip(equation.outvars, map(self._kept, results), strict=True))
        return [self._kept(read(values, own)) for own in jaxpr.outvars]

    def length(self, program: Any) -> int:
        """About how many operations the rewritten program has."""
        total = 0
        for equation in jaxpr_of(program).eqns:
            name, inner = equation.primitive.name, sum(map(self.length, called_by(equation)))
            if name == "scan":
                inner *= self._unroll(called_by(equation)[0], equation.params["length"])
            elif name == "while" and jaxpr_of(equation.params["cond_jaxpr"]).outvars[0].aval.shape:
                inner *= 1 + self._unroll(equation.params["body_jaxpr"], TURNS) * self.apart
            elif name in _HASHES:
                inner = 150
            elif not self.apart:
                inner = inner or 1
            elif name in entries.ARITHMETIC:
                inner = max(map(_size, equation.invars))
            total += inner
        return total

    def _unroll(self, body: Any, turns: int) -> int:
        if not self.apart and any(own.primitive.name == "scan" for own in _equations(body)):
            return 1
        most = max((SCALARS if self.apart else OPERATIONS) // max(self.length(body), 1), 1)
        if turns <= min(most, WHOLE):
            return turns
        counts = range(min(most, UNROLL), 0, -1)
        return next(count for count in counts if turns % count == 0 or not self.apart)

    def _kept(self, value: Any) -> Any:
        return entries.apart(value) if self.apart else value

    def _apply(self, equation: Any, values: list[Any]) -> Sequence[Any]:
        name, inner = equation.primitive.name, called_by(equation)
        if name in CALLS and len(inner) == 1:
            return self.run(inner[0], values)
        if name in ("scan", "while", "cond") and not equation.effects:
            return getattr(self, f"_{name}")(equation, values)
        if name == "random_unwrap" and id(values[0]) in self.wrapped:
            return [self.wrapped[id(values[0])][1]]
        if name == "random_wrap":
            (key,) = _as_it_is(equation, values)
            self.wrapped[id(key)] = key, values[0]
            return [key]
        if self.apart and (results := entries.apply(equation, values)) is not None:
            return results
        if name in entries.REDUCTIONS and len(axes := equation.params["axes"]) == 1:
            operand = whole(values[0])
            if 0 < operand.shape[axes[0]] <= SHORT:
                return [functools.reduce(entries.REDUCTIONS[name], jnp.unstack(operand, axis=axes[0]))]
        return _as_it_is(equation, values)

    def _scan(self, equation: Any, values: list[Any]) -> Sequence[Any]:
        body, turns, reverse = (equation.params[name] for name in ("jaxpr", "length", "reverse"))
        # Versions of JAX differ in how they count the operands. Those that are scanned over have one more axis.
        scanned, stacked = (
            sum(ours.aval.ndim != theirs.aval.ndim for ours, theirs in zip(*pair, strict=True))
            for pair in [(equation.invars, jaxpr_of(body).invars), (equation.outvars, jaxpr_of(body).outvars)]
        )
        carried, end = len(equation.outvars) - stacked, len(values) - scanned

        def turn(carry: list[Any], rows: list[Array]) -> tuple[list[Any], list[Array]]:
            results = self.run(body, [*values[: end - carried], *carry, *rows])
            return results[:carried], list(map(whole, results[carried:]))

        carry, rows = list(map(self._kept, values[end - carried : end])), list(map(whole, values[end:]))
        if rows or stacked or not self.apart:
            carry, rows = lax.scan(turn, carry, rows, turns, reverse, 1 if self.apart else self._unroll(body, turns))
            return [*carry, *rows]
        if (unroll := self._unroll(body, turns)) == turns:
            return functools.reduce(lambda carry, _: turn(carry, [])[0], range(turns), carry)
        return _in_kernels(lambda carry: turn(carry, [])[0], carry, turns, unroll)

    def _while(self, equation: Any, values: list[Any]) -> Sequence[Any]:
        test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
        first, second = np.cumsum([equation.params["cond_nconsts"], equation.params["body_nconsts"]])
        carry = list(map(self._kept, values[second:]))

        def going(carry: list[Any]) -> Any:
            return self.run(test, [*values[:first], *carry])[0]

        def turn(carry: list[Any]) -> list[Any]:
            return self.run(body, [*values[first:second], *carry])

        def turn_if_going(carry: list[Any]) -> list[Any]:
            asked = going(carry)
            return [_select(asked, pair) for pair in zip(carry, turn(carry), strict=True)]

        if jaxpr_of(test).outvars[0].aval.shape == ():
            with jax.named_scope(scope_of(equation)):
                return lax.while_loop(lambda carry: whole(going(carry)), turn, carry)
        # Each lane has its own test, so this is a loop of the model's.
        if not (_is_harmless([test, body]) and self._is_light([body])):
            return _as_it_is(equation, values)
        if self.apart:
            carry = _in_kernels(turn_if_going, carry, TURNS, self._unroll(body, TURNS))
        else:  # Unrolled, a chain of selects can take XLA exponential time.
            carry = lax.fori_loop(0, TURNS, lambda _, carry: turn_if_going(carry), carry)
        with jax.named_scope(RARE):
            return equation.primitive.bind(*map(whole, [*values[:second], *carry]), **equation.params)

    def _cond(self, equation: Any, values: list[Any]) -> Sequence[Any]:
        branches, index = equation.params["branches"], whole(values[0])
        if equation.params.get("branches_platforms"):
            return _as_it_is(equation, values)
        if not _is_harmless(branches) or (scope_of(equation) == RARE and not self._is_light(branches)):
            with jax.named_scope(scope_of(equation)):
                return lax.switch(index, [lambda own=own: self.run(own, values[1:]) for own in branches])
        return [_select(index, cases) for cases in zip(*(self.run(own, values[1:]) for own in branches), strict=True)]

    def _is_light(self, parts: Sequence[Any]) -> bool:
        equations = [equation for own in parts for equation in _equations(own)]
        work = sum(_size(own) for equation in equations for own in equation.outvars) * (self.lanes if self.apart else 1)
        loops = any(equation.primitive.name in ("while", "scan") for equation in equations)
        return not loops and work <= max(LIGHT * self.lanes, IDLE)


def _as_it_is(equation: Any, values: Sequence[Any]) -> Sequence[Array]:
    return bind(equation, list(map(whole, values)))


def _in_kernels(turn: Callable[[list[Any]], list[Any]], carry: list[Any], turns: int, each: int) -> list[Any]:
    def several(carry: list[Any]) -> list[Any]:
        return functools.reduce(lambda carry, _: turn(carry), range(each), carry)

    # Two kernels in a turn write each other's inputs, so that neither result must be copied.
    return lax.scan(lambda own, _: (in_one_kernel(several, own), None), carry, length=turns // each, unroll=2)[0]


def _is_harmless(parts: Sequence[Any]) -> bool:
    """Whether they can run where the model would not have run them: they surely end, and call nothing outside XLA."""
    names = {equation.primitive.name for own in parts for equation in _equations(own)}
    return not any(re.search("while|random_gamma|callback|ffi|host", name) for name in names)


def _select(index: Any, cases: Sequence[Any]) -> Any:
    """`cases[index]`. The index is a scalar, or has the cases' first axes."""
    shape = cases[0].shape
    if not isinstance(cases[0], Entries):
        return lax.select_n(lax.broadcast_in_dim(whole(index), shape, range(len(index.shape))), *cases)
    indices = entries.apart(index).items
    rows = enumerate(zip(*(own.items for own in cases), strict=True))
    return Entries([lax.select_n(indices[at * len(indices) // math.prod(shape)], *own) for at, own in rows], shape)


def _equations(program: Any) -> list[Any]:
    return [equation for part in programs(program) for equation in jaxpr_of(part).eqns]


def _size(variable: Any) -> int:
    return math.prod(getattr(variable.aval, "shape", ()))
