"""The elastic error bars on parts unlike those that they were calibrated on, against far finer solves."""

from functools import cache

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.geometry import Box, Disk, Polygon
from fieldgp.operators import Displacement, Fixed, Force, Pressure, div, stress, w

PULLED, BENT = ([Fixed("xmin"), Force(force, "xmax")] for force in ([1, 0], [0, 1]))
STRETCHED = [Fixed("xmin"), Displacement("xmax", x=1, y=0)]
SEEDS = range(3)


def section(body, conditions, young=1, poisson=0.3, plane="stress", **thermal):
    return fg.Problem(body, -div(stress(w, young, poisson, **thermal)) == 0, conditions, plane=plane)


def crack():
    return section(Box([0, 0], [4, 1]) - Box([1, 0.92], [1.0001, 2]), PULLED)


def hinge():
    return section(Box([0, 0], [4, 1]) - Disk([2, 1.01], 0.5) - Disk([2, -0.01], 0.5), BENT)


def neck():
    return section(Box([0, 0], [1, 1]) | Box([0.9, 0.49], [1.2, 0.51]) | Box([1.05, 0], [2, 1]), STRETCHED)


def holes():
    turns, centres = np.arange(12) * np.pi / 6, np.linspace(0, 1, 17)[1::2]
    rings = [[x, y] + 0.035 * np.c_[np.cos(turns), np.sin(turns)] for x in centres for y in centres]
    return section(Polygon([[0, 0], [1, 0], [1, 1], [0, 1]], rings), STRETCHED)


def fibres():
    body = Box([0, 0], [3, 1])
    for x, y in [(0.5, 0.8), (1, 0.3), (1.6, 0.7), (2.2, 0.2)]:
        body = body.with_material("fibre", Box([x - 0.2, y - 0.02], [x + 0.2, y + 0.02]))
    return section(body, BENT, {"body": 1, "fibre": 1e4})


def rubber():
    return section(Box([0, 0], [1, 4]), STRETCHED, poisson=0.49, plane="strain")


def hot_spot():
    def rise(x, y):
        return np.exp(-((x - 0.7) ** 2 + (y - 0.6) ** 2) / 0.05**2)

    return section(Box([0, 0], [2, 1]), [Fixed(["xmin", "xmax"])], expansion=1, rise=rise)


def diaphragm():
    return section(
        Box([0.1, 0], [1, 0.01]).as_axisymmetric(), [Fixed(["xmin", "xmax"]), Pressure(1, "ymax")], plane=None
    )


@cache
def stds_off(part):
    """At default settings, with the seeds first: each error over its std."""
    problem = part()
    points = problem.domain.sample_interior(300, seed=5)

    def answers(solution):
        return solution.displacement(points), solution.stress(points), solution.reaction("xmin")

    right, found = answers(problem.solve(5e-4, seed=7)), [answers(problem.solve(seed=seed)) for seed in SEEDS]
    ratios = {}
    for name, (truth, _), estimates in zip(
        ("displacement", "stress", "reaction"), right, zip(*found, strict=True), strict=True
    ):
        mean, std = np.swapaxes(estimates, 0, 1)
        ratios[name] = np.abs(mean - truth) / (std + 1e-7 * np.abs(truth).max())
    return ratios


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("part", [crack, hinge, neck, holes, fibres, rubber, hot_spot, diaphragm])
def test_each_component_of_the_displacement_is_covered(part, axis):
    assert (stds_off(part)["displacement"][:, :, axis] <= 2).mean(axis=1).min() >= 0.95


@pytest.mark.parametrize("part", [crack, hinge, neck, holes, fibres, rubber, hot_spot, diaphragm])
def test_each_component_of_the_stress_is_covered(part):
    assert (stds_off(part)["stress"] <= 2).mean(axis=1).min() >= 0.95


@pytest.mark.parametrize(("part", "axis"), [(neck, 0), (holes, 0), (rubber, 0), (hot_spot, 0), (diaphragm, 1)])
def test_a_reaction_that_statics_leaves_open_is_covered_along_the_load(part, axis):
    assert stds_off(part)["reaction"][:, axis].max() <= 2


@pytest.mark.parametrize("part", [hot_spot, neck, holes])
def test_a_reaction_is_covered_across_the_load(part):
    assert stds_off(part)["reaction"][:, 1].max() <= 2
