"""What ParaView's own filters find in a VTU file. `display_cells.py` runs this under ParaView's Python.

    pvpython benchmarks/paraview_filters.py FILE.vtu LINES.json RESULT.json

LINES.json lists the two ends of some lines. The result has the area of the extracted surface, the volume, the number of
connected regions, and for each line which of its samples Plot Over Line found in a cell.
"""

import json
import sys
from pathlib import Path

from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

SAMPLES = 1001


def main(file: str, lines: str, result: str) -> None:
    grid, found = simple.XMLUnstructuredGridReader(FileName=[file]), []
    surface = servermanager.Fetch(simple.IntegrateVariables(Input=simple.ExtractSurface(Input=grid)))
    solid = servermanager.Fetch(simple.IntegrateVariables(Input=grid))
    regions = servermanager.Fetch(simple.Connectivity(Input=grid)).GetCellData().GetArray("RegionId")
    for start, end in json.loads(Path(lines).read_text()):
        line = servermanager.Fetch(simple.PlotOverLine(Input=grid, Point1=start, Point2=end, Resolution=SAMPLES - 1))
        found.append(vtk_to_numpy(line.GetPointData().GetArray("vtkValidPointMask")).tolist())
    record = {
        "area": surface.GetCellData().GetArray("Area").GetValue(0),
        "volume": solid.GetCellData().GetArray("Volume").GetValue(0),
        "regions": int(regions.GetRange()[1]) + 1,
        "found": found,
    }
    Path(result).write_text(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
