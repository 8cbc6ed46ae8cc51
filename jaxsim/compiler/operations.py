"""A trace as a plain list of operations: no calls, only the small primitives, and nothing twice or in vain."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator, MutableMapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.compiler.coverage import Uncovered, require_covered
from jaxsim.compiler.rewrites import REWRITES
from jaxsim.core.jaxprs import CALLS, called_by, interpret, jaxpr_of, scan_parts, while_parts
from jaxsim.numerics.keys import is_key, key_type

UNCHANGED = {"copy", "copy_p", "optimization_barrier", "stop_gradient", "device_put", "reshard", "name", "pvary"}
UNCHANGED |= {"rounded_once"}
"""These primitives return their operands."""


@dataclasses.dataclass(eq=False)
class Variable:
    """An array that one operation computes, or a constant. A random key counts as one uint64."""

    shape: tuple[int, ...]
    dtype: np.dtype
    constant: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Operation(NamedTuple):
    """One primitive. A loop's inputs are its carry and then any rows, and a branch's only input is its index."""

    name: str
    settings: dict[str, Any]
    inputs: list[Variable]
    outputs: list[Variable]
    bodies: Sequence["Program"] = ()


class Program(NamedTuple):
    """Operations in order. The body of a loop or a branch may also read the variables of the programs around it."""

    inputs: list[Variable]
    operations: list[Operation]
    outputs: list[Variable]

    def reads(self) -> Iterator[Variable]:
        """Yield a variable each time that it is read. A body may repeat its reads, so they count twice."""
        for operation in self.operations:
            yield from operation.inputs
            for body in operation.bodies:
                made = set(body.variables())
                for variable in body.reads():
                    yield from [variable] * (1 if variable in made else 2)
        yield from self.outputs

    def variables(self) -> Iterator[Variable]:
        """Yield the variables that belong to it or to one of its bodies."""
        yield from self.inputs
        for operation in self.operations:
            yield from operation.outputs
            for body in operation.bodies:
                yield from body.variables()


def flattened(trace: Any, platform: str) -> Program:
    """Return the operations of a trace, as they are on this platform: "cpu" or "cuda"."""
    lister = _Lister(platform)
    inputs = [_variable_like(atom.aval) for atom in jaxpr_of(trace).invars]
    return lister.pruned(lister.program(trace, inputs, inputs))


def _variable_like(array: Any, constant: Any = None) -> Variable:
    if is_key(array):
        if array.dtype != key_type():
            raise Uncovered(f"kernels know only Threefry's random keys, not {array.dtype}")
        words = None if constant is None else np.array(jax.random.key_data(constant)).view(np.uint64)[..., 0]
        return Variable(array.shape, np.dtype(np.uint64), words)
    if array.dtype.kind not in "biuf" or array.dtype == np.float16:
        raise Uncovered(f"kernels have no numbers of the type {array.dtype}")
    return Variable(array.shape, array.dtype, None if constant is None else np.array(constant, array.dtype))


def _fresh(variables: Sequence[Variable]) -> list[Variable]:
    return [Variable(variable.shape, variable.dtype) for variable in variables]


class _Lister:
    def __init__(self, platform: str) -> None:
        self.platform = platform
        self.operations: list[Operation] = []
        self.known: MutableMapping[Any, Any] = {}
        """The results of the operations so far, by their names, settings and inputs."""
        self.makers: dict[Variable, Operation] = {}
        self.replaced: dict[Variable, Variable] = {}
        """The start of each part of a loop's carry that turned out not to change."""
        self.rewritten = functools.cache(_rewritten)

    def program(self, trace: Any, inputs: list[Variable], operands: Sequence[Variable]) -> Program:
        """List a trace apart. It gets the `operands`, of which `inputs` are those that belong to it alone."""
        outer = self.operations, self.known
        self.operations, self.known = [], collections.ChainMap({}, self.known)
        program = Program(inputs, self.operations, self._inline(trace, operands))
        self.operations, self.known = outer
        return program

    def pruned(self, program: Program) -> Program:
        """Return the program without the operations that no output needs."""
        outputs = self._resolved(program.outputs)
        needed, kept = set(outputs), []
        for operation in reversed(program.operations):
            if needed.intersection(operation.outputs):
                bodies = [self.pruned(body) for body in operation.bodies]
                kept.append(operation._replace(inputs=self._resolved(operation.inputs), bodies=bodies))
                needed.update(kept[-1].inputs, *(body.reads() for body in bodies))
        return Program(program.inputs, kept[::-1], outputs)

    def _resolved(self, variables: Sequence[Variable]) -> list[Variable]:
        if not any(variable in self.replaced for variable in variables):
            return list(variables)
        return self._resolved([self.replaced.get(variable, variable) for variable in variables])

    def _inline(self, trace: Any, inputs: Sequence[Variable]) -> list[Variable]:
        return interpret(trace, inputs, self._results, self._constant)

    def _constant(self, like: Any, value: Any) -> Variable:
        new = _variable_like(like, value)
        return self.known.setdefault((new.shape, new.dtype, np.asarray(new.constant).tobytes()), new)

    def _results(self, equation: Any, inputs: list[Variable]) -> list[Variable]:
        name, settings = equation.primitive.name, equation.params
        if name in UNCHANGED:
            return inputs
        if name in (*CALLS, "custom_vmap_call"):
            return self._inline(called_by(equation)[0], inputs)
        require_covered(name, settings)
        if name in REWRITES and not equation.outvars:  # An empty axis was unstacked.
            return []
        if name in REWRITES:
            atoms = (*equation.invars, *equation.outvars[:1])
            like = tuple(jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in atoms)
            return self._inline(self.rewritten(name, like, tuple(settings.items())), inputs)
        outputs = [_variable_like(atom.aval) for atom in equation.outvars]
        if name in ("while", "scan", "cond"):
            return getattr(self, f"_{name}")(equation, inputs, outputs)
        if name == "platform_index":
            index = next(at for at, names in enumerate(settings["platforms"]) if not names or self.platform in names)
            return [self._constant(outputs[0], index)]
        return self._simplified(Operation(name, settings, inputs, outputs))

    def _simplified(self, operation: Operation) -> list[Variable]:
        """List an operation, unless its result is known already."""
        name, settings, inputs, (output,), _ = operation
        maker = self.makers.get(inputs[0]) if inputs else None
        if _only_reshapes(operation):
            source = maker.inputs[0] if maker and maker.name == "reshape" and _only_reshapes(maker) else inputs[0]
            if source.shape == output.shape:
                return [source]
            operation = Operation("reshape", {"dimensions": None, "new_sizes": output.shape}, [source], [output])
        elif name == "convert_element_type" and inputs[0].dtype == output.dtype:
            return inputs
        elif name == "take" and maker and maker.name == "put" and maker.settings["how"] is None:
            written = maker.inputs[-1]
            same_place = (maker.settings["axes"], maker.inputs[1:-1]) == (settings["axes"], inputs[1:])
            if same_place and written.shape == output.shape and output.size == 1:
                return [written]
        key = operation.name, repr(operation.settings), *operation.inputs
        if key not in self.known:
            self.known[key], self.makers[output] = output, operation
            self.operations.append(operation)
        return [self.known[key]]

    def _while(self, equation: Any, inputs: list[Variable], outputs: list[Variable]) -> list[Variable]:
        of_test, of_body, starts = map(list, while_parts(equation, inputs))
        carry = _fresh(starts)
        test = self.program(equation.params["cond_jaxpr"], carry, [*of_test, *carry])
        body = self.program(equation.params["body_jaxpr"], carry, [*of_body, *carry])
        return self._loop(Operation("while", {}, starts, outputs, [test, body]), len(carry))

    def _scan(self, equation: Any, inputs: list[Variable], outputs: list[Variable]) -> list[Variable]:
        fixed, starts, stacks = scan_parts(equation, inputs)
        given = _fresh(starts) + [Variable(stack.shape[1:], stack.dtype) for stack in stacks]
        body = self.program(equation.params["jaxpr"], given, [*fixed, *given])
        settings = {name: equation.params[name] for name in ("length", "reverse")}
        return self._loop(Operation("scan", settings, [*starts, *stacks], outputs, [body]), len(starts))

    def _loop(self, loop: Operation, carried: int) -> list[Variable]:
        """List a loop without the parts of its carry that stay as they start, such as quenched disorder."""
        body, results, steady = loop.bodies[-1], list(loop.outputs), set()
        for place in range(carried):
            start, end = self._resolved([loop.inputs[place], body.outputs[place]])
            if end in (body.inputs[place], start):
                self.replaced[body.inputs[place]] = results[place] = start
                steady.add(place)

        def moving(variables: list[Variable]) -> list[Variable]:
            return [variable for place, variable in enumerate(variables) if place not in steady]

        tests = [test._replace(inputs=moving(test.inputs)) for test in loop.bodies[:-1]]
        bodies = [*tests, Program(moving(body.inputs), body.operations, moving(body.outputs))]
        settings = loop.settings | {"carried": carried - len(steady)}
        self.operations.append(Operation(loop.name, settings, moving(loop.inputs), moving(loop.outputs), bodies))
        return results

    def _cond(self, equation: Any, inputs: list[Variable], outputs: list[Variable]) -> list[Variable]:
        (index, *operands), traces = inputs, equation.params["branches"]
        if index.constant is not None:
            return self._inline(traces[int(index.constant)], operands)
        branches = [self.program(trace, [], operands) for trace in traces]
        cases = [set(self._resolved(ends)) for ends in zip(*(branch.outputs for branch in branches), strict=True)]
        open_places = [place for place, ends in enumerate(cases) if len(ends) > 1]
        bodies = [branch._replace(outputs=[branch.outputs[place] for place in open_places]) for branch in branches]
        self.operations.append(Operation("cond", {}, [index], [outputs[place] for place in open_places], bodies))
        return [output if len(ends) > 1 else ends.pop() for output, ends in zip(outputs, cases, strict=True)]


def _only_reshapes(operation: Operation) -> bool:
    """Tell whether an operation leaves all entries in their order."""
    name, settings = operation.name, operation.settings
    if name == "transpose":
        long_axes = [axis for axis in settings["permutation"] if operation.inputs[0].shape[axis] != 1]
        return long_axes == sorted(long_axes)
    if name in ("broadcast_in_dim", "slice", "squeeze"):
        return operation.inputs[0].size == operation.outputs[0].size
    return name == "reshape" and settings["dimensions"] is None


def _rewritten(name: str, like: tuple[jax.ShapeDtypeStruct, ...], settings: tuple[tuple[str, Any], ...]) -> Any:
    """Trace the rewrite of a primitive. `like` has the shapes of its operands, and then that of its result."""
    try:
        with jax.numpy_rank_promotion("allow"):
            return jax.make_jaxpr(functools.partial(REWRITES[name], result=like[-1], **dict(settings)))(*like[:-1])
    except NotImplementedError as form:
        raise Uncovered(f"kernels have no primitive {name} {form}") from None
