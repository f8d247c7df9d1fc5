"""Limits bite before the slow work. Most files here are faulty, so that reading them through would fail otherwise."""

import ezdxf
import pytest

from fieldgp.geometry import GeometryError
from fieldgp.geometry.readers.reading import MOST

INSTANCES = "*PART,NAME=P\n*ELEMENT,TYPE=C3D4\n" + "1,1,2,3,?\n" * 4 + "*END PART\n"
FILES = {
    "csv": "x,y\n" + "1,?\n" * 12,
    "wkt": "POLYGON((" + "1 ?," * 12,
    "geojson": "[1, ?]," * 12,
    "svg": '<svg><path d="M' + "1 1 " * 12 + 'L"/></svg>',
    "dxf": "0\nLINE\n" * 12,
    "inp": INSTANCES + "*INSTANCE,NAME=A,PART=P\n*END INSTANCE\n" * 3,
    "bdf": "CTETRA,?\n" * 12,
    "msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n?\n$EndNodes\n$Elements\n3 12 1 12\n$EndElements\n",
    "mesh": "Dimension 3\nVertices ?\nTetrahedra 6\nPrisms 6\n",
    "vtu": '<VTKFile><Piece NumberOfCells="6"/><Piece NumberOfCells="6"/>',
}


@pytest.mark.parametrize("suffix", FILES)
def test_a_file_is_counted_before_it_is_parsed(load, write, monkeypatch, suffix):
    for what in MOST:
        monkeypatch.setitem(MOST, what, 10)
    with pytest.raises(GeometryError, match="the limit is 10;"):
        load(write(f"a.{suffix}", FILES[suffix]))


def test_copies_are_counted_before_they_are_made(load, write, tmp_path):
    document = ezdxf.new()
    document.blocks.new("hole").add_circle((0, 0), 1)
    document.modelspace().add_blockref("hole", (0, 0)).grid((30_000, 30_000), (3, 3))
    document.saveas(tmp_path / "a.dxf")
    with pytest.raises(GeometryError, match="162,000,000,000 segments"):
        load(tmp_path / "a.dxf")
    pairs = "".join(f'<g id="a{i + 1}"><use href="#a{i}"/><use href="#a{i}" x="1"/></g>' for i in range(30))
    with pytest.raises(GeometryError, match=f"{180 * 2**30:,} segments"):
        load(write("a.svg", f'<svg><defs><circle id="a0" r="1"/>{pairs}</defs><use href="#a30"/></svg>'))
