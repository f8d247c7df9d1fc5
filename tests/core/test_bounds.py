import numpy as np
import pytest

from fieldgp.cases.formula import Formula
from fieldgp.operators.functions import described

UNARY = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt cbrt abs sign floor ceil erf erfc step"
)
FORMULAS = [
    *(f"{name}(x)" for name in UNARY.split()),
    *(f"{name}(x, y)" for name in ("atan2", "pow", "mod", "hypot", "min", "max")),
    *(f"x {sign} y" for sign in ("+", "-", "*", "/", "<", "<=", ">", ">=", "!=")),
    *(f"x^{power}" for power in (2, 3, -1, -2, 0.5)),
    "where(x > 0 and not y > 1 or x < -2, x, -y)",
    "clip(x, -1, y)",
]
FUNCTIONS = [
    lambda x: np.interp(x, [-1, 0, 0.1, 2], [1, 5, -3, 0]),
    lambda x, y: ((x > 0) & ~(y < 1)).astype(float) + x // 2,
]


@pytest.mark.parametrize("function", [*(Formula.parse(text, "xy") for text in FORMULAS), *FUNCTIONS])
def test_bounds_hold_every_value_and_close_in_on_it(function):
    own, rng = described(function), np.random.default_rng(0)
    low = rng.uniform(-4, 4, (2, 400))
    low[0] = np.abs(low[0]) if "pow" in str(function) else low[0]
    high = low + np.r_[rng.uniform(0, 4, 300), np.full(100, 1e-9)]
    found = own.bounds(*(dict(zip("xy", end, strict=True)) for end in (low, high)))
    for points in rng.uniform(low, high, (20, *low.shape)):
        values = function(*points[: len(own.names)]) * 1.0
        slack = 1e-12 * np.abs(values)
        assert not ((values < found.low - slack) | (values > found.high + slack)).any()
    real = np.isfinite(values[300:])
    np.testing.assert_allclose(found.low[300:][real], found.high[300:][real], rtol=1e-4, atol=1e-6)
    assert real.any() and not found.broken[300:].any()


def test_a_function_that_needs_arrays_is_not_followed():
    assert not described(lambda x: np.array([1, 2])[np.searchsorted([0.5], x)]).transparent
