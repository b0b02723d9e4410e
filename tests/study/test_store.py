"""Nothing is lost, and nothing stale is reused."""

import errno
import json
import os
import signal

import numpy as np
import pytest
from commands import ROD, finish, numbers, start, started, unreliable_study, until


@pytest.fixture
def solve(cli, folder):
    (folder / "rod.yaml").write_text(ROD)

    def run(*options):
        return cli("solve", "rod.yaml", "--no-plots", "--format=json", *options)

    return run


def runs(result):
    return json.loads(result.stdout)["runs"]


def reused(result):
    return [run["reused"] for run in runs(result)]


def entries(folder):
    return sorted(folder.glob("results/rod/runs/[!.]*.npz"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_adding_a_rung_computes_only_that_rung(solve):
    first, second = solve(), solve("--ladder=10,20,40,80")
    assert (reused(first), reused(second)) == ([False] * 3, [True, True, True, False])
    assert numbers(runs(second)[:3]) == numbers(runs(first))


def test_fresh_reuses_nothing(solve):
    solve()
    assert reused(solve("--fresh")) == [False] * 3


@pytest.mark.parametrize(
    "change",
    [
        "exact=exp(2*x)",
        "beta=1.0000000001",
        "domain=x <= 0.93",
        "box=[0, 2]",
        "probes=[0.5]",
        "methods=mcl",
        "solver=direct",
        "solver.condition=true",
    ],
)
def test_whatever_determines_a_run_is_part_of_its_key(solve, change):
    solve()
    assert reused(solve("--set", change)) == [False] * 3


def test_a_methods_options_and_fdruns_version_are_part_of_the_key(solve, monkeypatch):
    solve("--methods=miis")
    assert reused(solve("--set", "methods={name: miis, flux: exact}")) == [False] * 3
    monkeypatch.setattr("fdrun.study.store.__version__", "99")
    assert reused(solve("--methods=miis")) == [False] * 3


def test_a_sweep_reuses_a_single_run_of_its_value(solve):
    solve("--norms=l1")
    swept = runs(solve("--set", "sweep.beta=[1, 2]"))
    assert [(r["parameters"]["beta"], r["reused"]) for r in swept[::3]] == [(1, True), (2, False)]


def flipped(data):
    middle = data.rindex(b"\x93NUMPY") + 140  # Within the last array, past its header.
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[:-99],
        lambda own, other: flipped(own),
        lambda own, other: other,
    ],
    ids=["empty", "cut short", "one bit", "another run"],
)
def test_a_damaged_entry_is_computed_again_with_a_warning(solve, folder, damage):
    first = solve()
    entry, other, _ = entries(folder)
    entry.write_bytes(damage(entry.read_bytes(), other.read_bytes()))
    (folder / "results/rod/results.json").write_bytes(b"\xff{")
    second = solve()
    assert (second.exit_code, reused(second)) == (0, [False, True, True])
    assert f"{entry.name} is damaged" in second.stderr
    assert numbers(runs(second)) == numbers(runs(first))
    assert reused(solve()) == [True] * 3


def test_nothing_stored_needs_pickle(solve, folder):
    solve()
    for path in folder.rglob("*.npz"):
        with np.load(path, allow_pickle=False) as archive:
            assert all(archive[name].dtype != object for name in archive)


def test_a_full_disk_is_told_and_leaves_earlier_results_whole(solve, folder, monkeypatch):
    solve()
    before = contents(folder)

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    for options in (["--fresh"], ["--ladder=10,20"]):
        result = solve(*options)
        assert result.exit_code == 1
        assert "No space left on device. Earlier results are whole" in result.stderr
        assert contents(folder) == before


def test_other_files_are_left_alone_and_old_partial_ones_go(solve, folder):
    out = folder / "results/rod"
    (out / "runs").mkdir(parents=True)
    theirs = [out / "notes.txt", out / "runs/mine.npz", out / "runs/.fdrun-partial-live.npz"]
    abandoned = out / "runs/.fdrun-partial-0123456789abcdef.npz"
    for path in (*theirs, abandoned):
        path.write_text("mine")
    for path in (*theirs[:2], abandoned):
        os.utime(path, (0, 0))
    assert solve("--fresh").exit_code == 0
    assert [path.read_text() for path in theirs] == ["mine"] * 3
    assert not abandoned.exists()


def test_a_link_in_the_place_of_a_result_is_replaced_and_not_followed(solve, folder):
    (folder / "results/rod").mkdir(parents=True)
    (folder / "results/rod/results.json").symlink_to(folder / "rod.yaml")
    assert solve().exit_code == 0
    assert (folder / "rod.yaml").read_text() == ROD


@pytest.mark.parametrize(("sign", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_study_goes_on_where_it_was(folder, sign, status):
    study = unreliable_study(folder)
    (folder / "wait-40").touch()
    # A shell that starts the tests in the background makes its children ignore Ctrl-C.
    with start(*study, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        try:
            until(lambda: len(started(folder)) == 3)
            process.send_signal(sign)
            err = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == status
    assert "Traceback" not in err
    (folder / "wait-40").unlink()
    assert json.loads(finish(*study)[1])["runs"][1]["reused"]
    assert [n for n, _, _ in started(folder)] == ["10", "20", "40", "40"]


def test_two_commands_on_one_folder_leave_the_files_of_one(folder):
    study = unreliable_study(folder)
    (folder / "wait-10").touch()
    with start(*study) as first, start(*study, "--ladder=10,20,30") as second:
        try:
            until(lambda: len(started(folder)) == 2)
        finally:
            (folder / "wait-10").unlink()
        printed = [json.loads(process.communicate(timeout=60)[0]) for process in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0)
    kept = json.loads((folder / "results/rod/results.json").read_text())
    ladder = [run["n"] for run in kept["runs"]]
    assert kept in printed
    assert f"ladder: {ladder}" in (folder / "results/rod/resolved-config.yaml").read_text()
    assert len(entries(folder)) == 4
