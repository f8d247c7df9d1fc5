"""Assemblies are read as they were drawn: bonding changes no name, area or volume, and no part goes missing."""

import re
from itertools import pairwise, product
from math import pi

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from fieldgp import geometry
from fieldgp.cases.case import CaseFile
from fieldgp.cli import main
from fieldgp.geometry import GeometryError, describe

PLANES = [axis + end for axis in "xyz" for end in ("min", "max")]


def contacts(body):
    return {frozenset(each["between"]): each["area"] for each in describe(body)["contacts"]}


def faces(body):
    return {name: area for name, area in body.boundaries.items() if name.startswith("face")}


def stl(**solids):
    """The text of an STL file, from the corners of each solid's triangles."""
    facet = "facet normal 0 0 0\nouter loop\n" + "vertex {} {} {}\n" * 3 + "endloop\nendfacet\n"
    return "".join(
        f"solid {name}\n" + "".join(facet.format(*each.ravel()) for each in corners) + "endsolid\n"
        for name, corners in solids.items()
    )


def box(lower, upper):
    return trimesh.creation.box(bounds=[lower, upper]).triangles


def random_boxes(rng):
    """A row or stack of boxes (n, 2, 3), each against the last; some sides are flush, and some overhang."""
    along, cuts = rng.integers(3), np.cumsum(rng.uniform(0.3, 3, rng.integers(3, 7)))
    lows, highs = rng.uniform(0, 1, (2, 3)), rng.uniform(2, 6, (2, 3))
    boxes = np.array([[ends[rng.integers(2, size=3), range(3)] for ends in (lows, highs)] for _ in cuts[1:]])
    boxes[:, :, along] = list(pairwise(cuts))
    return boxes, along


def check_random_assembly(seed, step, load, sound):
    rng = np.random.default_rng(seed)
    boxes, along = random_boxes(rng)
    scale, unit = 10 ** rng.uniform(-1, 2.5), rng.choice([1, 1000, 25.4])
    turn = Rotation.random(random_state=rng) if seed % 2 else Rotation.create_group("O")[rng.integers(24)]
    shift = rng.normal(size=3) * scale * rng.choice([0, 10, 3000])
    with step() as occ:
        for low, high in boxes * scale:
            solid = [(3, occ.addBox(*low, *(high - low)))]
            if turn.magnitude():
                occ.rotate(solid, 0, 0, 0, *turn.as_rotvec(), turn.magnitude())
            occ.translate(solid, *shift)
    step.in_unit({1: None, 1000: "$", 25.4: ("IN", 25.4)}[unit])
    body, boxes = sound(load(step.path, units="mm")), boxes * scale * unit

    # Each face as drawn: its area less what its neighbour covers, and its corners.
    sizes, across = boxes[:, 1] - boxes[:, 0], np.arange(3) != along
    shared = [(np.minimum(a[1], b[1]) - np.maximum(a[0], b[0]))[across].prod() for a, b in pairwise(boxes)]
    areas, corners = [], []
    for n, axis, end in product(range(len(boxes)), range(3), range(2)):
        whole = sizes[n].prod() / sizes[n, axis]
        if (area := whole - (axis == along) * [0, *shared, 0][n + end]) > 1e-9 * whole:
            points = np.array([each for each in product(*boxes[n].T) if each[axis] == boxes[n, end, axis]])
            areas.append(area)
            corners.append(turn.apply(points) + shift * unit)
    areas, corners = np.array(areas), np.array(corners)
    bounds = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    lies = np.abs(corners[:, :, :, None] - bounds.T).max(axis=1).reshape(-1, 6) < 1e-8 * body.diameter

    # The facets come in single precision.
    blur = 1e-6 * body.diameter
    assert body.bounds == pytest.approx(bounds, abs=blur, rel=0)
    close = {"abs": blur * body.diameter, "rel": 0}
    planes = {name: areas[own].sum() for name, own in zip(PLANES, lies.T, strict=True) if own.any()}
    assert {name: area for name, area in body.boundaries.items() if name in PLANES} == pytest.approx(planes, **close)
    assert sorted(faces(body).values()) == pytest.approx(sorted(areas), **close)
    assert list(body.materials.values()) == pytest.approx(sizes.prod(axis=1), rel=2e-5)
    pairs = {frozenset([f"solid{n}", f"solid{n + 1}"]): area for n, area in enumerate(shared, 1)}
    assert contacts(body) == pytest.approx(pairs, **close) and body.bodies == 1


