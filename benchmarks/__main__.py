"""Print the table of docs/benchmarks.md. Name some cases to run only those."""

import compileall
import contextlib
import importlib
import pkgutil
import sys
import warnings
from pathlib import Path

import fdrun
from benchmarks import cases

if __name__ == "__main__":
    names = (module.name for module in pkgutil.iter_modules(cases.__path__))
    modules = [importlib.import_module(f"benchmarks.cases.{name}") for name in names]
    known = {case.__name__: case for module in modules for case in module.CASES}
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
