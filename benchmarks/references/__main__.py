"""Compute the seeded variations' references, and print one line of JSON for each case.

    python -m benchmarks.references > tests/references/variations.jsonl
    python -m benchmarks.references --check

--check solves each family at its nominal dimensions instead, and compares it with the problem
of that name in tests/references/problems.jsonl.
"""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.references.configs import config
from benchmarks.references.families import FAMILIES, SMOOTH, Draw
from benchmarks.references.regions import Motion
from benchmarks.references.trust import references, scale

SEEDS = range(1, 10)
TURNED_SEEDS = (1, 2)
PROBLEMS = Path(__file__).parents[2] / "tests" / "references" / "problems.jsonl"
NUMBERED = {"flux_room": "flux_1"}
"""The families number their conditions, where a stored problem may name them."""


def variations(family: str) -> Iterator[dict[str, Any]]:
    for seed in SEEDS:
        draw = Draw(family, seed)
        problem = FAMILIES[family](draw)
        values = {
            name: [float(f"{value:.14g}") if math.isfinite(value) else str(value), digits]
            for name, (value, digits) in references(problem).items()
        }
        name = f"{family}-{seed}"
        case = {"name": name, "family": family, "smooth": family in SMOOTH, "turned": False}
        yield case | {"config": config(problem), "values": values}
        if seed in TURNED_SEEDS:
            shift = complex(draw(0, -1, 1), draw(0, -1, 1)) * problem.box.size
            turned = config(problem, Motion(draw(0, 0, math.tau), shift))
            yield case | {
                "name": f"{name}-turned",
                "turned": True,
                "config": turned,
                "values": values,
            }


def check(families: list[str]) -> bool:
    """Print each family's worst difference. A stored value is rounded in its last digit."""
    stored = {case["name"]: case for case in map(json.loads, PROBLEMS.read_text().splitlines())}
    all_agree = True
    for family in filter(stored.__contains__, families):
        values = references(FAMILIES[family](Draw(family, 0)))
        found = {name: value for name, (value, _) in values.items()}
        errors, agree = [], True
        for name, (value, digits) in stored[family]["values"].items():
            name = NUMBERED.get(name, name)
            ours, our_digits = values[name]
            errors.append(
                0 if ours == float(value) else abs(ours - float(value)) / scale(name, found)
            )
            agree &= errors[-1] <= 10.0 ** (1 - digits) + 10.0**-our_digits
        fewest = min(digits for _, digits in values.values())
        verdict = "agrees" if agree else "DIFFERS"
        print(f"{family:18}{fewest:3} digits, {verdict}: off by {max(errors):.0e}", flush=True)
        all_agree &= agree
    return all_agree


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "python -m benchmarks.references",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("families", nargs="*", help="the families to solve; all by default")
    parser.add_argument("--check", action="store_true", help="compare the nominal problems")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"unknown family {unknown.pop()}. Choose from: {', '.join(FAMILIES)}.")
    chosen = options.families or list(FAMILIES)
    if options.check:
        sys.exit(0 if check(chosen) else 1)
    for family in chosen:
        for case in variations(family):
            print(json.dumps(case, separators=(",", ":")), flush=True)
