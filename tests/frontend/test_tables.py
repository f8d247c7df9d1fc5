import warnings

import numpy as np
import pytest
from scipy import spatial

import fieldgp as fg
from fieldgp.cases.case import CaseFile
from fieldgp.cases.formula import Formula
from fieldgp.geometry import Box, Interval
from fieldgp.model.delaunay import Delaunay
from fieldgp.operators import Dirichlet, Flux, Initial, div, dt, grad, laplace, nonlinear, u
from fieldgp.operators.bounds import Bounds

RNG = np.random.default_rng(0)
WALL = """
geometry = { shape = "interval", lower = 0, upper = 0.1 }
parameters = { hot = 100 }
tables = { k = "k.csv" }
equation = { nonlinear = true, diffusion = "k(u)" }
conditions = [{ on = "xmin", dirichlet = "hot" }, { on = "xmax", dirichlet = 0 }]
quantities = { watts = { flux = "xmin" } }
solve = { tolerance = 1e-3 }
"""


@pytest.fixture
def read(tmp_path):
    def table(text, encoding="utf-8", **options):
        (tmp_path / "k.csv").write_bytes(text.encode(encoding))
        return fg.read_table(tmp_path / "k.csv", **options)

    return table


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("T (C),k (W/m/K)\n0,100.5\n40,110\n100,200\n", "utf-8-sig"),
        ("0,100.5\n40,110\n100,200", "utf-8"),
        ("Stahl, Charge 7\r\n\r\nT;λ\r\n°C;W/m/K\r\n0;100,5\r\n40;110\r\n100;200\r\n;\r\n", "utf-16"),
        ("# T [°C]   k\n100 2e2\n 40 110\n  0 100.5\n", "cp1252"),
        (",T,k\n0,40,110\n1,0,100.5\n2,100,200\n", "utf-8"),
        ('t\tT\tnote\n"0"\t"100.5"\tguess\n40\t110\t\n100\t200\tlab 2\n', "utf-8"),
    ],
)
def test_files_as_people_save_them(read, text, encoding):
    assert read(text, encoding)([-5, 0, 20, 70, 500]) == pytest.approx([100.5, 100.5, 105.25, 155, 200])


def test_columns_are_chosen_by_their_headings(read):
    assert read("t (s),T (C),k,cp,rho\n0,20,1,5,7\n9,30,2,6,7\n", columns=["T", "cp"])(25) == 5.5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("T,k\n0,1\n", "two or more rows"),
        ("T,k\n0,1\n5,n/a\n9,3\n12,4\n", "line 3"),
        ("T,k\n0,\n5,2\n9,3\n", "line 2"),
        ("T,k\n0,1,5\n9,3,5\n", "semicolons"),
        ("T\\p,1,2\n0,5,6\n9,7,8\n", "matrix"),
        ("T,k\n0,1\n9,2\n0,3\n", "both 1 and 3"),
        ("time,q\n12:00,1\n12:05,2\n", "elapsed time"),
    ],
)
def test_bad_files(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def sphere(count):
    points = RNG.normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def tube(around, along):
    return np.column_stack([np.cos(around), np.sin(around), along])


def oblique(count):
    return RNG.uniform(-1, 1, (count, 2)) @ [[0.6, 0.8, 0], [-0.48, 0.36, 0.8]]


def lattice(*lines):
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))


SHELL = lattice(*[np.linspace(-1, 1, 15)] * 3)
SHELL = SHELL[np.abs(SHELL).max(axis=1) == 1]
CUBE = RNG.uniform(-1, 1, (300, 3))


@pytest.mark.parametrize(
    ("points", "asked"),
    [
        (RNG.uniform(-1, 1, (1500, 2)), RNG.uniform(-0.9, 0.9, (300, 2))),
        (lattice(np.linspace(-1, 1, 21), np.linspace(-1, 1, 15), [0.3]), np.c_[CUBE[:, :2], np.full(300, 0.3)]),
        (oblique(1500).round(4), 0.9 * oblique(300)),
        (sphere(1500), sphere(300)),
        (tube(*lattice(np.arange(90) * np.pi / 45, np.linspace(-1, 1, 11)).T), tube(3 * CUBE[:, 0], CUBE[:, 1])),
        (tube(np.arange(60) * np.pi / 30, np.zeros(60))[:, :2], tube(3 * CUBE[:, 0], CUBE[:, 1])[:, :2]),
        (np.outer(np.linspace(-1, 1, 30), [0.6, 0.8]), np.outer(CUBE[:, 0], [0.6, 0.8])),
        (SHELL, CUBE / np.abs(CUBE).max(axis=1, keepdims=True)),
    ],
    ids=["square", "grid", "oblique", "sphere", "tube", "circle", "line", "box"],
)
def test_points_on_any_face_are_interpolated_in_any_unit(points, asked):
    def field(p):
        return np.sin(p[:, 0] + p[:, 1]) + p[:, -1] ** 2

    for scale, origin in ((1, 0), (1e-3, 50)):
        table = fg.Table(origin + scale * points, field(points))
        assert np.abs(table(*(origin + scale * asked).T) - field(asked)).max() < 0.03


