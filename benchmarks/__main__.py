"""Print the table of docs/benchmarks.md. Name some cases to run only those."""

import compileall
import contextlib
import sys
import warnings
from pathlib import Path

import fdrun
from benchmarks.cases import CASES

if __name__ == "__main__":
    known = {case.__name__: case for case in CASES}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"unknown case {unknown.pop()}. Choose from: {', '.join(known)}.")
    # As installing does. Otherwise a whole process would be timed with compiling fdrun's source.
    compileall.compile_dir(Path(fdrun.__file__).parent, quiet=1)
    warnings.simplefilter("ignore")
    table = sys.stdout
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    with contextlib.redirect_stdout(sys.stderr):  # A peer prints a banner.
        for name in sys.argv[1:] or known:
            for work, measured, target, met in known[name]():
                print(
                    f"| {work} | {measured} | {target} | {'yes' if met else '**no**'} |",
                    file=table,
                    flush=True,
                )
