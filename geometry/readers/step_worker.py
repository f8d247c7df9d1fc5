"""Facet a STEP file: step_worker.py OUT.glb MILLIMETRES RADIANS < IN.step.

It runs as a process of its own, since the CAD kernel has global state, writes to the terminal, and may crash or hang
on a bad file.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.modules["trimesh"] = None  # type: ignore[assignment]  # cascadio would spend a second on importing it
    import cascadio

    target, sag, angle = sys.argv[1:]
    data = sys.stdin.buffer.read()
    Path(target).write_bytes(cascadio.load(data, "step", float(sag), float(angle), merge_primitives=False))
