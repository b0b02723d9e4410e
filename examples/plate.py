"""A heated plate with two holes, from Python: its heat loss, a profile, a sweep and a picture.

Run it with `python examples/plate.py`. It writes plate.png to the working folder.
"""

import numpy as np

import fdrun

PLATE = {
    "name": "plate",
    "problem": {
        "parameters": {"k": 50},
        "box": [[0, 0.2], [0, 0.1]],
        "domain": "hypot(x - 0.05, y - 0.05) > 0.02 and hypot(x - 0.14, y - 0.05) > 0.02",
        "beta": "k",
        "source": -2e5,  # In an elliptic problem, heating is a negative source.
        "boundary": [
            {"name": "hot", "dirichlet": 90, "where": "hypot(x - 0.05, y - 0.05) < 0.025"},
            {"name": "cold", "dirichlet": 15, "where": "hypot(x - 0.14, y - 0.05) < 0.025"},
            {"name": "air", "convection": {"h": 25, "ambient": 20}},
        ],
    },
    "methods": "lsq4",
    "ladder": [48, 64, 96],
}

results = fdrun.run(PLATE)
print(results)

# A flow is positive into the body.
flow, uncertainty = results.value("flux_air")
print(f"The plate loses {-flow:.1f} +/- {uncertainty:.1g} W/m to the air.")

temperature = results.field()
along = np.linspace(0, 0.2, 5)
print("Along y = 0.085:", temperature(along, 0.085).round(2))
temperature.plot("plate.png")

conductivities = [15, 50, 167]
sweep = fdrun.run(PLATE, settings={"sweep.k": conductivities})
for k in conductivities:
    print(f"With k = {k}, the peak is {sweep.value('max', k=k).value:.2f}.")
