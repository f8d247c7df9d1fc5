"""A thick steel pipe under internal pressure, solved on a quarter of its section and checked by Lamé's formula."""

import fieldgp as fg
from fieldgp.geometry import Box, Disk
from fieldgp.operators import Pressure, Sliding, div, stress, w

INNER, OUTER, PRESSURE = 20, 40, 100  # millimetres and megapascals

ring = Disk([0, 0], OUTER) - Disk([0, 0], INNER).named("bore", "all")
quarter = ring & Box([0, 0], [50, 50])
conditions = [Sliding(["xmin", "ymin"]), Pressure(PRESSURE, on="bore")]
problem = fg.Problem(quarter, -div(stress(w, young=210e3, poisson=0.3)) == 0, conditions, plane="strain")
at_bore = fg.Quantity(lambda s: s.stress([INNER, 0], "yy"), tolerance=0.02)
solution = problem.solve(quantities=[at_bore])

(hoop,), (std,) = at_bore(solution)
exact = PRESSURE * (OUTER**2 + INNER**2) / (OUTER**2 - INNER**2)
print(f"The hoop stress at the bore is {hoop:.1f} MPa, std {std:.1f}; Lamé gives {exact:.1f}.")
assert abs(hoop - exact) < 2 * std < 0.05 * exact
solution.plot("out/pipe.png")
