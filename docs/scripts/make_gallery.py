"""Run the examples and draw the pictures of docs/gallery.md. Name some examples to redraw only those."""

import runpy
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import fieldgp as fg
from fieldgp.cli import main

ROOT = Path(__file__).resolve().parents[2]
# These are shown by the picture that the example itself writes.
WRITTEN = {"chip_on_sink": "out/chip.png", "parameter_study": "out/pin_study/results.png", "thick_pipe": "out/pipe.png"}
OPTIONS = {"poisson_disk": {"panels": ["mean", "points"]}, "switched_heater": {"t": 60}}


def picture(example: Path) -> str:
    if example.suffix == ".toml":
        assert main(["solve", str(example), "--out", "out"]) == 0
        solution = fg.load("out/solution.npz")
    else:
        names = runpy.run_path(str(example), run_name="__main__")
        if example.stem in WRITTEN:
            return WRITTEN[example.stem]
        solution = names.get("solution") or names["second"]
    solution.plot("picture.png", **{"panels": ["mean", "std"], **OPTIONS.get(example.stem, {})})
    return "picture.png"


def shrink(source: str, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((840, 480), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(target, optimize=True)


if __name__ == "__main__":
    for example in sorted((ROOT / "examples").iterdir()):
        if example.suffix in (".py", ".toml") and example.stem in (sys.argv[1:] or [example.stem]):
            with TemporaryDirectory() as folder, chdir(folder):
                shrink(picture(example), ROOT / "docs" / "images" / f"{example.stem}.png")