@pytest.mark.parametrize("seed", range(10))
def test_random_rows_and_stacks_are_as_drawn(seed, step, load, sound):
    check_random_assembly(seed, step, load, sound)


def test_two_blocks_keep_their_whole_ends(step, load):
    with step() as occ:
        occ.addBox(0, 0, 0, 15, 150, 100)
        occ.addBox(15, 0, 0, 15, 150, 100)
    body = load(step.path)
    assert [body.boundaries[name] for name in PLANES] == pytest.approx(np.repeat([15000, 3000, 4500], 2), rel=1e-12)
    assert body.materials == pytest.approx({"solid1": 225000, "solid2": 225000}, rel=1e-12)


@pytest.mark.parametrize("offset", [0.5, 1.5, 2.1, 3])
def test_an_end_that_is_nearly_flush_is_named_whole_or_not_at_all(write, load, sound, offset):
    ahead = offset * 1e-6 * 14**0.5
    body = sound(load(write("a.stl", stl(a=box([0, 0, 0], [2, 2, 1]), b=box([2, ahead, 0], [3, 2, 1]))), "joined"))
    assert body.boundaries["ymin"] == pytest.approx(2 if offset > 2.25 else 3, rel=1e-9)


def test_a_countersunk_head_stays_in_its_plane_as_it_fills_its_seat(step, load, sound):
    with step("plate", "screw") as occ:
        occ.cut([(3, occ.addBox(-9, -9, 0, 18, 18, 3))], [(3, occ.addCone(0, 0, 0, 0, 0, 3, 2.004, 5.004))])
        occ.rotate([(3, occ.addCone(0, 0, 0, 0, 0, 3, 2, 5))], 0, 0, 0, 0, 0, 1, 0.123)
    body = sound(load(step.path, gap=0.01))
    assert [body.boundaries[name] for name in PLANES] == pytest.approx([54] * 4 + [324] * 2, rel=1e-9)
    assert body.bounds.tolist() == [[-9, -9, 0], [9, 9, 3]]


@pytest.mark.parametrize("sections", [18, 32, 250])
def test_no_strip_of_a_round_side_lies_in_a_bounding_plane(load, sections):
    bar = trimesh.creation.cylinder(1, 5, sections)
    bar.apply_transform(trimesh.transformations.rotation_matrix(pi / sections, [0, 0, 1]))
    for each in (bar, bar.subdivide().subdivide()):
        assert set(load(each).named("end", lambda z: z > 1).boundaries) & set(PLANES) == {"zmin", "zmax"}
    assert not set(geometry.Disk([0, 0], 1).rotate(180 / 1024).boundaries) & set(PLANES)


def test_flats_beside_round_sides_keep_their_planes(step, load):
    with step() as occ:
        occ.fillet([occ.addBox(0, 0, 0, 2.01, 9, 5)], [1, 3, 5, 7], [1])
    assert load(step.path).boundaries["ymin"] == pytest.approx(0.05, rel=1e-4)
    bar = geometry.Cylinder([0, 0, 0], [0, 0, 5], 1) - geometry.Box([-2, -2, -1], [2, -0.99, 6])
    assert bar.boundaries["ymin"] == pytest.approx(10 * (1 - 0.99**2) ** 0.5, rel=1e-2)
    assert geometry.Polygon([[0, 0], [1, -0.1], [2, -0.1], [3, 0], [1.5, 2]]).boundaries["ymin"] == 1


