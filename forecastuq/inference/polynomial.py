"""Polynomials in named symbols, to find out whether a process equation is linear, and how.

A model's `step` is called once with these in place of numbers. The coefficients are arrays over
time, so one call yields the transition of every step.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Symbol = tuple[str, str]
"""A kind (`parameter`, `state` or `noise`) and a name."""

Monomial = tuple[Symbol, ...]


class NotLinearError(Exception):
    """The model is not one that the Kalman filter can integrate."""


class Polynomial:
    """A sum of products of symbols. Anything but +, -, × and whole powers raises an error.

    >>> a, z = Polynomial.symbol("parameter", "a"), Polynomial.symbol("state", "z")
    >>> (2 * a * z + 1).by_symbol("state")[("state", "z"),].terms
    {(('parameter', 'a'),): 2.0}
    """

    __array_ufunc__ = None  # makes `array * polynomial` come here

    def __init__(self, terms: Iterable[tuple[Monomial, Any]] = ()) -> None:
        summed: dict[Monomial, Any] = {}
        for monomial, coefficient in terms:
            summed[monomial] = summed.get(monomial, 0.0) + coefficient
        self.terms = {key: value for key, value in summed.items() if np.count_nonzero(value)}

    @classmethod
    def symbol(cls, kind: str, name: str) -> "Polynomial":
        return cls([(((kind, name),), 1.0)])

    @classmethod
    def of(cls, value: Any) -> "Polynomial":
        return value if isinstance(value, Polynomial) else cls([((), value)])

    def by_symbol(self, *kinds: str) -> dict[Monomial, "Polynomial"]:
        """Group the terms by their symbols of these kinds, and divide those out."""
        groups: dict[Monomial, list[tuple[Monomial, Any]]] = {}
        for monomial, coefficient in self.terms.items():
            key = tuple(symbol for symbol in monomial if symbol[0] in kinds)
            rest = tuple(symbol for symbol in monomial if symbol[0] not in kinds)
            groups.setdefault(key, []).append((rest, coefficient))
        return {key: Polynomial(terms) for key, terms in groups.items()}

    def at(self, time: int, parameters: Mapping[str, Any]) -> Any:
        """The value at one time, of a polynomial in parameters alone."""
        total: Any = 0.0
        for monomial, coefficient in self.terms.items():
            term = coefficient[time] if np.ndim(coefficient) else coefficient
            for _, name in monomial:
                term = term * parameters[name]
            total = total + term
        return total

    def __add__(self, other: Any) -> "Polynomial":
        return Polynomial([*self.terms.items(), *Polynomial.of(other).terms.items()])

    def __mul__(self, other: Any) -> "Polynomial":
        return Polynomial(
            (tuple(sorted(left + right)), a * b)
            for right, b in Polynomial.of(other).terms.items()
            for left, a in self.terms.items()
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: Any) -> "Polynomial":
        return self + -other

    def __rsub__(self, other: Any) -> "Polynomial":
        return -self + other

    def __truediv__(self, other: Any) -> "Polynomial":
        return self * (1 / other)

    def __pow__(self, power: Any) -> "Polynomial":
        if not isinstance(power, int) or power < 1:
            raise NotLinearError
        return self if power == 1 else self * self ** (power - 1)

    def _refuse(self, *arguments: Any) -> Any:
        raise NotLinearError

    # Left to their defaults, these would let `np.where` or `==` pick a branch without an error.
    __array__ = __array_function__ = __bool__ = __eq__ = __ne__ = _refuse
