"""A user's script, written against the Python interface of format 1. It prints JSON."""

import json

import numpy as np
from scipy.sparse.linalg import spsolve

import fdrun

problem = {
    "box": [[-1, 1], [-1, 1]],
    "interface": "r < 0.53",
    "exact": {"inside": "exp(x)*y", "outside": "x*y"},
}
experiment = fdrun.load(
    {"problem": problem, "probes": [[0.1, 0.2]]},
    methods=["iim"],
    ladder=[10, 20, 40],
    norms=["max"],
    solver="direct",
    settings=["beta=1", "beta.inside=3"],
)
results = fdrun.run(experiment, store="store", jobs=1, scheduler=None, fresh=True)
run, summary, field = results.runs[-1], results.summary[0], results.field(results.runs[1])
system = fdrun.assemble(experiment, 20)
try:
    fdrun.load({"problem": problem}, methods="mcqq")
except fdrun.ConfigError as error:
    refused = isinstance(error, fdrun.FdrunError)

found = {
    "experiment": [experiment.name, list(experiment.ladder), list(experiment.norms)],
    "types": [isinstance(run, fdrun.Run), isinstance(summary, fdrun.Summary), refused],
    "ok": [results.ok, results.warnings],
    "run": [run.method, run.n, run.h, run.unknowns, run.status, run.solver.name],
    "error": [run.errors["max"], run.largest_error.place, summary.orders["max"]],
    "values": [run.probes[0], run.quantities["integral"], run.values["probe_1"]],
    "trend": summary.estimates["probe_1"].trend,
    "field": [len(field.axes), np.bincount(field.side.ravel()).tolist(), field.u[10, 13]],
    "system": [list(system.matrix.shape), list(system.points.shape)],
    "solves": bool(np.allclose(spsolve(system.matrix, system.right_side), field.u[field.side > 0])),
    "columns": results.table("csv").splitlines()[0].split(","),
    "files": sorted(path.name for path in results.save("saved", plots=False)),
    "names": fdrun.__all__,
}
print(json.dumps(found, indent=1))
