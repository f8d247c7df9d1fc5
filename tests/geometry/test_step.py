import re
from itertools import count
from math import pi

import numpy as np
import pytest

from fieldgp import geometry
from fieldgp.geometry import GeometryError, describe


def areas(body):
    return {frozenset(each["between"]): each["area"] for each in describe(body)["contacts"]}


@pytest.mark.parametrize(("unit", "factor", "warns"), [(".MILLI.", 1, None), ("$", 1000, "unit is the metre")])
def test_an_assembly_with_a_cavity(step, load, sound, unit, factor, warns):
    with step() as occ:
        occ.cut([(3, occ.addBox(0, 0, 0, 4, 4, 1))], [(3, occ.addBox(1, 1, 0.25, 1, 1, 0.5))])
        occ.addCylinder(2, 2, 1, 0, 0, 1, 1)
    step.path.write_text(step.path.read_text().replace(".MILLI.", unit))
    body = sound(load(step.path, warns))
    assert body.units == "mm"
    assert body.materials == pytest.approx({"solid1": 15.5 * factor**3, "solid2": pi * factor**3}, rel=2e-3)
    assert body.boundaries["hole1"] == pytest.approx(4 * factor**2)
    assert areas(body) == {frozenset(["solid1", "solid2"]): pytest.approx(pi * factor**2, rel=2e-3)}


@pytest.mark.parametrize("origin", [0, 1e5])
def test_each_cad_face_is_one_face_with_its_name(step, load, sound, origin):
    with step("bracket") as occ:
        block = occ.addBox(origin, 0, 0, 4, 2, 1)
        occ.fillet([block], [1], [0.3])
    numbers = count(1)
    text = re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('W\\X\\E4rme {next(numbers)}'", step.path.read_text())
    step.path.write_text(text)
    body = sound(load(step.path))
    faces = [area for name, area in body.boundaries.items() if name.startswith("face")]
    # The fillet joins its neighbours smoothly, and is a face all the same.
    assert faces[-1] == pytest.approx(0.15 * pi, rel=1e-3) and len(faces) == 7
    assert sorted(body.boundaries[f"Wärme {n}"] for n in range(1, 8)) == pytest.approx(sorted(faces))
    assert body.materials["bracket"] == body.materials["body"] == pytest.approx(8 - 0.09 * (1 - pi / 4), rel=1e-5)


def test_solids_keep_their_names_and_their_numbers(step, load):
    with step("plate", "screw", "screw", "cover") as occ:
        occ.addBox(0, 0, 0, 9, 4, 1)
        occ.addBox(1, 1, 1, 1, 1, 2)
        occ.addBox(5, 1, 1, 1, 1, 1)
        occ.addBox(0, 0, 5, 9, 4, 0.5)
    body = load(step.path, "2 separate bodies")
    assert body.materials == pytest.approx({"plate": 36, "screw:1": 2, "screw:2": 1, "cover": 18})
    for each in (body, geometry.from_arrays(body.to_arrays())):
        assert [each.materials[name] for name in ("screw", "solid3", "device")] == pytest.approx([3, 1, 57])
    assert describe(body)["loose"] == ["cover"]
    steel = body.with_material("steel")
    assert (steel.materials["steel"], steel.materials["screw"]) == pytest.approx((57, 3))


def test_a_pin_is_bonded_in_its_sleeve_however_they_are_faceted(step, load, sound):
    with step("pin", "sleeve") as occ:
        occ.rotate([(3, occ.addCylinder(0, 0, -1, 0, 0, 5, 1))], 0, 0, 0, 0, 0, 1, 0.123)
        occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 2))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 1))])
    body = sound(load(step.path))
    assert areas(body) == {frozenset(["pin", "sleeve"]): pytest.approx(6 * pi, rel=2e-3)}
    assert body.boundary_measure == pytest.approx(24 * pi, rel=2e-3)


def test_a_screw_that_overlaps_its_hole_is_bonded_with_a_warning(step, load, sound):
    with step("screw", "block") as occ:
        occ.addCylinder(0, 0, 0, 0, 0, 4, 1.2)
        occ.cut([(3, occ.addBox(-3, -3, 0, 6, 6, 3))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 1))])
    body = sound(load(step.path, "'block' gave way"))
    assert body.materials == pytest.approx({"screw": 5.76 * pi, "block": 108 - 4.32 * pi}, rel=2e-3)


@pytest.mark.parametrize(
    ("clearance", "options", "warns"),
    [
        (0.004, {}, "up to 0.004 apart were bonded"),
        (0.02, {}, "separate"),
        (0.02, {"gap": 0.03}, None),
        (0.004, {"gap": 2e-6, "units": "m"}, "separate"),
    ],
)
def test_the_gap(step, load, clearance, options, warns):
    with step() as occ:
        occ.addBox(0, 0, 0, 10, 10, 2)
        occ.addBox(2, 2, 2 + clearance, 3, 3, 2)
    assert load(step.path, warns, **options).bodies == 1 + (warns == "separate")


def test_solids_are_not_bonded_past_a_thin_layer(step, load):
    with step("sink", "paste", "chip") as occ:
        occ.addBox(0, 0, 0, 100, 100, 5)
        occ.addBox(10, 10, 5, 8, 8, 0.02)
        occ.addBox(9, 9, 5.02, 10, 10, 1)
    expected = {frozenset(["sink", "paste"]): 64, frozenset(["paste", "chip"]): 64}
    assert areas(load(step.path)) == pytest.approx(expected, rel=1e-3)


def test_a_ring_is_faceted_by_its_size_though_it_has_one_corner(step, load, sound):
    with step() as occ:
        occ.addTorus(0, 0, 0, 5, 2)
    body = sound(load(step.path))
    assert body.measure == pytest.approx(40 * pi**2, rel=4e-3) and len(body.skin.facets) < 50_000


def test_what_is_not_step_is_refused(step, write):
    with step() as occ:
        occ.addPoint(0, 0, 0)
    text = step.path.read_text()
    for content, message in [(text, "no faces"), (text[:-40], "cut short"), ("solid a", "not a STEP file")]:
        with pytest.raises(GeometryError, match=message):
            geometry.load(write("b.stp", content))


def test_the_faceting_counts_in_the_std(step, load):
    """−Δu = 6 in a unit ball, held at 0, is 1 − r²."""
    import fieldgp as fg
    from fieldgp.operators import Dirichlet, laplace, u

    with step() as occ:
        occ.addSphere(0, 0, 0, 1)
    solution = fg.Problem(load(step.path), -laplace(u) == 6, [Dirichlet(0)]).condition("weak")
    mean, std = solution.evaluate(np.zeros((1, 3)))
    assert 1e-5 < abs(mean[0] - 1) < 2 * std[0] < 1e-2
