"""Draw the tutorial's assembly with Gmsh, in millimetres, and write it to examples/module.step."""

import re
from pathlib import Path

import gmsh

TARGET = Path(__file__).parents[2] / "examples" / "module.step"

gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
bracket, _ = occ.fuse([(3, occ.addBox(0, 0, 0, 70, 30, 4))], [(3, occ.addBox(0, 0, 0, 4, 30, 25))])
occ.cut(bracket, [(3, occ.addCylinder(22, 15, -1, 0, 0, 6, 6))])
occ.addBox(42, 5, 4, 20, 20, 2)
occ.addBox(47, 10, 6, 10, 10, 1.5)
occ.synchronize()
gmsh.write(str(TARGET))
gmsh.finalize()

# Gmsh cannot name products, and it stamps the header with a time and an author.
names = iter(["module", "bracket", "spreader", "chip"])
text = re.sub(
    r"PRODUCT\(\s*'[^']*',\s*'[^']*'", lambda _: "PRODUCT('{0}','{0}'".format(next(names)), TARGET.read_text()
)
header = "FILE_NAME('module.step','',(''),(''),'Open CASCADE','Gmsh','');"
TARGET.write_text(re.sub(r"FILE_NAME\(.*?\);", header, text, count=1, flags=re.DOTALL))