@pytest.mark.parametrize(
    ("unit", "factor", "said"),
    [
        (None, 1, None),
        (("MILLIMETER", 1.0), 1, None),
        (("IN", 25.4), 25.4, "the inch, and its lengths were converted to millimetres (1 in = 25.4 mm)"),
        (("MICRON", 0.001), 0.001, "the micron"),
        (("CUBIT", 450.0), 450, "unit is 450 mm"),
    ],
)
def test_a_lone_part_stays_where_it_was_drawn(step, load, unit, factor, said):
    with step() as occ:
        occ.addBox(1000, 200, -7000, 20, 10, 5)
    step.in_unit(unit)
    assert load(step.path, said).bounds == pytest.approx(factor * np.array([[1000, 200, -7000], [1020, 210, -6995]]))


def test_stating_a_step_file_s_own_unit_does_not_convert_it_twice(step, write, capsys):
    with step() as occ:
        occ.addBox(0, 0, 0, 1, 1, 1)
    step.in_unit(("INCH", 25.4))
    main(["inspect", str(write("a.toml", '[geometry]\nfile = "a.step"\nfile_units = "in"\nunits = "m"'))])
    assert "to (0.0254, 0.0254, 0.0254)" in capsys.readouterr().out


def placed(text, places):
    """The assembly with the frames that place its parts at these points, each turned a quarter about z."""
    frames = iter(places)

    def frame(found):
        n, (x, y, z) = 90000 + int(found[1]) * 4, next(frames)
        return (
            f"#{found[1]} = ITEM_DEFINED_TRANSFORMATION('','',{found[2]},#{n});"
            f"#{n} = AXIS2_PLACEMENT_3D('',#{n + 1},$,#{n + 2});#{n + 1} = CARTESIAN_POINT('',({x},{y},{z}));"
            f"#{n + 2} = DIRECTION('',(0.,1.,0.));"
        )

    return re.sub(r"#(\d+) = ITEM_DEFINED_TRANSFORMATION\('','',(#\d+),#\d+\);", frame, text)


@pytest.mark.parametrize(("drawn", "at"), [(0, 123456.789), (5000.5, 0.0), (5000.5, -77777.7)])
def test_parts_that_are_placed_far_away_still_fit(step, load, drawn, at):
    with step() as occ:
        occ.addBox(drawn, 0, 0, 2, 3, 1.1)
        occ.addBox(drawn, 0, 0, 2, 3, 0.7)
    step.path.write_text(placed(step.path.read_text(), [(at, at, at), (at, at, at + 1.1)]))
    body = load(step.path)
    assert body.bounds - at == pytest.approx(np.array([[-3, drawn, 0], [0, drawn + 2, 1.8]]), abs=1e-6, rel=0)
    assert body.boundaries["xmin"] == pytest.approx(3.6) and list(body.materials.values()) == pytest.approx([6.6, 4.2])


@pytest.fixture
def hollow(step):
    """Writes an assembly of a base and a chip, whose shape is replaced by some text."""

    def hollow(shape="SHAPE_REPRESENTATION('',(#11),{context});", file=None, at=0):
        with step("base", "chip") as occ:
            occ.addBox(at, 0, 0, 9, 9, 1)
            occ.addBox(at, 0, 1, 1, 1, 1)
        text = step.path.read_text()
        start = text.rindex("ADVANCED_BREP_SHAPE_REPRESENTATION")
        context = re.search(r"\),\s*(#\d+)\);", text[start:])[1]
        stop, definition = text.index(f"{context} = "), re.findall(r"(#\d+) = PRODUCT_DEFINITION\(", text)[-1]
        if file:
            shape += f"#9001=DOCUMENT_TYPE('');#9002=DOCUMENT_FILE('{file}','',$,#9001,'','');"
            shape += f"#9003=APPLIED_DOCUMENT_REFERENCE(#9002,'',({definition}));"
        step.path.write_text(text[:start] + shape.format(context=context) + text[stop:])
        return step.path

    return hollow


