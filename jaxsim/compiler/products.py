"""Decides which products are fused with the sum that they enter, and so are not rounded.

A compiler that chooses for itself may fuse another product in each entry of an array, which drives equal coordinates
apart. So ours has that switched off, and the choice is made here for whole arrays, by a rule that treats x + y and
y + x alike: a sum fuses its product if it has just one, and nothing else reads that product.

Tangent vectors have no symmetry to keep. Their sums fuse all their products, in any order.
"""

import collections
from collections.abc import Collection, Iterator

from jaxsim.compiler.operations import Operation, Program, Variable

SUMS = ("add", "add_any", "sub")

Term = tuple[Variable, bool]
"""A term of a sum, and whether it is subtracted."""


def with_fused_products(program: Program, tangents: Collection[Variable]) -> Program:
    """Return the program with the operations "fma" and "product". The latter is a factor pair within a long sum."""
    loose = set(tangents)
    while _spread(program, loose):
        pass
    return _fused(program, collections.Counter(program.reads()), loose)


def _spread(program: Program, marked: set[Variable]) -> bool:
    """Mark the floats that are computed from marked ones, and tell whether there were new ones."""
    count = len(marked)
    for operation in program.operations:
        links = [(source, result) for source in operation.inputs for result in operation.outputs]
        if operation.bodies:
            links, carried = [], operation.settings.get("carried", 0)
            for body in operation.bodies[-1:] if operation.name == "while" else operation.bodies:
                marked.update(new for old, new in zip(operation.inputs, body.inputs, strict=False) if old in marked)
                _spread(body, marked)
                links += zip(body.outputs, operation.outputs, strict=True)
                links += zip(body.outputs[:carried], body.inputs, strict=False)
        marked.update(result for source, result in links if source in marked and result.dtype.kind == "f")
    return len(marked) > count


def _fused(program: Program, uses: collections.Counter[Variable], loose: set[Variable]) -> Program:
    makers = {operation.outputs[0]: operation for operation in program.operations}
    absorbed: set[Variable] = set()

    def made_by(variable: Variable, names: Collection[str], like: Variable) -> bool:
        """Tell whether such an operation makes the variable for this one reader, with the reader's shape and type."""
        if variable not in makers or makers[variable].name not in names or uses[variable] > 1:
            return False
        return variable.shape == like.shape and all(part.dtype == like.dtype for part in makers[variable].inputs)

    def terms_of(total: Variable, subtracted: bool = False) -> Iterator[Term]:
        for place, part in enumerate(makers[total].inputs):
            sign = subtracted ^ (makers[total].name == "sub" and place == 1)
            if part in loose and made_by(part, ["add_any"], total):
                absorbed.add(part)
                yield from terms_of(part, sign)
            else:
                yield part, sign

    def chain(total: Variable) -> Iterator[Operation]:
        """Add the terms of a sum one by one, and its products last."""
        terms = sorted(terms_of(total), key=lambda term: (made_by(term[0], ["mul"], total), term[1]))
        fusing = total in loose or not made_by(terms[0][0], ["mul"], total)
        (so_far, subtracted), rest = terms[0], terms[1:]
        if subtracted:
            yield Operation("neg", {}, [so_far], [so_far := Variable(so_far.shape, total.dtype)])
        for place, (term, subtracted) in enumerate(rest, 1):
            result = total if place == len(rest) else Variable(total.shape, total.dtype)
            if fusing and made_by(term, ["mul"], total):
                absorbed.add(term)
                yield Operation("fnma" if subtracted else "fma", {}, [*makers[term].inputs, so_far], [result])
            else:
                yield Operation("sub" if subtracted else "add", {}, [so_far, term], [result])
            so_far = result

    def long_sum(operation: Operation) -> Iterator[Operation]:
        (terms,), (total,) = operation.inputs, operation.outputs
        if made_by(terms, ["mul"], terms) and (terms.size > 2 * total.size or terms in loose):
            absorbed.add(terms)
            yield from (makers[terms]._replace(name="product"), operation)
        elif terms in loose and made_by(terms, ["add_any"], terms) and _all_like(makers[terms].inputs, terms):
            absorbed.add(terms)
            halves = [Variable(total.shape, total.dtype) for _ in range(2)]
            for part, half in zip(makers[terms].inputs, halves, strict=True):
                yield from long_sum(operation._replace(inputs=[part], outputs=[half]))
            yield Operation("add", {}, halves, [total])
        else:
            yield operation

    operations: list[Operation] = []
    for operation in reversed(program.operations):
        result = operation.outputs[0]
        if result in absorbed:
            continue
        if result.dtype.kind == "f" and operation.name in (*SUMS, "reduce_sum"):
            operations += reversed(list(chain(result) if operation.name in SUMS else long_sum(operation)))
        else:
            operations.append(operation._replace(bodies=[_fused(body, uses, loose) for body in operation.bodies]))
    return program._replace(operations=operations[::-1])


def _all_like(variables: Collection[Variable], like: Variable) -> bool:
    return all(variable.shape == like.shape for variable in variables)
