"""How hot does a 15 W chip get on a finned heat sink, and how much does the contact under its pad matter?"""

import fieldgp as fg
from fieldgp.geometry import Box
from fieldgp.operators import Contact, Flux, Robin, div, grad, power, u

WATTS, AIR, H = 15, 25, 40  # SI units, and degrees Celsius
CONDUCTIVITY = {"chip": 130, "pad": 6, "sink": 200}
GREASED, DRY = 5e-5, 2.5e-4  # contact resistances, m² K/W

# Drawn in millimetres, with the fins pointing down.
sink = Box([0, 0, -4], [40, 40, 0])
for x in range(0, 40, 9):
    sink |= Box([x, 0, -24], [x + 2, 40, -4])
sink = sink.with_material("sink").named("finned", "all")
pad = Box([14, 14, 0], [26, 26, 0.5]).with_material("pad")
chip = Box([15, 15, 0.5], [25, 25, 1.5]).with_material("chip")
assembly = (sink | pad | chip).to_units("m", current="mm")


def model(resistance):
    conditions = [Contact("pad", "sink", resistance=resistance), Robin(H, AIR, on="finned"), Flux(0, on="rest")]
    return fg.Problem(assembly, -div(CONDUCTIVITY * grad(u)) == power({"chip": WATTS}), conditions)


solution = model(GREASED).solve()
junction = solution.max("chip")
print(f"With grease the junction is at {junction.mean:.1f} °C, std {junction.std:.1f}.")
solution.plot("out/chip.png", panels=["mean", "std"])

design = fg.studies.grid({"resistance": [GREASED, (GREASED + DRY) / 2, DRY]})
results = fg.studies.run(model, design, quantities={"junction": lambda each: each.max("chip")}, out="out/chip_study")
print(results)
results.plot("out/chip_study/results.png")

assert abs(solution.through("pad", "sink").mean - WATTS) < 0.01
# The heat crosses the contact over an area between the chip's and the pad's.
greased, _, dry = (row["junction"] for row in results.rows)
assert 0.010**2 < WATTS * (DRY - GREASED) / (dry - greased) < 0.012**2
