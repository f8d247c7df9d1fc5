from pathlib import Path

import numpy as np
import pytest

import fieldgp as fg
from fieldgp.cases.case import CaseFile
from fieldgp.geometry import Box, Interval
from fieldgp.operators import Dirichlet, Flux, Initial, Uncertain, div, dt, grad, laplace, nonlinear, u

PI, BAR = np.pi, Interval(0, 1)
ENDS = [Dirichlet(1, "xmin"), Dirichlet(0, "xmax")]


def holds(found, right, within):
    mean, std = map(np.sum, found)
    return abs(mean - right) <= 2.5 * std + 1e-9 and std < within


def test_a_steady_start_decays_once_its_source_is_switched_off():
    def source(x, t):
        return PI**2 * np.sin(PI * x) * (t <= 0)

    equation = dt(u) - laplace(u) == Uncertain("q", 1, 0.1) * fg.operators.coefficient(source)
    solution = fg.Problem(BAR.over(0, 0.2), equation, [Dirichlet(0), Initial("steady")]).solve(1e-3)
    right = np.exp(-(PI**2) * np.array([0, 0.2]))
    assert np.allclose(solution.evaluate([[0.5, 0], [0.5, 0.2]]), [right, 0.1 * right], rtol=5e-3)
    assert solution.flux("xmin", t=0).mean == pytest.approx(-PI, rel=1e-3)


def test_a_narrow_load_that_is_there_only_at_the_start_is_found():
    def spot(x, t):
        return np.exp(-(((x - 0.3) / 1e-5) ** 2)) / (1e-5 * PI**0.5) * (t <= 0)

    solution = fg.Problem(BAR.over(0, 0.1), dt(u) - laplace(u) == spot, [Dirichlet(0), Initial("steady")]).solve()
    assert holds(solution.evaluate([[0.5, 0]]), 0.15, 0.005)


def test_a_nonlinear_steady_start_stays():
    equation = dt(u) == div(nonlinear(lambda u: 1 + u) * grad(u))
    solution = fg.Problem(BAR.over(0, 0.01), equation, [*ENDS, Initial("steady")]).solve(1e-3)
    assert all(holds(solution.flux("xmin", t), 1.5, 3e-3) for t in (0, 0.001, 0.01))


def test_a_transient_goes_on_from_a_saved_one_with_its_std(tmp_path):
    def cooling(start, end, initial):
        return fg.Problem(BAR.over(start, end), dt(u) == laplace(u), [Dirichlet(0), Initial(initial)])

    cooling(0, 0.1, Uncertain("a", 1, 0.1) * fg.operators.coefficient(lambda x: np.sin(PI * x))).solve(1e-3).save(
        tmp_path / "first.npz"
    )
    for start, elapsed in ((0.1, 0.15), (0, 0.15), (0.06, 0.11)):
        found = cooling(start, start + 0.05, fg.load(tmp_path / "first.npz")).solve(1e-3).max()
        assert found == pytest.approx(np.exp(-(PI**2) * elapsed) * np.array([1, 0.1]), rel=5e-3)


def test_joule_heating_inherits_the_error_of_a_coarse_voltage():
    # By duality the checkerboard takes the power √10 at 1 V. A tight thermal solve cannot mend the voltage.
    body = Box([0, 0], [1, 1]).with_material("a", Box([0, 0], [0.5, 0.5])).with_material("a", Box([0.5, 0.5], [1, 1]))
    sigma = {"body": 1, "a": 10}
    voltage = fg.Problem(body, div(sigma * grad(u)) == 0, [*ENDS, Flux(0, "rest")]).solve(0.05)
    source = sigma * fg.using(lambda V_x, V_y: V_x**2 + V_y**2, V=voltage)
    problem = fg.Problem(body, -laplace(u) == source, [Dirichlet(0)])
    found = problem.solve(0.03).flux("all")
    assert holds(found, -(10**0.5), 0.5) and found.std > voltage.flux("xmin").std
    with pytest.warns(fg.AccuracyWarning, match="earlier solutions"):
        problem.solve(0.03, quantities=[fg.Quantity(lambda s: s.flux("all"), tolerance=0.02)])


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_the_std_passes_through_a_diffusion_and_a_boundary_value(form, tmp_path):
    scalar = Uncertain("a", 1, 0.01)
    first = fg.Problem(BAR, laplace(u) == 0, [Dirichlet(0, "xmin"), Dirichlet(scalar, "xmax")]).solve(form=form)
    equation = div(fg.using(lambda T: 1 + T, T=first) * grad(u)) == 0
    fg.Problem(BAR, equation, ENDS).solve(1e-5, form=form).save(tmp_path / "second.npz")
    low, high = (1 - np.log(1 + a / 2) / np.log(1 + a) for a in (1, 1.01))
    assert np.ravel(fg.load(tmp_path / "second.npz").evaluate([0.5])) == pytest.approx([low, low - high], rel=0.02)
    # The same scalar in both problems is one scalar, so here it cancels.
    ends = [Dirichlet(0, "xmin"), Dirichlet(fg.operators.coefficient(first) - scalar + 1, "xmax")]
    assert holds(fg.Problem(BAR, laplace(u) == 0, ends).solve(form=form).evaluate([1]), 1, 1e-4)


