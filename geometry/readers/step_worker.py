"""Facet a STEP file: step_worker.py OUT.glb, given a line "MILLIMETRES RADIANS" and then the file as its input.

It runs as a process of its own, since the CAD kernel has global state, writes to the terminal, and may crash or hang
on a bad file.
"""

import os
import sys
from types import ModuleType

if __name__ == "__main__":
    # cascadio's extension of trimesh would import that and NumPy, which takes longer than faceting a small part.
    sys.modules["cascadio.extension"] = ModuleType("extension")
    import cascadio

    sag, angle = map(float, sys.stdin.buffer.readline().split())
    with open(sys.argv[1], "wb") as target:
        target.write(cascadio.load(sys.stdin.buffer.read(), "step", sag, angle, merge_primitives=False))
    os._exit(0)
