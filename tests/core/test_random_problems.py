"""Random nonlinear and transient problems with known answers, in random units. None that is reported as solved may
lie outside three std. `FIELDGP_SEEDS=100` tries that many of each kind."""

import os
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, erfc, exp1, wofz

import fieldgp as fg
from fieldgp.geometry import Box, Disk, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Radiation, Robin, div, dt, grad, nonlinear, u

PI = np.pi


class Known(NamedTuple):
    """The exact u, and the exact flux through some boundaries at the end. `doubt` is the error of that u."""

    problem: fg.Problem
    exact: object
    fluxes: dict
    doubt: float = 0.0


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)
        self.length, self.k, self.c, self.rise = map(self.log, (1e-3, 0.1, 1e3, 1), (10, 400, 4e6, 300))
        self.level, self.time = self.pick(0, 20, 293), self.c * self.length**2 / self.k

    def log(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def bar(self, dims=(1, 1, 2)):
        """A body along x, with the area of its ends."""
        if self.pick(*dims) == 1:
            return Interval(0, self.length), 1.0
        width = self.length * self.log(0.2, 1)
        return Box([0, 0], [self.length, width]), width


def melting(dice):
    """An insulated bar is heated evenly, through a melting range of any width and shape."""
    middle, width = dice.level + dice.rise * dice.log(0.1, 0.7), dice.rise * dice.log(1e-6, 0.05)
    latent, span = dice.c * dice.rise * dice.log(0.1, 10), dice.time * dice.log(0.1, 10)
    peak, melted = dice.pick(
        (lambda s: 1.0 * (abs(s) < 0.5), lambda s: np.clip(s + 0.5, 0, 1)),
        (lambda s: np.exp(-(s**2)) / PI**0.5, lambda s: (1 + erf(s)) / 2),
        (lambda s: np.interp(s, [-1, 0, 1], [0, 1, 0]), lambda s: 0.5 + (r := np.clip(s, -1, 1)) - r * abs(r) / 2),
    )

    def heat(v):
        return dice.c * (v - dice.level) + latent * (
            melted((v - middle) / width) - melted((dice.level - middle) / width)
        )

    def exact(*point):
        return [brentq(lambda v, t=t: heat(v) - power * t, dice.level - 1, top + 1, xtol=1e-13) for t in point[-1]]

    power = heat(top := dice.level + dice.rise) / span
    capacity = nonlinear(lambda u: dice.c + latent / width * peak((u - middle) / width))
    equation = capacity * dt(u) - div(dice.k * grad(u)) == power
    return Known(
        fg.Problem(Interval(0, dice.length).over(0, span), equation, [Flux(0), Initial(dice.level)]), exact, {}
    )


def freezing(dice):
    """Neumann's front between two phases, which may conduct differently."""
    k, c, cold, warm, frozen = dice.k, dice.c, dice.rise, dice.rise * dice.log(0.05, 1), dice.level
    latent, width, ratio = c * cold * dice.log(0.3, 10), cold * dice.log(1e-4, 1e-3), dice.pick(1, 0.3)
    a, root = k / c, ratio**0.5

    def balance(s):
        drawn = cold * np.exp(-(s**2)) / erf(s) - root * warm * np.exp(-(s**2) / ratio) / erfc(s / root)
        return drawn - latent / c * s * PI**0.5

    def exact(x, t):
        s = x / np.sqrt(4 * a * t)
        return frozen + np.where(
            s < front, cold * (erf(s) / erf(front) - 1), warm * (1 - erfc(s / root) / erfc(front / root))
        )

    front, span = brentq(balance, 1e-3, 2), dice.time / 50
    capacity = nonlinear(lambda u: c + latent / width * (abs(u - frozen) < width / 2))
    conductivity = k if ratio == 1 else nonlinear(lambda u: np.where(u < frozen, k, ratio * k))
    conditions = [Dirichlet(frozen - cold, on="xmin"), Flux(0, on="xmax"), Initial(frozen + warm)]
    problem = fg.Problem(
        Interval(0, dice.length).over(0, span), capacity * dt(u) == div(conductivity * grad(u)), conditions
    )
    return Known(problem, exact, {"xmin": -k * cold / erf(front) / np.sqrt(PI * a * span)}, width)


def pulses(dice):
    """Square or Gaussian flashes on a bar whose far end is held, by the cosine series."""
    span, count, square = dice.time * dice.log(0.1, 3), dice.pick(1, 1, 7, 40), dice.pick(True, False)
    period = span / count
    width, delay = period * dice.log(1e-7, 0.02), period * dice.rng.uniform(0.2, 0.7)
    waves = (np.arange(3000)[:, None] + 0.5) * PI
    rates, heat = waves**2 / dice.time, dice.c * dice.rise * dice.length / count

    def flux(t):
        s = (t % period - delay) / width
        return heat / width * (((s >= 0) & (s < 1)) if square else np.exp(-(s**2)) / PI**0.5)

    def decayed(age):
        if square:
            return (np.exp(-rates * np.maximum(age - width, 0)) - np.exp(-rates * np.maximum(age, 0))) / (rates * width)
        z, bell = rates * width / 2 - age / width, np.exp(-np.square(age / width))
        tail = bell * wofz(1j * np.abs(z)).real / 2
        return np.where(z > 0, tail, np.exp(np.minimum((rates * width / 2) ** 2 - rates * age, 0)) - tail)

    def exact(x, t):
        modes = sum(decayed(t - delay - n * period) for n in range(count))
        return dice.level + 2 * heat / (dice.c * dice.length) * (modes * np.cos(waves * x / dice.length)).sum(axis=0)

    conditions = [Flux(flux, on="xmin"), Dirichlet(dice.level, on="xmax"), Initial(dice.level)]
    problem = fg.Problem(Interval(0, dice.length).over(0, span), dice.c * dt(u) == div(dice.k * grad(u)), conditions)
    return Known(problem, exact, {}, 1e-6 * dice.rise)


def cycles(dice):
    """A wave of heat enters a bar, for up to hundreds of periods."""
    turn, (bar, area) = 2 * PI / dice.time * dice.log(0.3, 30), dice.bar()
    span, wave = 2 * PI / turn * dice.log(1, 200 if bar.dim == 1 else 3), np.sqrt(1j * turn * dice.time)

    def exact(x, t):
        return (
            dice.level
            + dice.rise * (np.cosh(wave * (1 - x / dice.length)) / np.cosh(wave) * np.exp(1j * turn * t)).real
        )

    conditions = [Dirichlet(lambda t: dice.level + dice.rise * np.cos(turn * t), on="xmin"), Flux(0, on="rest")]
    problem = fg.Problem(
        bar.over(0, span), dice.c * dt(u) == div(dice.k * grad(u)), [*conditions, Initial(lambda x: exact(x, 0))]
    )
    flux = area * dice.k * dice.rise / dice.length * (wave * np.tanh(wave) * np.exp(1j * turn * span)).real
    return Known(problem, lambda *point: exact(point[0], point[-1]), {"xmin": flux})


def spot(dice):
    """A Gaussian or flat spot anywhere in a disk whose rim is held, by the method of images."""
    radius, power, flat = dice.length * dice.log(2e-5, 0.02), dice.k * dice.rise, dice.pick(True, False)
    centre = dice.length * dice.rng.uniform(0.1, 0.8) * np.exp(2j * PI * dice.rng.uniform())

    def source(x, y):
        s = ((x - centre.real) ** 2 + (y - centre.imag) ** 2) / radius**2
        return power / (PI * radius**2) * (s < 1 if flat else np.exp(-s))

    def exact(x, y):
        s, image = (
            np.abs(x + 1j * y - centre) ** 2 / radius**2,
            dice.length - (x + 1j * y) * centre.conjugate() / dice.length,
        )
        near = np.where(s < 1, s - 1, np.log(s)) if flat else np.log(s) + exp1(s)
        return dice.level + dice.rise / (4 * PI) * (2 * np.log(np.abs(image) / radius) - near)

    return Known(
        fg.Problem(Disk([0, 0], dice.length), -div(dice.k * grad(u)) == source, [Dirichlet(dice.level)]),
        exact,
        {"all": -power},
    )


def losses(dice):
    """Heat crosses a bar whose conductivity varies, and leaves by a law that has no slope at the start."""
    (bar, area), power, growth = dice.bar(), dice.pick(1.25, 2, 4), dice.pick(0, 0.5, 3)
    level, flux = 0 if power == 4 else dice.level, dice.k * dice.rise / dice.length * dice.log(1e-4, 2)
    strength = flux / dice.rise**power
    loss = {
        1.25: Robin(nonlinear(lambda u: strength * abs(u - level) ** 0.25), level, on="xmax"),
        2: Flux(nonlinear(lambda u: -strength * (u - level) ** 2), on="xmax"),
        4: Radiation(1, 0, on="xmax", sigma=strength),
    }[power]

    def exact(x, *_):
        integral = 1 + growth / 2 + flux * (dice.length - x) / (dice.k * dice.rise)
        return level + dice.rise * 2 * integral / (1 + np.sqrt(1 + 2 * growth * integral))

    conductivity = nonlinear(lambda u: dice.k * (1 + growth * abs(u - level) / dice.rise))
    conditions = [Flux(flux, on="xmin"), loss, Flux(0, on="rest")]
    problem = fg.Problem(
        bar,
        div(conductivity * grad(u)) == 0,
        conditions,
        guess=dice.pick(level, level + dice.rise * dice.log(0.01, 30)),
        temperature="kelvin",
    )
    return Known(problem, exact, {"xmax": -flux * area})


def ignition(dice):
    """Bratu's problem has a stable root and an unstable one up to a strength of 3.5138, and none beyond."""
    (bar, _), strength = (
        dice.bar(),
        dice.pick(dice.rng.uniform(0.5, 3.4), dice.rng.uniform(3.4, 3.6), dice.log(3.6, 30)),
    )

    def exact(x, *_):
        if strength > 3.51383:
            return np.nan * x
        theta = brentq(lambda s: s - (2 * strength) ** 0.5 * np.cosh(s / 4), 0, 4.7987)
        return dice.level - 2 * dice.rise * np.log(np.cosh((x / dice.length - 0.5) * theta / 2) / np.cosh(theta / 4))

    source = nonlinear(lambda u: strength * dice.k * dice.rise / dice.length**2 * np.exp((u - dice.level) / dice.rise))
    conditions = [Dirichlet(dice.level, on=["xmin", "xmax"]), Flux(0, on="rest")]
    return Known(fg.Problem(bar, -div(dice.k * grad(u)) == source, conditions), exact, {})


def growth(dice):
    """Logistic growth from a trace, which long implicit steps would damp instead."""
    rate, trace = dice.log(0.1, 100) / dice.time, dice.log(1e-6, 0.1)
    source = nonlinear(lambda u: dice.c * rate * u * (1 - u / dice.rise))
    domain = Interval(0, dice.length).over(0, dice.log(5, 500) / rate)
    problem = fg.Problem(
        domain, dice.c * dt(u) - div(dice.k * grad(u)) == source, [Flux(0), Initial(trace * dice.rise)]
    )
    return Known(problem, lambda x, t: dice.rise / (1 + (1 / trace - 1) * np.exp(-rate * t)), {})


def quench(dice):
    """A thin sheet, whose capacity varies, radiates to a swinging ambient in Celsius."""
    start, ambient, swing, slope = dice.log(200, 1500), dice.log(1, 100), dice.pick(0, 50), dice.pick(0, 1e-3)
    span = dice.c * dice.length * dice.log(0.01, 0.3)

    def around(t):
        return ambient + swing * np.sin(20 * t / span)

    def rate(t, v):
        flux = 0.8 * 5.670374419e-8 * ((around(t) + 273.15) ** 4 - (v + 273.15) ** 4)
        return 2 * flux / (dice.length * dice.c * (1 + slope * v))

    lumped = solve_ivp(rate, (0, span), [start], "Radau", dense_output=True, rtol=1e-9).sol
    capacity = nonlinear(lambda u: dice.c * (1 + slope * u)) if slope else dice.c
    equation, conditions = (
        capacity * dt(u) == div(1e8 * dice.length * grad(u)),
        [Radiation(0.8, around), Initial(start)],
    )
    problem = fg.Problem(Interval(0, dice.length).over(0, span), equation, conditions, temperature="celsius")
    return Known(problem, lambda x, t: lumped(t)[0], {}, 1e-6 * start)


def travelling(dice):
    """A manufactured front, with a capacity and a conductivity that both vary with u."""
    (bar, _), width, span = dice.bar((1, 1, 1, 2)), dice.length * dice.log(0.03, 0.3), dice.time * dice.log(0.01, 3)
    a, b = dice.rng.uniform(-0.6, 0.6, 2)

    def shape(x, t):
        return np.tanh((x - dice.length * (0.2 + 0.5 * t / span)) / width)

    def source(x, t):
        s = shape(x, t)
        stored = -dice.c * (1 + a * s) * 0.5 * dice.length / span / width
        return dice.rise * (1 - s**2) * (stored - dice.k * (b * (1 - s**2) - 2 * s * (1 + b * s)) / width**2)

    def exact(x, t):
        return dice.level + dice.rise * shape(x, t)

    capacity = nonlinear(lambda u: dice.c * (1 + a * np.clip((u - dice.level) / dice.rise, -1.5, 1.5)))
    conductivity = nonlinear(lambda u: dice.k * (1 + b * np.clip((u - dice.level) / dice.rise, -1.5, 1.5)))
    conditions = [Dirichlet(exact, on=["xmin", "xmax"]), Flux(0, on="rest"), Initial(lambda x: exact(x, 0))]
    problem = fg.Problem(bar.over(0, span), capacity * dt(u) - div(conductivity * grad(u)) == source, conditions)
    return Known(problem, lambda *point: exact(point[0], point[-1]), {})


KINDS = {
    melting: [0, 7],
    freezing: [0],
    pulses: [0, 1, 2],
    cycles: [0, 4],
    spot: [0, 1],
    losses: range(8),
    ignition: [0, 2, 4],
    growth: [3],
    quench: [0],
    travelling: [0],
}
MORE = range(int(os.environ.get("FIELDGP_SEEDS", 0)))
SEEDS = [(kind, seed) for kind, kept in KINDS.items() for seed in MORE or kept]


def trial(kind, seed, budget=None):
    """The solution, and its errors over their std: at random points, more of them at the end, and in the fluxes."""
    dice = Dice(list(KINDS).index(kind), seed)
    known = kind(dice)
    solution = known.problem.solve(
        dice.log(0.03, 0.05) if kind is freezing else dice.log(0.003, 0.03), seed=seed, budget=budget
    )
    points = solution.domain.sample_interior(60, seed=seed)
    if solution.times is not None:
        points[:10, -1] = solution.domain.t1
    found = [solution.evaluate(points), *map(solution.flux, known.fluxes)]
    right = [np.array(known.exact(*points.T)), *known.fluxes.values()]
    doubts = [known.doubt, *(1e-9 * abs(flux) for flux in known.fluxes.values())]
    return solution, np.hstack(
        [(abs(mean - true) - doubt) / std for (mean, std), true, doubt in zip(found, right, doubts, strict=True)]
    )


@pytest.mark.filterwarnings("ignore::fieldgp.AccuracyWarning")
@pytest.mark.parametrize(("kind", "seed"), SEEDS)
def test_no_confident_wrong_answer(kind, seed):
    solution, errors = trial(kind, seed)
    if np.isnan(errors).all():
        assert not solution.report.converged and np.isinf(solution.average().std)
    else:
        assert solution.report.converged and errors.max() < 3
