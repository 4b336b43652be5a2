"""Reverse-mode differentiation of the system matrices, as a list of instructions.

An instruction adds a product, or a function of one value, to a slot in memory. A value is one
number, or one for each step. Run backwards, the list gives the exact gradient.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from forecastuq.core.errors import NotLinearError
from forecastuq.inference.kalman.compiled.jit import called, inlined
from forecastuq.models.expression import Expression, key_of

PRODUCT, EXP, LOG, RECIPROCAL, SQRT, SIN, NDTR, LOG_EXPIT = range(8)

_FUNCTIONS: dict[Any, int] = {
    np.exp: EXP,
    np.log: LOG,
    np.reciprocal: RECIPROCAL,
    np.sqrt: SQRT,
    np.sin: SIN,
    special.ndtr: NDTR,
    special.log_expit: LOG_EXPIT,
}


def _power(base: Any, power: Any) -> Any:
    if isinstance(power, int | float) and power in range(1, 9):
        return math.prod([base] * int(power))
    if isinstance(power, int | float) and -power in range(1, 9):
        return np.reciprocal(base**-power)
    return np.exp(power * np.log(base))


_REWRITTEN: dict[Any, Any] = {
    np.subtract: lambda a, b: a + -1.0 * b,
    np.negative: lambda a: -1.0 * a,
    np.divide: lambda a, b: a * np.reciprocal(1.0 * b),
    np.power: _power,
    np.square: lambda a: a * a,
    np.cos: lambda a: np.sin(a + math.pi / 2),
    np.log1p: lambda a: np.log(1 + a),
    np.expm1: lambda a: np.exp(a) - 1,
    np.tanh: lambda a: 2 * special.expit(2 * a) - 1,
    special.expit: lambda a: np.reciprocal(1 + np.exp(-a)),
}


class Slot(NamedTuple):
    """Where a value is in memory, and whether it depends on the inputs."""

    start: int
    length: int
    varies: bool


class Program:
    """Collects instructions. Memory begins with the inputs, and then the `outputs` numbers."""

    def __init__(self, inputs: Sequence[str], outputs: int) -> None:
        self._slots = {Expression.symbol(n).key: Slot(k, 1, True) for k, n in enumerate(inputs)}
        self._memory, self._size = [np.zeros(len(inputs) + outputs)], len(inputs) + outputs
        self._instructions: list[tuple[int, ...]] = []

    def write(self, start: int, length: int, value: Any) -> None:
        """Append the instructions that add a value to some of the outputs."""
        for a, b in self._products(value):
            self._instructions.append((PRODUCT, start, length, *a, *b))

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The instructions, and memory as it is before they are run."""
        instructions = np.array(self._instructions, dtype=np.uint64).reshape(-1, 9)
        return instructions, np.concatenate(self._memory)[None]

    def _products(self, value: Any) -> list[tuple[Slot, Slot]]:
        """A value as a sum of products, each with its longer factor first."""
        function = value.function if isinstance(value, Expression) else None
        if function in _REWRITTEN:
            return self._products(_REWRITTEN[function](*value.arguments))
        if function is np.add:
            return [pair for term in value.arguments for pair in self._products(term)]
        a, b = map(self._slot, value.arguments if function is np.multiply else (value, 1.0))
        return [(a, b) if a.length >= b.length else (b, a)]

    def _slot(self, value: Any) -> Slot:
        key = key_of(value)
        if key not in self._slots:
            self._slots[key] = self._computed(value)
        return self._slots[key]

    def _computed(self, value: Any) -> Slot:
        if not isinstance(value, Expression):
            numbers = np.ravel(value).astype(float)
            return self._allocate(numbers if np.ptp(numbers) else numbers[:1], varies=False)
        if value.function in _FUNCTIONS:
            steps = [(_FUNCTIONS[value.function], self._slot(value.arguments[0]), self._slot(1.0))]
        elif value.function in (np.add, np.multiply, *_REWRITTEN):
            steps = [(PRODUCT, a, b) for a, b in self._products(value)]
        else:
            raise NotLinearError
        slot = self._allocate(np.zeros(max(a.length for _, a, _ in steps)), varies=True)
        self._instructions += [(kind, slot.start, slot.length, *a, *b) for kind, a, b in steps]
        return slot

    def _allocate(self, numbers: np.ndarray, *, varies: bool) -> Slot:
        self._memory.append(numbers)
        self._size += len(numbers)
        return Slot(self._size - len(numbers), len(numbers), varies)