@pytest.mark.parametrize(
    "points", [CUBE, CUBE[:, :2], tube(3 * CUBE[:, 0], CUBE[:, 1])], ids=["cube", "square", "tube"]
)
def test_the_simplices_are_those_of_qhull(points):
    ours, theirs = Delaunay(points), spatial.Delaunay(points)
    inner = {frozenset(corners) for corners in ours.simplices if corners.max() < len(points)}
    assert inner <= set(map(frozenset, theirs.simplices))
    # Only those are missing whose spheres reach as far as the simplex round all points.
    lost = [points[corners] for corners in theirs.simplices if frozenset(corners) not in inner]
    for edges in (corners[1:] - corners[0] for corners in lost):
        assert np.linalg.norm(np.linalg.solve(edges, (edges**2).sum(axis=1) / 2)) > 20
    asked = np.r_[points, (points[1:] + points[:-1]) / 2 * 0.8]
    corners, weights = ours.find(asked)
    inside = corners.max(axis=1) < len(points)
    assert weights.min() >= 0 and inside[len(points) :].mean() > 0.95
    assert np.einsum("nc,ncd->nd", weights[inside], points[corners[inside]]) == pytest.approx(asked[inside], abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_ties_finer_than_round_off_leave_no_gap_or_overlap(seed):
    """Lines of a turned lattice, shaken so little that plain determinants get their signs wrong."""
    rng = np.random.default_rng(seed)
    points = SHELL @ np.linalg.qr(rng.normal(size=(3, 3)))[0] + 1e-11 * rng.normal(size=SHELL.shape)
    simplices = Delaunay(points).simplices
    corners = points[simplices[simplices.max(axis=1) < len(points)]]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6 == pytest.approx(8, rel=1e-8)
    assert len(np.unique(simplices)) == len(points) + 4


def test_arguments_of_unlike_units_and_the_nearest_value_beyond():
    points = np.r_[RNG.uniform(0, 1, (400, 2)), lattice([0, 1], [0, 1])]
    table = fg.Table(points * [1e-3, 1e6], np.sin(3 * points[:, 0]) + points[:, 1])
    assert table([5e-4, 5e-4], [5e5, 2e5]) == pytest.approx(np.sin(1.5) + np.array([0.5, 0.2]), abs=0.02)
    assert table(1, 1e9) == pytest.approx(np.sin(3) + 1, abs=1e-4)


def test_bounds_hold_a_narrow_peak_and_show_a_jump():
    points = RNG.uniform(0, 1, (2000, 2))
    table, low = fg.Table(points, 1.0 * (np.arange(2000) == 7)), np.array([points[7] - 0.2, points[7] + 0.1])
    assert table(*(Bounds(column, column + 0.3) for column in low.T)).high == pytest.approx([1, 0])
    found = fg.Table([0, 1, 1, 2], [0, 0, 5, 3])(Bounds(np.array([0.5, 1.5]), np.array([1.5, 3])))
    assert [found.low.tolist(), found.high.tolist(), found.broken.tolist()] == [[0, 3], [5, 4], [True, False]]


def test_a_short_pulse_in_a_long_history():
    history = fg.Table([0, 30, 30, 30.001, 30.001, 100], [0, 0, 2000, 2000, 0, 0])
    conditions = [Flux(lambda t: history(t), "xmin"), Flux(0, "xmax"), Initial(0)]
    solution = fg.Problem(Interval(0, 1).over(0, 100), dt(u) == laplace(u), conditions).solve()
    assert solution.average().mean == pytest.approx(2, rel=1e-3)


def test_interp():
    found = Formula.parse("interp(x, [0, a, 2*a], [1, 3, -1])", ["x"], {"a": 2})([-1, 1, 3])
    assert found == pytest.approx([1, 2, 1])
    for text in ("interp(x, [0, 1], [1])", "interp(x, [0, x], [1, 2])", "interp(x, 0, 1)"):
        with pytest.raises(ValueError, match="two equally long lists"):
            Formula.parse(text, ["x"])


def test_only_what_the_final_solution_needs_is_warned_of():
    k, bar = fg.Table([0, 40, 100], [1, 1.1, 2], "k"), Interval(0, 1)
    conduction, ends = div(nonlinear(lambda u: k(u)) * grad(u)), [Dirichlet(100, "xmin"), Dirichlet(0, "xmax")]
    with warnings.catch_warnings(action="error"):
        fg.Problem(bar, conduction == 0, ends, guess=500).solve()
        fg.Problem(bar.over(0, 0.05), dt(u) == conduction, [*ends, Initial(0)]).condition()
        fg.Problem(bar, -laplace(u) == (lambda x: np.where(x < 0.5, k(200 * x), 0)), ends).solve()
    # By Kirchhoff's transform the middle has ∫ k du = 200, which is 135 up to 100 and then 2 for each degree.
    with pytest.warns(fg.AccuracyWarning, match=r"table k at argument 1 = 132\.5, .* 0 to 100"):
        fg.Problem(bar, -conduction == 1600, [Dirichlet(0)]).solve(1e-3)
    patch = fg.Table(RNG.uniform(0, 0.5, (50, 2)), np.ones(50), "patch")
    with pytest.warns(fg.AccuracyWarning, match="table patch"):
        fg.Problem(Box([0, 0], [1, 1]), laplace(u) == 0, [Dirichlet(lambda x, y: patch(x, y))]).solve()


def test_a_study_resumes_by_its_tables(fieldgp, read):
    read("T,k\n0,100\n40,110\n100,200\n")
    assert fieldgp("study case.toml --vary hot=100,120 --out study", WALL).status == 0
    within, beyond = fieldgp.table("study/results.csv")
    assert [float(row["watts"]) for row in (within, beyond)] == pytest.approx([135000, 175000], rel=1e-3)
    assert not within["message"] and "table k at T = 120" in beyond["message"]
    read("T,k\n0,100\n100,200\n")
    assert "k.csv changed" in fieldgp("study case.toml --vary hot=100,120 --out study").err


def test_lengths_take_the_unit_of_the_body(tmp_path, read):
    read("x (mm),y (mm),T\n0,0,0\n200,0,20\n0,100,10\n200,100,30\n90,40,13\n")
    (tmp_path / "plate.wkt").write_text("POLYGON ((0 0, 0.2 0, 0.2 0.1, 0 0.1, 0 0))")
    case = 'tables.T = "k.csv"\nequation.diffusion = 1\nconditions = [{ on = "all", dirichlet = "T(x, y)" }]\n'
    (tmp_path / "case.toml").write_text(case + 'geometry = { file = "plate.wkt", file_units = "m", units = "m" }')
    assert CaseFile(tmp_path / "case.toml").build({}).problem.solve().mean([[0.1, 0.05]]) == pytest.approx(15, 1e-3)
    (tmp_path / "case.toml").write_text(
        case.replace("x, y", "y, x") + 'geometry = { shape = "disk", center = [0, 0], radius = 1 }'
    )
    with pytest.raises(ValueError, match="in the order x, y"), warnings.catch_warnings(action="ignore"):
        CaseFile(tmp_path / "case.toml").build({})
    (tmp_path / "case.toml").write_text(case + 'geometry.file = "plate.wkt"')
    with pytest.raises(ValueError, match="1000 times as far"):
        CaseFile(tmp_path / "case.toml").build({})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"k(u)"', '"k(u, x)"', "takes 1 argument"),
        ('"k(u)"', '"k"', "k is a table"),
        ('"k(u)"', '"K(u)"', "did you mean 'k'"),
        ("k.csv", "none.csv", "tables.k: there is no file"),
        ('k = "k.csv"', 'exp = "k.csv"', "already have a function"),
        ('"k.csv"', '{ file = "k.csv", columns = ["T", "cp"] }', "no single column 'cp'"),
    ],
)
def test_bad_cases(fieldgp, read, old, new, words):
    read("T,k\n0,100\n100,200\n")
    result = fieldgp("solve case.toml --out out", WALL.replace(old, new))
    assert result.status == 2 and words in result.err
