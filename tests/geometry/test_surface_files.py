import struct
import zipfile
from math import pi

import numpy as np
import pytest
import pyvista
import trimesh

from fieldgp import geometry
from fieldgp.geometry import GeometryError
from fieldgp.geometry.readers import reading


def box(lower=(0, 0, 0), upper=(1, 1, 1)):
    return np.array(trimesh.creation.box(bounds=[lower, upper]).triangles)


def binary(*solids, header=b"solid, though binary"):
    triangles = np.concatenate(solids)
    records = [struct.pack("<12fH", 0, 0, 0, *corners.ravel(), 0) for corners in triangles]
    return header.ljust(80) + struct.pack("<I", len(triangles)) + b"".join(records)


def text(**solids):
    lines = []
    for name, triangles in solids.items():
        lines.append(f"solid {name}")
        for corners in triangles:
            rows = ["vertex " + " ".join(map(repr, corner.tolist())) for corner in corners]
            lines += ["facet normal 0 0 0", "outer loop", *rows, "endloop", "endfacet"]
        lines.append("endsolid")
    return "\n".join(lines)


@pytest.mark.parametrize(
    "content",
    [
        binary(box(upper=(1.5, 1, 1))),
        binary(box(upper=(1.5, 1, 1))) + b"\0\0padding",
        text(a=box(upper=(1.5, 1, 1))).upper().replace("\n", "\r"),
        text(a=box(upper=(1.5, 1, 1))).replace(".", ",").encode("utf-16"),
        text(a=box(upper=(1.5, 1, 1))).replace("\n", " "),
    ],
    ids=["binary", "padded", "capitals", "commas", "one line"],
)
def test_stl_spellings(load, write, content):
    body = load(write("part.STL", content))
    assert (body.materials, body.boundary_measure) == ({"body": pytest.approx(1.5)}, pytest.approx(8))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("noise", "warns"), [(1e-15, None), (1e-6, "cracks")])
def test_twin_vertices_are_welded_at_any_scale(load, write, sound, scale, noise, warns):
    triangles = scale * (box() + noise * np.random.default_rng(0).uniform(-1, 1, (12, 3, 3)))
    body = sound(load(write("a.stl", text(a=triangles)), warns))
    assert body.measure / scale**3 == pytest.approx(1, rel=1e-5)
    assert body.notes


def test_each_body_is_oriented(load, write, sound):
    mixed = box()
    mixed[:7] = mixed[:7, ::-1]
    body = sound(load(write("a.stl", text(Left=mixed, Right=box((2, 0, 0), (4, 1, 1))[:, ::-1])), "wrong way"))
    assert (body.materials, body.bodies) == (pytest.approx({"Left": 1, "Right": 2}), 2)
    assert any("2 separate bodies" in note for note in body.notes)


@pytest.mark.parametrize("needle", [False, True])
def test_t_junctions_are_closed(load, write, sound, needle):
    (a, b, c), *others = box()
    middle = (a + b) / 2
    triangles = [[a, middle, c], [middle, b, c], *others, *[[a, b, middle]] * needle]
    assert sound(load(write("a.stl", binary(np.array(triangles))), "T-junctions")).measure == pytest.approx(1)


@pytest.mark.parametrize(
    ("second", "warns", "measure", "area"),
    [
        (box((0.5, 0.5, 0.5), (1.5, 1.5, 1.5)), "overlap", 1.875, 10.5),
        (box((1, 0, 0), (2, 1, 1)), None, 2, 10),
        (2 * np.array([1, 0, 0]) + box()[:, ::-1] * [-1, 1, 1], "repeated", 2, 10),
        (box((1, 0.25, 0.25), (2, 0.75, 0.75)), "touch", 1.25, 8),
        (box((1, 1, 0), (2, 2, 1)), "2 separate", 2, 12),
        (box(), "repeated", 1, 6),
        (box((0.25,) * 3, (0.75,) * 3), "overlap", 1, 6),
        (box((0.25,) * 3, (0.75,) * 3)[:, ::-1], None, 0.875, 7.5),
    ],
    ids=["overlap", "wall", "mirrored wall", "boss", "edge", "twice", "swallowed", "cavity"],
)
def test_two_solids_in_one_stl(load, write, sound, second, warns, measure, area):
    body = sound(load(write("a.stl", binary(box(), second)), warns))
    assert (body.measure, body.boundary_measure) == pytest.approx((measure, area))


def test_named_solids_become_materials_or_boundaries(load, write, sound):
    body = sound(load(write("a.stl", text(pin=box((0.25,) * 3, (0.75,) * 3), block=box())), "overlap"))
    assert body.materials == pytest.approx({"pin": 0.125, "block": 0.875})
    top = box()[:, :, 2].min(axis=1) == 1
    body = load(write("b.stl", text(inlet=box()[top], wall=box()[~top])))
    assert (body.boundaries["inlet"], body.boundaries["wall"]) == pytest.approx((1, 5))


def test_a_flat_stl_is_2d_on_request(load, write):
    path = write("a.stl", binary(box()[box()[:, :, 2].min(axis=1) == 1]))
    with pytest.raises(GeometryError, match="flat=True"):
        load(path)
    assert load(path, flat=True).boundaries["all"] == pytest.approx(4)


# An L-shaped prism whose ends start at a corner from which a fan would spill outside.
RING = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]
POINTS = [(x, y, z) for z in (0, 1) for x, y in RING]
FACES = [[0, 5, 4, 3, 2, 1], list(range(6, 12)), *([i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6))]


def words(values):
    return " ".join(map(str, values))