def test_readings_narrow_what_is_carried():
    ends = [Dirichlet(0, "xmin"), Dirichlet(Uncertain("a", 0, 100), "xmax")]
    first = fg.Problem(BAR, laplace(u) == 0, ends, fg.Sensors([0.5], [3], 0.1)).solve()
    second = fg.Problem(BAR, laplace(u) == 0, [Dirichlet(first)]).solve()
    assert np.ravel(second.evaluate([1])) == pytest.approx([6, 0.2], rel=1e-3)


def test_refusals():
    first = fg.Problem(BAR.over(0, 1), dt(u) == laplace(u), [Dirichlet(1), Initial(1)]).solve()
    with pytest.warns(fg.AccuracyWarning):
        wavy = fg.Problem(BAR, -laplace(u) == (lambda x: np.sin(400 * x)), [Dirichlet(0)])
        unresolved = wavy.solve(form="weak", budget=fg.Budget(rounds=1))
    heat, steady = dt(u) == laplace(u), Initial("steady")
    for make, words in [
        (lambda: Dirichlet(unresolved), "without a std"),
        (lambda: fg.Problem(Interval(0, 2), laplace(u) == first, ENDS), "does not cover"),
        (lambda: fg.Problem(BAR.over(0, 2), heat, [Dirichlet(first), Initial(0)]), "runs from t = 0 to 1"),
        (lambda: fg.Problem(Box([0, 0], [1, 1]), laplace(u) == first, [Dirichlet(0)]), "dimensions"),
        (lambda: fg.Problem(BAR, laplace(u) == fg.using(lambda T_y: T_y, T=first), ENDS), "asks for T_y"),
        (lambda: fg.Problem(BAR.over(0, 1), heat, [Flux(1), steady]).solve(), "no steady state to start from"),
        (lambda: fg.Problem(BAR.over(0, 1), heat, [*ENDS, steady]).solve(form="strong"), "only weak rows"),
    ]:
        with pytest.raises(ValueError, match=words):
            make()


WIRE = 'geometry = { shape = "interval", lower = 0, upper = 1 }\nparameters = { volts = 2 }\n'
ELECTRIC = WIRE + 'equation.diffusion = 1\nconditions = [{ on = "all", dirichlet = "volts * x" }]'
THERMAL = (
    WIRE
    + """solutions.V = "electric.toml"
equation = { diffusion = 1, source = "V_x^2" }
conditions = [{ on = "all", dirichlet = "V" }]
quantities.middle = { value = [0.5] }
"""
)


def test_a_study_solves_the_case_that_it_builds_on(fieldgp):
    Path("electric.toml").write_text(ELECTRIC)
    assert fieldgp("study case.toml --vary volts=2,4 --out study", THERMAL).status == 0
    assert [float(row["middle"]) for row in fieldgp.table("study/results.csv")] == pytest.approx([1.5, 4], rel=1e-4)
    Path("electric.toml").write_text(ELECTRIC + '\nsolutions.T = "case.toml"')
    assert "builds on itself" in fieldgp("solve case.toml --out out").err
    Path("electric.toml").write_text(ELECTRIC.replace("* x", "* x / 2"))
    assert "electric.toml changed" in fieldgp("study case.toml --vary volts=2,4 --out study").err


def test_cases_start_steady_or_from_a_file(fieldgp, rod):
    case = rod.replace('upper = "length"', 'upper = "length"\ntime = [0, 0.001]').replace("1e-4", "1e-2")
    case += "[quantities]\nmiddle = { value = [0.5] }\n"
    Path("first.toml").write_text(case.replace("[equation]", '[equation]\ncapacity = 1\ninitial = "steady"'))
    CaseFile("first.toml").build({}).problem.solve().save("out/solution.npz")
    case = case.replace("[equation]", '[equation]\ncapacity = 1\ninitial = "out/solution.npz"')
    assert fieldgp("solve case.toml --out out", case).status == 2
    # Far from the ends, u falls by the source that is now missing.
    assert fg.studies.run("case.toml", [{"q": 0}]).rows[0]["middle"] == pytest.approx(0.75 - 0.012, rel=1e-4)