@inlined
def _function(kind: int, a: float) -> float:
    if kind == EXP:
        return math.exp(a)
    if kind == LOG:
        return math.log(a)
    if kind == RECIPROCAL:
        return 1 / a
    if kind == SQRT:
        return math.sqrt(a)
    if kind == LOG_EXPIT:
        return min(a, 0.0) - math.log1p(math.exp(-abs(a)))
    return math.sin(a) if kind == SIN else 0.5 * math.erfc(-a / math.sqrt(2))


@inlined
def _derivative(kind: int, a: float, result: float) -> float:
    if kind == EXP:
        return result
    if kind == LOG:
        return 1 / a
    if kind == RECIPROCAL:
        return -result * result
    if kind == SQRT:
        return 0.5 / result
    if kind == LOG_EXPIT:
        return 1 / (1 + math.exp(a))
    return math.cos(a) if kind == SIN else math.exp(-0.5 * a * a) / math.sqrt(2 * math.pi)


@called
def evaluate(code: np.ndarray, memory: np.ndarray) -> None:
    """Run the instructions, which fills in `memory`."""
    for k in range(len(code)):
        kind, out, length, a, b = code[k, 0], code[k, 1], code[k, 2], code[k, 3], code[k, 6]
        if kind != PRODUCT:
            for t in range(length):
                memory[out + t] = _function(kind, memory[a + t])
        elif code[k, 4] == 1:
            product = memory[a] * memory[b]
            for t in range(length):
                memory[out + t] += product
        elif code[k, 7] == 1:
            factor = memory[b]
            for t in range(length):
                memory[out + t] += memory[a + t] * factor
        else:
            for t in range(length):
                memory[out + t] += memory[a + t] * memory[b + t]


@inlined
def _product_adjoint(
    memory: np.ndarray, adjoint: np.ndarray, out: Any, length: Any, factor: Any, other: Any
) -> None:
    """Add to the adjoint of one factor of a product. Each is a start and whether it is a vector."""
    a, b, total = factor[0], other[0], 0.0
    if factor[1] and other[1]:
        for t in range(length):
            adjoint[a + t] += adjoint[out + t] * memory[b + t]
    elif factor[1]:
        for t in range(length):
            adjoint[a + t] += adjoint[out + t] * memory[b]
    elif other[1]:
        for t in range(length):
            total += adjoint[out + t] * memory[b + t]
        adjoint[a] += total
    else:
        for t in range(length):
            total += adjoint[out + t]
        adjoint[a] += total * memory[b]


@called
def backpropagate(code: np.ndarray, memory: np.ndarray, adjoint: np.ndarray) -> None:
    """Given the outputs' adjoints, fill in those of everything else in memory."""
    for k in range(len(code) - 1, -1, -1):
        kind, out, length = code[k, 0], code[k, 1], code[k, 2]
        a, b = (code[k, 3], code[k, 4] > 1), (code[k, 6], code[k, 7] > 1)
        if kind != PRODUCT:
            for t in range(length):
                adjoint[a[0] + t] += adjoint[out + t] * _derivative(
                    kind, memory[a[0] + t], memory[out + t]
                )
            continue
        if code[k, 5]:
            _product_adjoint(memory, adjoint, out, length, a, b)
        if code[k, 8]:
            _product_adjoint(memory, adjoint, out, length, b, a)
