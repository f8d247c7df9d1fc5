"""What is hidden, dashed, referenced or unsupported in a drawing is read rightly or named, and its unit is kept."""

from math import pi

import ezdxf
import numpy as np
import pytest

from fieldgp.geometry import GeometryError

PLATE = [(0, 0), (10, 0), (10, 10), (0, 10)]
HOLED = pytest.approx(100 - pi, rel=1e-4)


@pytest.fixture
def plate():
    """A DXF of a plate, with layers in every state and linetypes whose names mislead."""
    document = ezdxf.new(units=4)
    document.linetypes.add("PITCH", [1.5, 1, -0.5])
    document.linetypes.add("CENTERPIECE", [0.0])
    document.layers.add("Off").off()
    document.layers.add("Frozen").freeze()
    document.layers.add("Pitch", linetype="PITCH")
    document.layers.add("Unplotted", plot=False)
    document.modelspace().add_lwpolyline(PLATE, close=True)
    return document


@pytest.fixture
def saved(tmp_path):
    def saved(document):
        document.saveas(tmp_path / "a.dxf")
        return tmp_path / "a.dxf"

    return saved


@pytest.mark.parametrize(
    ("circle", "inner", "outer", "seen"),
    [
        ({"linetype": "PITCH"}, {}, {}, False),
        ({"linetype": "CENTERPIECE"}, {}, {}, True),
        ({"linetype": "BYBLOCK"}, {"linetype": "BYBLOCK"}, {"linetype": "PITCH"}, False),
        ({"linetype": "BYBLOCK"}, {"layer": "Pitch"}, {}, False),
        ({"linetype": "CONTINUOUS"}, {}, {"layer": "Pitch"}, True),
        ({}, {}, {"layer": "Pitch"}, False),
        ({}, {}, {"layer": "Off"}, False),
        ({"layer": "Cut"}, {}, {"layer": "Off"}, True),
        ({"layer": "Cut"}, {}, {"layer": "Frozen"}, False),
        ({"layer": "Cut"}, {"invisible": 1}, {}, False),
        ({"layer": "Unplotted"}, {}, {}, False),
    ],
    ids=str,
)
def test_dxf_looks_pass_through_nested_blocks(load, plate, saved, circle, inner, outer, seen):
    plate.blocks.new("hole").add_circle((0, 0), 1, dxfattribs=circle)
    plate.blocks.new("group").add_blockref("hole", (1, 1), dxfattribs=inner)
    plate.modelspace().add_blockref("group", (4, 4), dxfattribs=outer)
    assert load(saved(plate), None if seen else "dashed or hidden").measure == (HOLED if seen else 100)


def test_dxf_blocks_are_placed_as_ezdxf_explodes_them(load, plate, saved):
    plate.blocks.new("hole", base_point=(1, 1)).add_lwpolyline([(1, 1), (1.5, 1), (1, 1.25)], close=True)
    looks = {"rotation": 20, "yscale": 2, "extrusion": (0, 0, -1)}
    grid = plate.modelspace().add_blockref("hole", (-6, 3), dxfattribs=looks).grid((2, 3), (2, 1))
    corners = [p.vec2 for one in grid.multi_insert() for e in one.virtual_entities() for p in e.vertices_in_wcs()]
    found = load(saved(plate)).skin.vertices
    assert np.array(sorted(found.round(9).tolist())) == pytest.approx(np.array(sorted([*map(tuple, corners), *PLATE])))


def test_dxf_chosen_layers_lose_their_dashes_unless_they_have_nothing_else(load, plate, saved):
    plate.modelspace().add_circle((5, 5), 3, dxfattribs={"linetype": "PITCH"})
    plate.modelspace().add_circle((5, 5), 1, dxfattribs={"layer": "Off"})
    assert load(saved(plate), "1 dashed", layers=["0", "off"]).measure == HOLED


def external(space):
    space.doc.add_xref_def("holes.dwg", "holes")
    space.add_blockref("holes", (0, 0))


def clipped(space):
    from ezdxf.xclip import XClip

    space.doc.blocks.new("edge").add_line(*PLATE[:2])
    XClip(space.add_blockref("edge", (0, 0))).set_block_clipping_path([(0, -1), (1, 1)])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda space: setattr(space.add_region(), "sab", b"ACIS BinaryFile"), "1 REGION"),
        (lambda space: space.add_mline([(2, 2), (4, 2)]), "1 MLINE"),
        (external, "external or missing block 'holes'"),
        (clipped, "'edge' is clipped"),
        (lambda space: space.add_3dface([(0, 0, 0), (1, 0, 0), (1, 1, 1)], dxfattribs={"layer": "Off"}), "hidden"),
        (lambda space: space.add_hatch().paths.add_polyline_path([(0, 0), (30, 0), (0, 30)]), "do not bound"),
        (lambda space: space.add_solid([(2, 2), (4, 2), (2, 4)]), "do not bound"),
        (lambda space: space.add_hatch().paths.add_polyline_path(PLATE), None),
        (lambda space: space[0].dxf.set("const_width", 2), "wide polylines"),
        (lambda space: space[0].dxf.set("const_width", 0.25), None),
    ],
)
def test_dxf_names_what_it_does_not_read(load, plate, saved, draw, message):
    draw(plate.modelspace())
    assert load(saved(plate), message).measure == pytest.approx(100)


