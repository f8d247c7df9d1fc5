"""The vector unknown `w`, the algebra of its tensors, and linear elasticity.

They are always written in three dimensions. A problem on a section reduces them.
"""

from typing import Any

import numpy as np

from .expressions import Axes, Operator, coefficient, grad, reduced_value
from .scalars import ONE, Scalar, Site, derived
from .terms import Sum, Term


def _components(axes: Axes) -> np.ndarray:
    if tuple(axes) != ("x", "y", "z"):
        raise ValueError(
            "w is a vector unknown. It stands in an equation of its own, such as -div(stress(w, ...)) == 0."
        )
    return np.array([Sum((Term(ONE, (0, 0, 0), component=c),)) for c in range(3)], dtype=object)


w = Operator(_components, "w", "w")
identity = Operator(coefficient(np.eye(3))._lower, "identity")


def _of_tensor(expression: Any, name: str, function: Any) -> Operator:
    operand = coefficient(expression)

    def lower(axes: Axes) -> np.ndarray:
        if (entries := operand._lower(axes)).ndim != 2:
            raise ValueError(f"{name} needs a tensor, such as grad(w), but {operand} is none.")
        return np.asarray(function(entries), dtype=object)

    return Operator(lower, f"{name}({operand})", operand._unknown)


def transpose(tensor: Any) -> Operator:
    """The tensor whose entry [i, j] is this one's [j, i]."""
    return _of_tensor(tensor, "transpose", np.transpose)


def trace(tensor: Any) -> Operator:
    """The sum of a tensor's diagonal."""
    return _of_tensor(tensor, "trace", lambda entries: sum(entries.diagonal(), Sum()))


def strain(vector: Any) -> Operator:
    """(grad + its transpose) / 2."""
    return Operator(((grad(vector) + transpose(grad(vector))) / 2)._lower, f"strain({vector})", grad(vector)._unknown)


def stress(vector: Any, young: Any, poisson: Any, *, expansion: Any = 0, rise: Any = 0) -> Operator:
    """Hooke's law for an isotropic solid, which is free of stress when it has grown by `expansion` × `rise`.

    `young` and `poisson` are numbers, or dicts by material. The rise in temperature may be any coefficient.
    """

    def modulus(formula: Any) -> Operator:
        def lower(axes: Axes) -> np.ndarray:
            return np.asarray(Sum((Term(_modulus(reduced_value(young, axes), reduced_value(poisson, axes), formula)),)))

        return Operator(lower, "modulus")

    shear, lame = modulus(lambda nu: 1 / (1 + nu)), modulus(lambda nu: nu / (1 + nu) / (1 - 2 * nu))
    thermal = modulus(lambda nu: -1 / (1 - 2 * nu)) * expansion * rise
    law = shear * strain(vector) + lame * trace(strain(vector)) * identity + thermal * identity
    return Operator(law._lower, f"stress({vector}, {coefficient(young)}, {coefficient(poisson)})", law._unknown)


def _modulus(young: Scalar, poisson: Scalar, formula: Any) -> Scalar:
    def evaluate(site: Site) -> np.ndarray:
        stiffness, ratio = young(site), poisson(site)
        if stiffness.min() <= 0:
            raise ValueError(f"Young's modulus is {stiffness.min():g}. Give a positive one.")
        if not -1 < ratio.min() <= ratio.max() <= 0.499:
            raise ValueError(
                f"Poisson's ratio is {ratio[np.abs(ratio).argmax()]:g}. Give one above -1 and at most 0.499; "
                "0.49 serves for rubber."
            )
        return stiffness * formula(ratio)

    return derived(evaluate, young, poisson)