@pytest.mark.parametrize("name", ["parts/chip.stp", "C:\\\\work\\\\CHIP.STP"])
def test_a_part_in_another_file_is_read_in_its_own_unit_and_placed(step, hollow, load, tmp_path, name):
    with step() as occ:
        occ.addBox(0, 0, 0, 0.2, 0.3, 0.1)
    step.in_unit(".CENTI.")
    (tmp_path / "parts").mkdir()
    step.path.rename(tmp_path / (name if "/" in name else "chip.stp"))
    path = hollow(file=name)
    path.write_text(placed(path.read_text(), [(0.0, 0.0, 0.0), (-1.0, 1.0, 1.0)]))
    body = load(path, units="mm")
    assert body.materials == pytest.approx({"base": 81, "chip": 6})
    assert contacts(body) == pytest.approx({frozenset(["base", "chip"]): 6}) and body.contains([-3.9, 2.9, 1.9])
    # A study must notice when it changes.
    (tmp_path / "a.toml").write_text('[geometry]\nfile = "a.step"')
    assert [each.name for each in CaseFile(tmp_path / "a.toml").files().values()] == ["a.step", "chip.stp"]


@pytest.mark.parametrize(
    ("file", "said"),
    [
        ("chip.step", "'chip' is in the file 'chip.step', but that is not in the same folder"),
        ("a.step", "refers to itself"),
        ("chip.CATPart", "not a STEP file"),
        (None, "the part 'chip' has no solid"),
    ],
)
def test_a_part_that_gives_no_solid_is_named(hollow, write, load, file, said):
    write("chip.CATPart", "V5_CFV2")
    assert load(hollow(file=file), said).measure == pytest.approx(81)


def tessellated(lower, upper, triangles=slice(None)):
    mesh = trimesh.creation.box(bounds=[lower, upper])
    points, rows = (str(tuple(map(tuple, x.tolist()))) for x in (mesh.vertices, mesh.faces[triangles] + 1))
    return (
        "TESSELLATED_SHAPE_REPRESENTATION('',(#9001),{context});#9001=TESSELLATED_SOLID('',(#9003),$);"
        f"#9002=COORDINATES_LIST('',8,{points});#9003=TRIANGULATED_FACE('',#9002,8,(),$,(1,2,3,4,5,6,7,8),{rows});"
    )


@pytest.mark.parametrize("at", [0, 4000])
def test_a_tessellated_part_needs_no_normals(hollow, load, at):
    body = load(hollow(tessellated([at + 2, 2, 1], [at + 4, 5, 1.5]), at=at))
    assert body.materials == pytest.approx({"base": 81, "chip": 3}) and body.bodies == 1
    assert len(faces(body)) == 11


@pytest.mark.parametrize("link", ["$", "#15"])
def test_a_solid_that_is_also_tessellated_is_read_once(step, load, link):
    with step("block") as occ:
        occ.addBox(0, 0, 0, 1, 2, 3)
    head, _, tail = step.path.read_text().rpartition("ENDSEC")
    copy = tessellated([0, 0, 0], [1, 2, 3]).replace("(#9003),$", f"(#9003),{link}")
    copy = copy.format(context=re.search(r"#15\),(#\d+)", head)[1])
    step.path.write_text(f"{head}#9000={copy}#9004=SHAPE_REPRESENTATION_RELATIONSHIP('','',#10,#9000);ENDSEC{tail}")
    assert load(step.path).materials == pytest.approx({"body": 6})


def test_a_solid_that_cannot_be_closed_is_named(hollow, load):
    small = hollow(tessellated([2, 2, 1], [3, 3, 1.5], slice(6)))
    assert load(small, "'chip' could not be faceted").measure == pytest.approx(81)
    large = hollow(tessellated([2, 2, 1], [8, 8, 5], slice(6)))
    with pytest.raises(GeometryError, match=r"'chip' could not be faceted.*`without`"):
        geometry.load(large)
    assert load(large, without="chip").measure == pytest.approx(81)


@pytest.mark.parametrize("label", [(12, 12, 3.02), (21, 12, 2), (1, 1, 2)])
def test_a_thin_label_does_not_loosen_its_chip(step, load, label):
    with step("board", "chip", "label") as occ:
        occ.addBox(0, 0, 0, 50, 50, 2)
        occ.addBox(10, 10, 2.02, 10, 10, 1)
        occ.addBox(*label, 3, 3, 0.005)
    body = load(step.path, "up to 0.02 apart were bonded")
    assert body.bodies == 1 and contacts(body)[frozenset(["board", "chip"])] == pytest.approx(100)
    # The chip's underside is gone, and no other face takes its number.
    before, after = describe(load(step.path, "separate", gap=0.001))["faces"], describe(body)["faces"]
    assert [before[name]["centre"] for name in before.keys() - after.keys()] == [pytest.approx([15, 15, 2.02])]
    assert all(face["normal"] == pytest.approx(before[name]["normal"]) for name, face in after.items())