def ply(form):
    header = f"ply\nformat {form} 1.0\nelement vertex 12\n" + "".join(f"property double {axis}\n" for axis in "xyz")
    header += "element face 8\nproperty list uchar int vertex_indices\nproperty uchar red\nend_header\n"
    if form == "ascii":
        return header + "\n".join([*map(words, POINTS), *(words([len(f), *f, 255]) for f in FACES)])
    order = "<" if "little" in form else ">"
    rows = [struct.pack(f"{order}3d", *p) for p in POINTS]
    return header.encode() + b"".join(rows + [struct.pack(f"{order}B{len(f)}iB", len(f), *f, 255) for f in FACES])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", "\n".join(["mtllib absent.mtl", *(f"v {words(p)} 1 0 0" for p in POINTS)]
                            + ["f " + " \\\n".join(f"{i - 12}/{n}/{n}" for i in f) for n, f in enumerate(FACES)])),
        ("a.off", "\n".join(["OFF # note", "12 8 0", *map(words, POINTS), *(words([len(f), *f, 9]) for f in FACES)])),
        ("a.ply", ply("ascii")),
        ("b.ply", ply("binary_little_endian")),
        ("c.ply", ply("binary_big_endian")),
    ],
    ids=["obj", "off", "ply", "little ply", "big ply"],
)  # fmt: skip
def test_concave_faces(load, write, sound, name, content):
    body = sound(load(write(name, content)))
    assert (body.measure, body.boundary_measure) == pytest.approx((3, 14))


def test_3mf_components_transforms_and_units(load, sound, tmp_path):
    cube = trimesh.creation.box(bounds=[[0, 0, 0], [1, 1, 1]])
    mesh = "<vertices>" + "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in cube.vertices) + "</vertices>"
    mesh += (
        "<triangles>" + "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in cube.faces) + "</triangles>"
    )
    start = '<model unit="inch" xmlns="urn:core" xmlns:p="urn:production"><resources>'
    with zipfile.ZipFile(tmp_path / "a.3MF", "w") as archive:
        archive.writestr("3D/cube.model", f'{start}<object id="1"><mesh>{mesh}</mesh></object></resources></model>')
        archive.writestr(
            "3D/3dmodel.model",
            f"""{start}<object id="2"><components><component p:path="/3D/cube.model" objectid="1"/>
            <component p:path="/3D/cube.model" objectid="1" transform="-2 0 0 0 1 0 0 0 1 0 0 0"/></components></object>
            </resources><build><item objectid="2" transform="0 1 0 -1 0 0 0 0 1 0 0 5"/></build></model>""",
        )
    body = sound(load(tmp_path / "a.3MF", "touch"))
    assert (body.units, body.bounds.tolist(), body.boundary_measure) == ("in", [[-1, -2, 5], [0, 1, 6]], 14)
    assert load(tmp_path / "a.3MF", "touch", units="mm").measure == pytest.approx(3 * 25.4**3)


def test_surfaces_in_memory(load):
    scene = trimesh.Scene()
    scene.add_geometry(trimesh.creation.box(), transform=trimesh.transformations.translation_matrix([5, 0, 0]))
    assert load(scene).bounds[:, 0].tolist() == [4.5, 5.5]
    assert load(pyvista.Cube(x_length=2), units="cm").to_units("mm").measure == pytest.approx(2000)
    assert load(pyvista.Cylinder(radius=1, resolution=100)).measure == pytest.approx(pi, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("open.stl", binary(box()[box()[:, :, 2].min(axis=1) < 1]), r"4 open edges \(4 from \("),
        ("short.stl", binary(box())[:-20], "cut short"),
        ("nan.stl", binary(box() * np.nan), "NaN"),
        ("word.stl", text(a=box()).replace("1.0", "one", 1), "one.* is not three numbers"),
        ("none.stl", "solid a\nendsolid a\n", "no faces"),
        ("empty.stl", "", "empty"),
        ("lfs.stl", "version https://git-lfs.github.com/spec/v1\n", "LFS"),
        ("index.obj", "v 0 0 0\nf 1 2 3", "refers to a vertex"),
        ("part.sldprt", "?", "format '.sldprt' is not known; export one of .stl"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_refusals(write, name, content, message):
    with pytest.raises(GeometryError, match=message):
        geometry.load(write(name, content))


@pytest.mark.parametrize(
    "suffix",
    [
        "stl",
        "obj",
        "ply",
        "off",
        "3mf",
        "step",
        "msh",
        "inp",
        "bdf",
        "dat",
        "mesh",
        "vtu",
        "vtk",
        "dxf",
        "svg",
        "json",
        "wkt",
        "csv",
    ],
)
def test_rubbish_gets_one_message_and_prints_nothing(write, capfd, suffix):
    with pytest.raises(GeometryError, match=f"rubbish.{suffix}"):
        geometry.load(write(f"rubbish.{suffix}", np.random.default_rng(0).bytes(500)))
    assert capfd.readouterr() == ("", "")


def test_limits_and_missing_files(write, monkeypatch, tmp_path):
    monkeypatch.setitem(reading.MOST, "triangles", 10)
    with pytest.raises(GeometryError, match="12 triangles, and the limit is 10"):
        geometry.load(write("a.stl", binary(box())))
    with (tmp_path / "huge.obj").open("wb") as file:
        file.truncate(reading.MOST_BYTES + 1)
    with pytest.raises(GeometryError, match="limit is 1024 MB"):
        geometry.load(tmp_path / "huge.obj")
    with pytest.raises(GeometryError, match="no such file"):
        geometry.load(tmp_path / "absent.stl")
