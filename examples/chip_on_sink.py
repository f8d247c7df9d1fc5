"""How hot does a 15 W chip get on a finned heat sink, and how much does the contact under its pad matter?"""

import fieldgp as fg
from fieldgp.geometry import Box
from fieldgp.operators import Contact, Flux, Robin, div, grad, power, u

WATTS, AIR, H = 15, 25, 40  # SI units, and degrees Celsius
CONDUCTIVITY = {"chip": 130, "pad": 6, "sink": 200}

# Drawn in millimetres, with the fins pointing down.
sink = Box([0, 0, -4], [40, 40, 0])
for x in range(0, 40, 9):
    sink |= Box([x, 0, -24], [x + 2, 40, -4])
sink = sink.with_material("sink").named("finned", "all")
pad, chip = (
    Box([14, 14, 0], [26, 26, 0.5]).with_material("pad"),
    Box([15, 15, 0.5], [25, 25, 1.5]).with_material("chip"),
)
assembly = (sink | pad | chip).to_units("m", current="mm")


def model(resistance):
    conditions = [Contact("pad", "sink", resistance=resistance), Robin(H, AIR, on="finned"), Flux(0, on="rest")]
    return fg.Problem(assembly, -div(CONDUCTIVITY * grad(u)) == power({"chip": WATTS}), conditions)


solution = model(5e-5).solve()
junction = solution.max("chip")
print(f"The junction is at {junction.mean:.1f} ± {junction.std:.1f} °C")
solution.plot("out/chip.png", panels=["mean", "std"])

results = fg.studies.run(
    model,
    fg.studies.grid({"resistance": [0, 1e-4, 2e-4]}),
    quantities={"junction": lambda solution: solution.max("chip")},
    out="out/chip_study",
)
results.plot("out/chip_study/results.png")
print(results)

assert abs(solution.through("pad", "sink").mean - WATTS) < 0.01
# The heat crosses the contact over an area between the chip's and the pad's.
rise = results.rows[-1]["junction"] - results.rows[0]["junction"]
assert WATTS * 2e-4 / 0.012**2 < rise < WATTS * 2e-4 / 0.010**2
