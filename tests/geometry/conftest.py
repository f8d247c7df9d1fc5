import re
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

from fieldgp import geometry


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def step(tmp_path):
    """Writes what is drawn in the block to `step.path`, with the solids' products named in turn."""

    import gmsh

    @contextmanager
    def step(*names):
        gmsh.initialize(interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            yield gmsh.model.occ
            gmsh.model.occ.synchronize()
            gmsh.write(str(step.path))
        finally:
            gmsh.finalize()
        given = iter(["device", *names] if len(names) > 1 else names)
        named = re.sub(r"PRODUCT\('[^']*',\s*'[^']*'", lambda _: "PRODUCT('{0}','{0}'".format(next(given, "")), read())
        step.path.write_text(named)

    def read():
        return step.path.read_text()

    def in_unit(unit):
        """Take its numbers to be in another unit: an SI prefix, or a name and its length in millimetres."""
        if isinstance(unit, tuple):
            own = "( CONVERSION_BASED_UNIT('{}',#80001) LENGTH_UNIT() NAMED_UNIT(#80003) );".format(*unit)
            head, _, tail = re.sub(r"\( LENGTH_UNIT\(\)[^;]*;", own, read()).rpartition("ENDSEC")
            step.path.write_text(
                f"{head}#80001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({unit[1]}),#80002);\n"
                "#80002 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );\n"
                f"#80003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\nENDSEC{tail}"
            )
        elif unit:
            step.path.write_text(read().replace(".MILLI.", unit))

    step.path, step.in_unit = tmp_path / "a.step", in_unit
    return step


@pytest.fixture
def sound():
    """Checks that a skin is closed round each material, and that its normals and labels agree with inside tests."""

    def sound(body):
        skin = body.skin
        assert np.linalg.norm(skin.normals, axis=1) == pytest.approx(1)
        assert ((skin.tag >= 0) == (skin.outer < 0)).all()
        for index in range(len(body.materials)):
            facets = np.vstack([skin.facets[skin.inner == index], skin.facets[skin.outer == index, ::-1]])
            forth = facets[:, :1] if body.dim == 2 else facets[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
            back = facets[:, 1:] if body.dim == 2 else forth[:, ::-1]
            assert sorted(forth.tolist()) == sorted(back.tolist())
        sample, step = body.sample_boundary(256), 1e-7 * body.diameter
        assert body.contains(sample.points - step * sample.normals).all()
        assert not body.contains(sample.points + step * sample.normals).any()
        return body

    return sound


@pytest.fixture
def load(capfd):
    """`geometry.load`, which must print nothing, and warn if and only if it is expected to."""

    def load(source, warns=None, **options):
        capfd.readouterr()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", geometry.GeometryWarning)
            body = geometry.load(source, **options)
        said = [str(warning.message) for warning in caught if warning.category is geometry.GeometryWarning]
        assert any(warns in text for text in said) if warns else not said, said
        assert capfd.readouterr() == ("", "")
        return body

    return load
