"""Coverage-guided fuzzing of the formula parser and the config loader. It is run by hand:

    pip install atheris
    mkdir -p /tmp/corpus
    python tests/fuzz/guided.py /tmp/corpus configs -max_total_time=240 -timeout=10

Each input is tried as a file, and what follows each colon in it as a formula and as a setting.
Any exception but ConfigError is a finding, and libFuzzer saves the input that raised it.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["fdrun"], enable_loader_override=False):
    from fdrun.config.loading import load
    from fdrun.errors import ConfigError
    from fdrun.formulas import Formula, bind, parse

POINTS = np.array([[0.0, 1.0], [0.0, -1.0]])


def try_input(path: Path, data: bytes) -> None:
    path.write_bytes(data)
    with contextlib.suppress(ConfigError):
        load(path).resolved_yaml()
    lines = data.decode(errors="surrogateescape").split("\n")
    for line in lines:
        text = line.partition(":")[2]
        with contextlib.suppress(ConfigError):
            tree = parse(text, ("x", "y", "r", "theta", "a"), region="<" in text)
            formula = Formula(bind(tree, {"a": 2.0}, 2))
            formula.bounds(POINTS, POINTS + 1)
            formula.derivative(0)(POINTS)
    with contextlib.suppress(ConfigError):
        load({"problem": {"box": [0, 1], "exact": "x"}}, [lines[-1].replace(":", "=", 1)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: try_input(Path(folder, "input.yaml"), data))
        atheris.Fuzz()
