import shutil
import subprocess

import pytest

from fdrun.config.loading import load
from fdrun.study.runner import run_study


@pytest.fixture(scope="session")
def study_of():
    return lambda source, *settings, **overrides: run_study(load(source, settings, **overrides))


@pytest.fixture(scope="session")
def hostile(study_of):
    """A study whose name means something in every output format."""
    name = "=1+1 <script>alert(1)</script> $\\frac{$ a_b & 50% #|*[x](y) ~^ ../ação λ 中文 \x1b[2J"
    problem = {"parameters": {"λ_1": 1}, "box": [0, 1], "domain": "x < 0.77", "exact": "sin(λ_1*x)"}
    config = {"name": name, "problem": problem, "methods": ["mcl"], "ladder": [8, 16, 32]}
    return study_of(config | {"sweep": {"λ_1": [1, -1]}, "expect": [{"order": 0.5}]})


@pytest.fixture
def pdflatex(tmp_path):
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")

    def compile_(body: str) -> subprocess.CompletedProcess:
        preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "paper.tex").write_text(f"{preamble}\n{body}\\end{{document}}\n", "ascii")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return compile_
