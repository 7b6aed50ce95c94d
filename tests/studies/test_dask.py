"""Studies on a Dask cluster that the tests start on the loopback interface."""

import os
import time
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

from pymdam.cli import main
from pymdam.studies.published import yang_reiter

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_command_runs_on_a_scheduler(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(yang_reiter, "population", partial(yang_reiter.population, size=200_000))
    command = ["replicate", "yang-reiter-2025", "--part", "weak", "--methods", "IH", "-m", "2"]
    command += ["--replicates", "3", "--format", "csv", "--out", str(tmp_path)]
    assert main(command) == 0
    serial = capsys.readouterr().out
    with distributed.get_task_stream(client) as stream:
        assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == serial
    assert len(stream.data) >= 3


def test_losing_a_worker_midway_changes_nothing(client, small_study, tmp_path):
    arrivals, died, checkpoint = tmp_path / "arrivals", tmp_path / "died", tmp_path / "study.jsonl"
    own_process = os.getpid()

    class Mechanism:
        """Travels with the population. It notes each arrival, and ends one worker abruptly."""

        def __init__(self):
            self.calls = 0

        def __setstate__(self, state):
            self.calls = 0
            with arrivals.open("a") as file:
                file.write(f"{os.getpid()}\n")

        def __call__(self, sample):
            if os.getpid() != own_process:
                self.calls += 1
                time.sleep(0.05)
                if self.calls == 4 and not died.exists():
                    died.write_text(str(os.getpid()))
                    os._exit(1)
            return 0.4 - 0.25 * sample["voted"]

    study = replace(small_study, unit=Mechanism())
    spread = study.run(24, executor=client, checkpoint=checkpoint)

    workers = [pid for pid in arrivals.read_text().split() if int(pid) != own_process]
    assert died.read_text() in workers
    # After the loss, the scheduler may send one survivor the population again.
    assert len(workers) - 1 <= len(set(workers)) > 1
    assert spread.failures.empty
    pd.testing.assert_frame_equal(spread.estimates, study.run(24).estimates, check_exact=True)