@pytest.mark.parametrize("widths", [[8], [30], [8, 9]])
def test_layers_keep_solids_apart_whatever_their_width(step, load, widths):
    with step() as occ:
        occ.addBox(-50, -50, -5, 100, 100, 5)
        for n, width in enumerate(widths):
            occ.addBox(-width / 2, -width / 2, 0.02 * n, width, width, 0.02)
        occ.addBox(-5, -5, 0.02 * len(widths), 10, 10, 1)
    body = load(step.path)
    assert len(contacts(body)) == len(widths) + 1
    assert list(body.materials.values()) == pytest.approx([50000, *(0.02 * w**2 for w in widths), 100], rel=1e-5)


@pytest.mark.parametrize(("units", "distance"), [(None, "0.3 mm"), ("m", "0.0003 m")])
def test_the_warning_about_a_loose_solid_gives_its_distance(step, load, units, distance):
    with step("rail", "beam") as occ:
        occ.addBox(-20, -1, 0, 50, 2, 2)
        occ.addBox(-1, -7, 2.3, 2, 30, 1)
    load(step.path, f"'beam' lies {distance} from 'rail'. To bond faces that lie apart, give a wider gap", units=units)


def test_a_running_fit_that_is_bonded_gets_a_warning(step, load):
    with step("shaft", "hub") as occ:
        occ.addCylinder(0, 0, 0, 0, 0, 30, 10)
        occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 30, 20))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 30, 10.01))])
    assert load(step.path, "up to 0.01 apart were bonded").bodies == 1


def test_slivers_are_no_bodies(write, load):
    sliver = np.array([[700.1, 3.3, 1.7], [700.6, 3.31, 1.9], [700.35, 3.305, 1.80001]])
    wafer = box([710, 0, 0], [711, 1, 1e-6])
    corners = np.concatenate([box([0, 0, 0], [700, 9, 9]), [sliver, sliver[::-1]], wafer])
    body = load(write("a.stl", stl(part=corners)), "enclose no volume")
    assert body.bodies == 1 and body.bounds[1, 0] == 700


@pytest.mark.parametrize("fails", ["Manifold", "Mesh64"])
def test_a_failed_bond_is_not_blamed_on_the_file(write, load, monkeypatch, fails):
    import manifold3d

    real = manifold3d.Manifold

    def refusing(given, *more, **options):
        if fails == "Mesh64":
            raise RuntimeError("failed")
        if len(given.tri_verts) > 12:
            given = manifold3d.Mesh64(np.array(given.vert_properties), np.array(given.tri_verts[1:]))
        return real(given)

    monkeypatch.setattr(manifold3d, fails, refusing)
    fine = trimesh.creation.box(bounds=[[0, 0, 2], [1, 1, 3]]).subdivide().triangles
    path = write("a.stl", stl(a=box([0, 0, 0], [3, 3, 1]), b=box([0, 0, 1], [2, 2, 2]), c=fine))
    body = load(path, "'c' across a gap")
    assert contacts(body) == pytest.approx({frozenset("ab"): 4, frozenset("bc"): 1})


@pytest.mark.parametrize("word", ["rest", "all"])
def test_a_part_does_not_take_a_reserved_word_s_meaning(step, write, load, word):
    with step("base", word) as occ:
        occ.addBox(0, 0, 0, 3, 3, 1)
        occ.addBox(0, 0, 1, 1, 1, 1)
    surface = write("a.stl", stl(base=box([0, 0, 0], [3, 3, 1]), **{word: box([0, 0, 1], [1, 1, 2])}))
    for path in (step.path, surface):
        materials = load(path, f"was renamed '{word}_part'").materials
        assert materials == pytest.approx({"base": 9, f"{word}_part": 1}) and word not in materials


