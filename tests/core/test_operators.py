import numpy as np
import pytest
import torch

import fieldgp as fg
from fieldgp.geometry import Box, Interval
from fieldgp.inference.queries import functionals_of
from fieldgp.model.frame import Frame
from fieldgp.operators import (
    Condition,
    Dirichlet,
    Flux,
    Initial,
    Periodic,
    Robin,
    Uncertain,
    coefficient,
    div,
    dn,
    dot,
    dt,
    grad,
    laplace,
    nonlinear,
    partial,
    u,
)

SQUARE = Box([0, 0], [1, 1])
POISSON = -laplace(u) == 1


def d(f, p, *axes):
    for axis in axes:
        f = torch.autograd.grad(f.sum(), p, create_graph=True)[0][:, axis]
    return f


@pytest.mark.parametrize(
    ("operator", "by_hand"),
    [
        (laplace(laplace(u)), lambda f, p, k: d(f, p, 0, 0, 0, 0) + 2 * d(f, p, 0, 0, 1, 1) + d(f, p, 1, 1, 1, 1)),
        (
            div((lambda x, y: 1 + x * x * y) * grad(u)),
            lambda f, p, k: d(k * d(f, p, 0), p, 0) + d(k * d(f, p, 1), p, 1),
        ),
        (
            div([[2, lambda x, y: 1 + x * x * y], [0, 3]] * grad(u)),
            lambda f, p, k: d(2 * d(f, p, 0) + k * d(f, p, 1), p, 0) + 3 * d(f, p, 1, 1),
        ),
        (laplace((lambda x, y: 1 + x * x * y) * u), lambda f, p, k: d(k * f, p, 0, 0) + d(k * f, p, 1, 1)),
        (
            dot(np.array([1.0, -2.0]), grad(u)) / 2 - partial(u, "x", "y", "y") + 3,
            lambda f, p, k: d(f, p, 0) / 2 - d(f, p, 1) - d(f, p, 0, 1, 1) + 3,
        ),
    ],
)
def test_operators_agree_with_autodiff(operator, by_hand):
    points = SQUARE.sample_interior(20)
    p = torch.tensor(points, requires_grad=True)
    f = torch.sin(p[:, 0] + 2 * p[:, 1]) * torch.exp(p[:, 0])
    functionals, total = functionals_of(operator, Frame(SQUARE), points)
    for (i, j), weights in functionals.derivatives():
        total = total + weights[:, 0] * d(f, p, *[0] * i, *[1] * j).detach().numpy()
    np.testing.assert_allclose(total, by_hand(f, p, 1 + p[:, 0] ** 2 * p[:, 1]).detach(), rtol=1e-6, atol=1e-6)


def test_operators_print_as_written():
    equation = 2 * dt(u) - div({"steel": 50} * grad(u)) - (u + 1) == (lambda x: x)
    assert repr(equation) == "2*dt(u) - div({steel: 50}*grad(u)) - (u + 1) = f(x)"
    assert repr(Robin(8, 20, on="rest")) == "Robin(h=8, ambient=20, on='rest')"


@pytest.mark.parametrize("product", [lambda: u * u, lambda: dot(grad(u), grad(u)), lambda: u**2, lambda: u * dt(u)])
def test_a_product_of_unknowns_is_refused(product):
    with pytest.raises(ValueError, match="nonlinear"):
        product()


@pytest.mark.parametrize(
    ("equation", "conditions", "message"),
    [
        (POISSON, [Dirichlet(0, on="left")], "xmin"),
        (POISSON, [Dirichlet(0, on=[])], "boundary name"),
        (POISSON, [Dirichlet(0, on=["xmin", "xmax", "ymin"])], "ymax .25.0%.* has no condition"),
        (POISSON, [Dirichlet(0), Flux(1, on="xmax")], "conflict on xmax"),
        (POISSON, [Dirichlet(0), Robin(1, 0, on="rest")], "'rest' is empty"),
        (POISSON, [Periodic("xmin", "ymax"), Dirichlet(0, on="rest")], "translated copy"),
        (POISSON, [Dirichlet(0), Initial(0)], "time span"),
        (POISSON, [Dirichlet(lambda x: np.log(x - 0.5))], "nan at x ="),
        (POISSON, [Dirichlet(lambda x: np.ones(3))], r"shape \(3,\)"),
        (POISSON, [Dirichlet(lambda z: z)], "coordinates are x, y"),
        (POISSON, [Dirichlet(u)], "holds u"),
        (POISSON, [Flux(lambda u: u)], "nonlinear"),
        (laplace(laplace(u)) == 1, [Dirichlet(0)], "fewer than the 2 conditions"),
        (laplace(laplace(u)) == 1, [Dirichlet(0), Dirichlet(1)], "conflict"),
        (partial(u, *"xxxxx") == 1, [], "up to order 4"),
        (dt(u) == laplace(u), [Dirichlet(0)], "over"),
        (dn(u) == 0, [Dirichlet(0)], "only on the boundary"),
        (grad(u) == 0, [Dirichlet(0)], "vector"),
        (div([1, 2, 3] * grad(u)) == 0, [Dirichlet(0)], "wrong shape"),
        (div((lambda x: x - 0.5) * grad(u)) == 0, [Dirichlet(0)], "zero or negative"),
        (div({"steel": 1} * grad(u)) == 0, [Dirichlet(0)], "geometry has body"),
        ({"body": 1} * laplace(u) == 0, [Dirichlet(0)], "conserve"),
        (Uncertain("k", 1, 1) * laplace(u) == 1, [Dirichlet(0)], "multiplies u"),
        (coefficient(1) == 2, [Dirichlet(0)], "does not hold u"),
    ],
)
def test_bad_problems_name_their_cause(equation, conditions, message):
    with pytest.raises(ValueError, match=message):
        fg.Problem(SQUARE, equation, conditions)


@pytest.mark.parametrize(
    ("equation", "initial", "message"),
    [
        (dt(u) == laplace(u), [], "initial condition is missing"),
        (dt(u, 2) == laplace(u), [Initial(0)], "rate"),
        (dt(u) == -laplace(u), [Initial(0)], "backwards"),
        (dt(u) == laplace(u), [Initial(0), Initial(1)], "two initial"),
    ],
)
def test_bad_transient_problems_name_their_cause(equation, initial, message):
    with pytest.raises(ValueError, match=message):
        fg.Problem(Interval(0, 1).over(0, 1), equation, [Dirichlet(0), *initial])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dirichlet(float("nan")), "finite"),
        (lambda: Dirichlet("1 + x"), "cannot be a coefficient"),
        (lambda: Condition(u), "needs an equation"),
        (lambda: nonlinear(lambda x: x), "named u"),
        (lambda: Uncertain("q", 0, 0), "std above 0"),
    ],
)
def test_bad_values_are_refused_at_once(make, message):
    with pytest.raises(ValueError, match=message):
        make()
