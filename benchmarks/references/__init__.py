"""Seeded steady problems, with reference values from NGSolve's graded finite elements.

`families` describes each problem once, in the terms of `regions` and `problem`. From that
description `configs` writes what fdrun reads, while `outline` and `elements` mesh and solve it.
Nothing here imports fdrun. Run `python -m benchmarks.references --help`.
"""
