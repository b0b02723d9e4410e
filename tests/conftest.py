"""What all tests share: seeded Hypothesis, and the command line run in this process."""

import contextlib
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from fdrun.cli import main
from fdrun.config import plugins

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder, with a space and an accent in its path."""
    path = tmp_path / "meus cálculos"
    path.mkdir()
    monkeypatch.chdir(path)
    return path


@pytest.fixture
def cli(folder, own_registries):
    """Runs `fdrun ARGUMENTS...` in `folder`. A crash is raised, not turned into an exit status."""

    def run(*arguments: str | Path):
        words = [str(argument) for argument in arguments]
        return CliRunner().invoke(main, words, prog_name="fdrun", catch_exceptions=False)

    return run


@pytest.fixture
def own_registries(monkeypatch):
    """What a test registers is forgotten after it."""
    for registry in (plugins.METHODS, plugins.SOLVERS):
        monkeypatch.setattr(registry, "_classes", dict(registry._classes))
    monkeypatch.setattr(plugins, "LOADED", {})
    yield
    for module in plugins.LOADED:
        sys.modules.pop(module, None)


@pytest.fixture
def cluster(tmp_path):
    """A Dask scheduler with no workers yet."""
    pytest.importorskip("distributed")
    from local_cluster import Cluster

    with contextlib.ExitStack() as stack:
        yield Cluster(stack, tmp_path)