def test_solids_are_left_out_by_name(step, write, load, capfd):
    with step("plate", "screw", "screw", "cover") as occ:
        occ.addBox(0, 0, 0, 9, 4, 1)
        occ.addBox(1, 1, 0, 1, 1, 2)
        occ.addBox(5, 1, 1, 1, 1, 1)
        occ.addBox(0, 0, 5, 9, 4, 0.5)
    body = load(step.path, without=["screw:1", "solid4"])
    assert body.materials == pytest.approx({"plate": 36, "screw:2": 1}) and body.materials["solid3"] == pytest.approx(1)
    case = write("a.toml", '[geometry]\nfile = "a.step"\nwithout = ["screw", "cover"]')
    for arguments in ([case], [step.path, "--without", "screw", "cover"]):
        assert main(["inspect", *map(str, arguments)]) == 0
        assert "bounds (0, 0, 0) to (9, 4, 1)" in capfd.readouterr().out
    for without, message in [("bolt", "no solid 'bolt' .* plate, screw:1"), ("device", "nothing is left")]:
        with pytest.raises(GeometryError, match=message):
            geometry.load(step.path, without=without)


def test_solids_of_surfaces_and_meshes_are_left_out_too(write, load):
    import meshio

    path = write("a.stl", stl(a=box([0, 0, 0], [3, 3, 1]), b=box([0, 0, 0.5], [2, 2, 2])))
    assert load(path, without="b").materials == pytest.approx({"a": 9})
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2]], dtype=float)
    mesh = meshio.Mesh(points, [("tetra", [[0, 1, 2, 3], [0, 2, 1, 4]])], cell_data={"material": [[1, 2]]})
    body = load(mesh, without="material_1")
    assert body.materials == pytest.approx({"material_2": 1 / 3}) and body.boundaries["zmax"] == pytest.approx(0.5)


def test_a_solid_that_passes_through_itself_is_mended_and_named(write, load, sound):
    # A bar of width 0.2 that crosses its own path.
    path = np.array([[0, 0], [3, 0], [3, 2], [2, 2], [2, -1]])
    rim = np.array(
        [
            [0, -0.1],
            [3.1, -0.1],
            [3.1, 2.1],
            [1.9, 2.1],
            [1.9, -1],
            [2.1, -1],
            [2.1, 1.9],
            [2.9, 1.9],
            [2.9, 0.1],
            [0, 0.1],
        ]
    )
    ends = [[n, n + 1, 8 - n] for n in range(4)] + [[n, 8 - n, 9 - n] for n in range(4)]
    lead = trimesh.creation.extrude_triangulation(rim, np.array(ends), 0.5).triangles.copy()
    lead[:, :, 2] += 0.3 * (lead[:, :, 1] == -1)  # so its last leg is 0.2 higher where it crosses
    body = sound(load(write("a.stl", stl(board=box([-5, -5, -1], [5, 5, 0]), lead=lead)), "'lead' passes through"))
    volume = 0.2 * 0.5 * np.abs(np.diff(path, axis=0)).sum() - 0.2**2 * 0.3
    assert body.materials == pytest.approx({"board": 100, "lead": volume}, rel=2e-3)


@pytest.mark.parametrize(("heated", "converges"), [("board", True), ("lead", False)])
def test_a_solid_that_stays_faulty_counts_by_its_effect(heated, converges):
    import fieldgp as fg
    from fieldgp.geometry.skin import joined, solid
    from fieldgp.operators import Robin, laplace, u

    board, lead = (
        trimesh.creation.box(bounds=[[0, 0, 0], [9, 9, 2]]),
        trimesh.creation.box(bounds=[[4, 4, 3], [5, 5, 4]]),
    )
    # The lead lacks a facet.
    skins = [solid(board.vertices, board.faces), solid(lead.vertices, lead.faces[1:], material=1)]
    body = geometry.Geometry(joined(skins), materials=["board", "lead"])
    problem = fg.Problem(body, -laplace(u) == {heated: 1, "rest": 0}, [Robin(h=0.01, ambient=0)])
    with pytest.warns(fg.AccuracyWarning, match="the volume of 'lead'"):
        assert problem.solve(0.05).report.converged == converges
