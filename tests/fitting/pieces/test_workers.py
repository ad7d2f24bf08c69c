"""The same fit from memory, from disk and on a cluster of two processes on the loopback address."""

import os
import signal
import socket
import subprocess
import sys

import dask.array
import pytest
from distributed import Client, LocalCluster
from large import drift, saved

import kinlearn
from kinlearn.errors import InputError
from kinlearn.fitting.fit import fit
from kinlearn.likelihood.history import History
from kinlearn.likelihood.settings import Settings

pytestmark = pytest.mark.usefixtures("small_pieces")

ARRAYS = drift(20, 1500)


def assert_same(result, reference):
    assert result["u"].keys() == reference.equations["u"].keys()
    for term, value in reference.equations["u"].items():
        assert abs(result["u"][term] - value) < 0.1 * reference.std_errors["u"][term]


def test_a_cluster(tmp_path):
    """One test, since starting the workers takes most of its time."""
    reference, data = (
        kinlearn.fit(kinlearn.load(ARRAYS)),
        kinlearn.load(saved(tmp_path / "u.h5", ARRAYS)),
    )
    assert "condensed" in reference.notes[0] and "stretches" in reference.notes[1]
    assert_same(kinlearn.fit(data).equations, reference)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        stated = {"compute": {"scheduler": cluster.scheduler_address}}
        assert_same(kinlearn.fit(data, **stated).equations, reference)
        assert (
            "compute.scheduler has no effect"
            in kinlearn.fit(data.at(slice(30)), **stated).notes[-1]
        )
        with Client(cluster) as client:
            lazy = kinlearn.load(ARRAYS | {"u": dask.array.from_array(ARRAYS["u"], (200, -1))})
            assert_same(kinlearn.fit(lazy).equations, reference)
            processes, stages = list(client.run(os.getpid).values()), set()

            def kill_one(stage, done, planned):
                stages.add(stage)
                if (stage, done) == ("fitting the stretches", 1) and processes[1:]:
                    os.kill(processes.pop(), signal.SIGKILL)

            assert_same(fit([data], Settings(), History(kill_one)).equation.named, reference)
            assert len(processes) == 1 and {"surveying the data", "condensing the data"} < stages
        (tmp_path / "u.h5").unlink()
        with pytest.raises(InputError, match="A worker cannot see the data.*u.h5"):
            kinlearn.fit(data, **stated)


def test_a_scheduler_that_cannot_be_reached(kinlearn, monkeypatch):
    monkeypatch.setattr("kinlearn.fitting.pieces.workers._SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        for address in f"tcp://127.0.0.1:{reserved.getsockname()[1]}", "nothing://x":
            status, _, err = kinlearn("train", "simulation.nx=64", f"compute.scheduler={address}")
            assert status == 2 and f"compute.scheduler={address} cannot be reached" in err


def test_without_dask(monkeypatch):
    monkeypatch.setattr("kinlearn.fitting.pieces.workers.find_spec", lambda name: None)
    result = kinlearn.fit(kinlearn.load(drift(1)))
    assert result.equations["u"].keys() == {"u_x", "u_xx"} and "kinlearn[dask]" in " ".join(
        result.notes
    )


def test_small_data_never_imports_dask(tmp_path):
    program = "import kinlearn, sys; kinlearn.fit(kinlearn.load(sys.argv[1])); sys.exit('dask' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", program, saved(tmp_path / "u.h5", drift(1, 40))], check=True
    )
