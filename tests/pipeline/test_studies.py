import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import explorer
from explorer.pipeline.studies import sweep
from explorer.pipeline.studies.executors import Workers
from explorer.pipeline.synthetic.pairs import physics_key
from tests.helpers.folders import DATA

SWEEP = {"noise": [1e-2, 1e-3], "seed": range(2)}


@pytest.fixture
def threads():
    with ThreadPoolExecutor(1) as executor:
        yield executor


def timeless(table):
    return table.drop(columns="seconds")


@pytest.mark.slow
def test_results_do_not_depend_on_the_executor(threads):
    from distributed import LocalCluster

    expected = explorer.study("elliptic-1d", executor=threads, **SWEEP)
    assert expected[["noise", "seed"]].to_numpy().tolist() == [
        [1e-2, 0],
        [1e-2, 1],
        [1e-3, 0],
        [1e-3, 1],
    ]
    assert expected.error_D[3] == explorer.recover("elliptic-1d", noise=1e-3, seed=1).error_D
    local = explorer.study("elliptic-1d", workers=2, **SWEEP)
    pd.testing.assert_frame_equal(timeless(local), timeless(expected), check_exact=True)
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = explorer.study("elliptic-1d", scheduler=cluster.scheduler_address, **SWEEP)
    pd.testing.assert_frame_equal(timeless(remote), timeless(expected), check_exact=True)


def test_one_failed_run_does_not_lose_the_others(threads):
    table = explorer.study("elliptic-2d", executor=threads, h=[1 / 8, 1e-4, 1 / 10])
    assert table.error_D.notna().tolist() == [True, False, True]
    assert "limit is 1,000,000" in table.failure[1]


def test_a_worker_that_dies_costs_only_its_own_task():
    def square_or_die(number):
        return os._exit(1) if number == 2 else number**2

    with Workers(count=2) as workers:
        found = dict(workers.completed(square_or_die, [(k,) for k in range(7)]))
    assert isinstance(found.pop(2), Exception) and found == {k: k**2 for k in (0, 1, 3, 4, 5, 6)}


def test_an_interrupted_study_resumes(tmp_path, threads, monkeypatch):
    journal, calls, run_case = tmp_path / "journal", [], sweep.run_case
    whole = explorer.study("elliptic-1d", executor=threads, **SWEEP)
    explorer.study("elliptic-1d", executor=threads, journal=journal, **SWEEP)
    journal.write_bytes(journal.read_bytes()[:-40])  # the crash came in the middle of a line
    monkeypatch.setattr(sweep, "run_case", lambda *given: calls.append(given) or run_case(*given))
    for _ in range(2):
        resumed = explorer.study("elliptic-1d", executor=threads, journal=journal, **SWEEP)
        pd.testing.assert_frame_equal(timeless(resumed), timeless(whole))
        assert len(calls) == 1
    explorer.study("parabolic-1d", executor=threads, journal=journal, noise=1e-2)
    assert len(calls) == 2


def test_another_file_is_not_taken_for_a_journal(tmp_path, threads):
    (path := tmp_path / "thesis.txt").write_text("Chapter 1")
    with pytest.raises(explorer.InputError, match="not a study journal"):
        explorer.study("elliptic-1d", executor=threads, journal=path)
    assert path.read_text() == "Chapter 1"


def test_a_problem_with_a_lambda_reaches_the_workers():
    problem = explorer.Problem(domain=[0, 1], D=lambda x: 2 + np.sin(3 * x), sigma=1, f1=1, f2=10)
    assert explorer.study(problem, workers=1).error_D[0] == explorer.recover(problem).error_D


def test_a_journal_of_format_version_1_still_resumes(tmp_path, threads, monkeypatch):
    stored = DATA / "study-version-1.journal"
    monkeypatch.setattr(sweep, "run_case", None)
    table = explorer.study(
        "elliptic-1d",
        executor=threads,
        journal=shutil.copy(stored, tmp_path),
        noise=[1e-2, 1e-3],
        method=["two-step", "joint"],
    )
    rows = [json.loads(line)["row"] for line in stored.read_text().splitlines()[1:]]
    assert sorted(table.error_D) == sorted(row["error_D"] for row in rows)
    assert rows[0].keys() <= set(table.columns) and table.failure.isna().all()


def test_a_journal_knows_a_problem_by_the_key_that_version_1_gave_it():
    problem = explorer.Problem(D="1 + x", sigma=1, f1=1, f2=10)
    assert (
        physics_key(problem) == "59795ad4ba4db42361e0c74f68aaa3c0e2ba2bf06cdc1a7b600d3c6ab12a9444"
    )


def test_a_scheduler_that_stops_costs_only_the_runs_that_were_left():
    from distributed import LocalCluster

    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://",
        host="127.0.0.1", dashboard_address=None,
    )  # fmt: skip
    found = {}
    with cluster, Workers(scheduler=cluster.scheduler_address) as workers:
        workers._client._timeout = 0.5  # it would try to reconnect for ten seconds
        for index, outcome in workers.completed(lambda k: time.sleep(0.05) or k, [(1,)] * 300):
            found[index] = outcome
            if len(found) == 2:
                cluster.close()
    failures = {str(each) for each in found.values() if each != 1}
    assert len(found) == 300 and 1 in found.values()
    assert len(failures) == 1 and "stopped before this run ended" in failures.pop()


def test_runs_that_a_closing_client_leaves_open_or_breaks_count_as_stopped():
    client, futures = SimpleNamespace(status="running"), [Future() for _ in range(3)]
    futures[0].set_result(1)
    workers = Workers(SimpleNamespace(submit=lambda _, number: futures[number]))
    workers._client = client
    outcomes = workers.completed(abs, [(0,), (1,), (2,)])
    assert next(outcomes) == (0, 1)
    client.status = "closed"
    futures[1].set_exception(OSError("The stream is closed"))
    assert ["stopped before this run ended" in str(each) for _, each in outcomes] == [True, True]


def test_no_worker_outlives_a_study_that_is_terminated(tmp_path):
    code = (
        "import os, time; from explorer.pipeline.studies.executors import Workers\n"
        "task = lambda: print(os.getpid(), flush=True) or time.sleep(60)\n"
        "list(Workers(count=1).completed(task, [()]))"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **options) as study:
        worker = psutil.Process(int(study.stdout.readline()))
        study.terminate()
        study.communicate(timeout=30)  # the pipe stays open as long as any of them lives
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