def test_dxf_frame_of_the_sheet_is_named(load, plate, saved):
    plate.modelspace().add_circle((5, 5), 20, dxfattribs={"layer": "Sheet border"})
    assert load(saved(plate), "'Sheet border'").measure == pytest.approx(400 * pi - 100, rel=1e-3)
    assert load(saved(plate), layers="0").measure == 100


def test_dxf_refusals_say_what_was_left_out(load, saved):
    document = ezdxf.new()
    document.layout().add_circle((0, 0), 1)
    with pytest.raises(GeometryError, match="paper space"):
        load(saved(document))
    document.modelspace().add_lwpolyline(PLATE)
    document.modelspace().add_line(PLATE[-1], PLATE[0], dxfattribs={"invisible": 1})
    with pytest.raises(GeometryError, match="not closed.*1 dashed or hidden"):
        load(saved(document))


def test_dxf_fill_within_a_fill_is_named(load, saved):
    document = ezdxf.new()
    for ring in (PLATE, [(2, 2), (4, 2), (2, 4)]):
        document.modelspace().add_hatch().paths.add_polyline_path(ring)
    assert load(saved(document), "taken as a hole").measure == pytest.approx(98)


def test_dxf_closed_spline_through_fit_points(load, plate, saved):
    turns = np.linspace(0, 2 * pi, 24, endpoint=False)
    plate.modelspace().add_spline(5 + np.column_stack([np.cos(turns), np.sin(turns)])).closed = True
    assert load(saved(plate)).measure == HOLED


@pytest.mark.parametrize(("code", "metres"), [(3, 1609.344), (8, 2.54e-8), (11, 1e-10), (17, 1e9), (21, 1200 / 3937)])
def test_dxf_rare_units(load, plate, saved, code, metres):
    plate.header["$INSUNITS"] = code
    assert load(saved(plate), units="m").measure / metres**2 == pytest.approx(100, rel=1e-9)


def test_dxf_r12_has_a_unit_only_if_it_states_one(load, write):
    header = "0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1009\n9\n$INSUNITS\n70\n1\n0\nENDSEC\n"
    circle = "0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n10\n0\n20\n0\n40\n1\n0\nENDSEC\n0\nEOF\n"
    assert [load(write("a.dxf", text)).units for text in (header + circle, circle)] == ["in", None]


def test_many_loops_nest_as_few_do(load, plate, saved, sound):
    rings = plate.blocks.new("hole")
    rings.add_arc((0, 0), 0.25, 0, 180)
    rings.add_arc((0, 0), 0.25, 180, 360)
    plate.modelspace().add_blockref("hole", (0.5, 0.5)).grid((11, 11), (0.8, 0.8))
    plate.modelspace().add_circle((0.5, 0.5), 0.125)
    assert sound(load(saved(plate), "2 separate")).measure == pytest.approx(100 - 120.75 * pi / 16, rel=1e-4)


def svg(content, root='width="20mm" height="20mm" viewBox="0 0 20 20"'):
    return f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" {root}>{content}</svg>'


SQUARE = '<rect width="10" height="10"/>'
HOLE = '<rect x="1" y="1" width="2" height="2" fill="white" {}/>'
LINES = '<g fill="none" stroke="red" stroke-width=".1">' + SQUARE + '<rect x="1" y="1" width="2" height="2" {}/></g>'


