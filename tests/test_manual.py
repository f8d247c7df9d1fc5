"""The code of the README and the manual, and every example, run as a user would run them."""

import json
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import pyvista as pv

from fieldgp.cli import main

ROOT = Path(__file__).parents[1]
PUBLISHED = {
    "radiating_bar": ("quantities", "tip", 927.0, 0.1),
    "measured_wall": ("uncertain", "q", 500, 5),
    "switched_heater": ("quantities", "steel", 42.5, 0.5),
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(page):
    """Run a page's Python and its fieldgp commands in order, and save the case files that it names."""
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, encoding="utf-8")
        for line in re.findall(r"^fieldgp (.*)", code, re.MULTILINE):
            assert main(shlex.split(line)) == 0, line
    return names


def test_the_readme():
    solution = follow("README.md")["solution"]
    assert solution.report.converged and solution.flux("xmin").mean == pytest.approx(-solution.flux("rest").mean)
    assert 20 < pv.read("plate.vtu")["mean"].min() < 100


def test_the_tutorial():
    shutil.copy(ROOT / "examples" / "module.step", ".")
    mean, std = follow("docs/tutorial.md")["solution"].max("chip")
    found = json.loads(Path("results/summary.json").read_text())["quantities"]
    assert abs(found["junction"]["mean"] - mean) < 2 * (std + found["junction"]["std"]) < 1
    for name, printed in re.findall(r"^(\w+) = (\S+) \(std", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.M):
        assert found[name]["mean"] == pytest.approx(float(printed), abs=2 * found[name]["std"])
    assert Path("look/contacts.png").exists()
    assert {"mean", "std", "heat_flux"} <= set(pv.read("results/solution.vtu").point_data)
    assert len(Path("study/results.csv").read_text(encoding="utf-8").splitlines()) == 4


@pytest.mark.parametrize(
    "page", ["equations", "solvers", "tables", "earlier-solutions", "thermal", "elasticity", "systems"]
)
def test_reference_pages(page):
    assert follow(f"docs/{page}.md")["solution"].report.estimated_error < 0.01


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_scripts(script):
    assert "assert " in script.read_text(encoding="utf-8"), "an example checks its own answer"
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("case", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_cases(case):
    table, name, expected, within = PUBLISHED[case.stem]
    assert main(["solve", str(case), "--out", "out"]) == 0
    assert json.loads(Path("out/summary.json").read_text())[table][name]["mean"] == pytest.approx(expected, abs=within)


def test_the_gallery_shows_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for example in [*(ROOT / "examples").glob("*.py"), *(ROOT / "examples").glob("*.toml")]:
        assert f"examples/{example.name})" in gallery and f"images/{example.stem}.png)" in gallery


def test_the_api_page_is_up_to_date():
    script = runpy.run_path(str(ROOT / "docs" / "scripts" / "make_api.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run python docs/scripts/make_api.py"


def test_every_package_is_installed():
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for folder in ("fieldgp", "geometry", "operators")
        for path in (ROOT / folder).rglob("*.py")
    }
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert {name if name.startswith("fieldgp") else f"fieldgp.{name}" for name in found} == set(listed)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
