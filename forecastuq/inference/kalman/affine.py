"""Affine functions of states and noises, which reveal a linear equation's coefficients."""

import math
from typing import Any

import numpy as np

from forecastuq.core.errors import NotLinearError
from forecastuq.models.expression import is_all

TermKey = tuple[str, str]
"""A kind (`state` or `noise`) and a name."""

ONE: TermKey = ("", "")


class Affine(np.lib.mixins.NDArrayOperatorsMixin):
    """A constant plus multiples of states and noises. Whatever would leave that form raises.

    The multiples are numbers, arrays over time, or expressions of the parameters.

    >>> (2 * Affine({("state", "z"): 1.0}) + 1).terms
    {('state', 'z'): 2.0, ('', ''): 1.0}
    """

    def __init__(self, terms: dict[TermKey, Any]) -> None:
        self.terms = {key: value for key, value in terms.items() if not is_all(value, 0)}

    @classmethod
    def of(cls, value: Any) -> "Affine":
        return value if isinstance(value, Affine) else cls({ONE: 1.0 * value})

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        a, b = inputs[0], inputs[-1]
        if method != "__call__":
            raise NotLinearError
        if ufunc is np.add:
            return _sum(Affine.of(a), Affine.of(b))
        if ufunc is np.multiply:
            return _product(Affine.of(a), Affine.of(b))
        if ufunc is np.subtract:
            return a + -1.0 * b
        if ufunc in (np.negative, np.positive):
            return ufunc(1.0) * a
        if ufunc is np.divide and not isinstance(b, Affine):
            return a * (1 / b)
        if ufunc is np.square or (ufunc is np.power and is_all(b, 2)):
            return a * a
        raise NotLinearError

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise NotLinearError

    # Left to their defaults, these would let `np.where` or `if` pick a branch without an error.
    __array__ = __array_function__ = __bool__ = _refuse


def _sum(left: Affine, right: Affine) -> Affine:
    terms = dict(left.terms)
    for key, value in right.terms.items():
        terms[key] = terms.get(key, 0.0) + value
    return Affine(terms)


def _product(left: Affine, right: Affine) -> Affine:
    total = Affine({})
    for one, a in left.terms.items():
        for other, b in right.terms.items():
            if ONE in (one, other):
                terms = {other if one == ONE else one: a * b}
            elif one == other and one[1].startswith("driver "):
                # The square of a missing driver's noise is replaced by a normal with its moments.
                terms = {ONE: a * b, ("noise", f"square of {one[1]}"): math.sqrt(2) * (a * b)}
            else:
                raise NotLinearError
            total = _sum(total, Affine(terms))
    return total