@pytest.mark.parametrize(
    ("content", "area", "message"),
    [
        (SQUARE + '<g opacity="0">' + HOLE.format('opacity="1"') + "</g>", 100, None),
        (SQUARE + HOLE.format('style="fill-opacity:0%"'), 100, None),
        (SQUARE + '<g visibility="hidden">' + HOLE.format("") + "</g>", 100, None),
        (SQUARE + '<g visibility="hidden">' + HOLE.format('visibility="visible"') + "</g>", 96, None),
        (SQUARE + "<g>" + HOLE.format('class="a b"') + "</g><style>g > .a.b {display: none}</style>", 100, None),
        (SQUARE + HOLE.format('class="a"') + "<style>g .a {display: none}</style>", 96, None),
        (SQUARE + HOLE.format('id="h" class="a"') + "<style>#h {fill: #FFF} .a {fill: red}</style>", 96, None),
        (SQUARE + HOLE.format('style="fill:red"') + "<style>rect+rect {opacity: 0}</style>", 100, "rect+rect"),
        (SQUARE + '<symbol id="s">' + HOLE.format("") + '</symbol><use xlink:href="#s" x="5"/>', 96, None),
        (f'<symbol id="s" viewBox="0 0 10 10">{SQUARE}</symbol><use href="#s" width="4" height="6"/>', 16, None),
        (f'<svg width="5" height="5">{SQUARE}</svg>', 100, "cuts off"),
        ('<svg width="50%" height="25%"><rect width="100%" height="100%"/></svg>', 50, None),
        (f'<switch><foreignObject requiredExtensions="x"/>{SQUARE}<circle r="30"/></switch>', 100, None),
        (SQUARE + '<use href="other.svg#hole"/>', 100, "not in the file"),
        (SQUARE + '<flowRoot><flowRegion><rect width="30" height="30"/></flowRegion></flowRoot>', 100, "flowRoot"),
        (SQUARE + '<clipPath id="c"><circle r="30"/></clipPath>', 100, None),
        (f'<mask id="m"><circle r="3"/></mask><g mask="url(#m)">{SQUARE}</g>', 100, "mask"),
        (f'<pattern id="p"><circle r="30"/></pattern><g fill="url(#p)">{SQUARE}</g>', 100, "pattern"),
        (SQUARE + '<linearGradient id="w"><stop stop-color="#fff"/></linearGradient>'
         + HOLE.format('style="fill:url(#w)"'), 96, None),
        (SQUARE + HOLE.format('style="fill:#fefefe"'), 100, "another colour"),
        (SQUARE + HOLE.format('style="fill:rgb(255 255 255 / 1)"'), 96, None),
        (SQUARE + HOLE.format('style="fill:Canvas"'), 100, "'canvas' is not known"),
        (SQUARE + HOLE.format('transform="scale(0)"'), 100, None),
        (SQUARE + HOLE.format('style="scale:2"'), 96, "scale was ignored"),
        (SQUARE + HOLE.format('stroke="red" stroke-width="1"'), 96, "wide strokes"),
        ('<rect x="15" width="10" height="10"/>', 100, "the page cuts off"),
        (LINES.format('stroke-dasharray="1"'), 100, "1 dashed"),
        (LINES.format('fill="white" style="stroke-dasharray:2,1"'), 100, "1 dashed"),
        (LINES.format('stroke-dasharray="4 0"'), 96, None),
        (LINES.format('stroke-opacity="0"'), 100, None),
        (LINES.format('stroke-width="1.5"'), 96, "wide strokes"),
    ],
)  # fmt: skip
def test_svg_is_read_as_it_looks(load, write, content, area, message):
    assert load(write("a.svg", svg(content)), message).measure == pytest.approx(area)


def test_svg_style_sheet_in_another_file(load, write):
    assert load(write("a.svg", '<?xml-stylesheet href="a.css"?>' + svg(SQUARE)), "another file").measure == 100


def test_svg_nested_viewport(load, write):
    path = write("a.svg", svg(f'<svg x="3" y="4" width="5" height="5" viewBox="0 0 10 10">{SQUARE}</svg>'))
    assert load(path).bounds.tolist() == [[3, 4], [8, 9]]


@pytest.mark.parametrize(
    ("root", "size", "message"),
    [
        ('width="40mm" height="10mm" viewBox="0 0 20 20"', [5, 5], "0.5 mm"),
        ('width="40mm" height="10mm" viewBox="0 0 20 20" preserveAspectRatio="xMinYMin slice"', [20, 20], "2 mm"),
        ('width="20mm" height="10mm" viewBox="0 0 20 20" preserveAspectRatio="none"', [10, 5], None),
        ('height="20cm" viewBox="0 0 20 20"', [100, 100], None),
        ('width="2in" height="2in"', [254 / 96] * 2, "0.26458"),
    ],
)
def test_svg_units(load, write, root, size, message):
    assert load(write("a.svg", svg(SQUARE, root)), message, units="mm").bounds[1] == pytest.approx(size)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<g id="a"><use href="#a"/></g>', "refers to itself"),
        ('<path id="lid" d="M0 0H5V5L0"/>', "path 'lid' is faulty"),
        ('<path id="lid" d="M0 0H5V5X0 5Z"/>', "path 'lid' is faulty"),
        ('<rect width="2em" height="1"/>', "length '2em'"),
    ],
)
def test_svg_refusals(load, write, content, message):
    with pytest.raises(GeometryError, match=message):
        load(write("a.svg", svg(SQUARE + content)))


def test_curved_wkt_and_empty_features_are_named(load, write):
    with pytest.raises(GeometryError, match="CIRCULARSTRING"):
        load(write("a.wkt", "CurvePolygon(CircularString(0 0, 2 0, 0 0))"))
    triangle = '{"geometry": {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [0, 1], [0, 0]]]}}'
    text = f'{{"type": "FeatureCollection", "features": [{triangle}, {{"geometry": null}}]}}'
    assert load(write("a.geojson", text), "without a geometry").measure == 1
