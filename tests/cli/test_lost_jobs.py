"""Sweeps on stand-ins for Slurm's commands. scripts/check-slurm uses the real ones."""

import json
import os
import tempfile
from pathlib import Path

import pytest

SLURM = "hydra/launcher=submitit_slurm"
# A node has neither the submitter's temporary files nor its variables. The task in `cancel` never starts.
COMMANDS = {
    "sbatch": """
        if grep -q partition=absent "$1"; then
            printf 'sbatch: error: invalid partition specified: absent\\nsbatch: error: failed\\n' >&2
            exit 1
        fi
        id=$$ last=$(sed -n 's/.*--array=0-\\([0-9]*\\).*/\\1/p' "$1") script=$(cat "$1")
        rm -rf local/*
        for task in $(seq 0 "${last:-0}"); do
            name=$id${last:+_$task}
            echo "$name" >>submitted
            if grep -qx "$task" cancel; then echo "$name CANCELLED" >>states; continue; fi
            echo "$name RUNNING" >>states
            env -i PATH="$PATH" PYTHONPATH="$PYTHONPATH" OMP_NUM_THREADS=1 SLURM_JOB_ID=$id \\
                ${last:+SLURM_ARRAY_JOB_ID=$id SLURM_ARRAY_TASK_ID=$task} sh -c "$script" >>log 2>&1 &
        done
        echo "Submitted batch job $id"
    """,
    "srun": 'while [ "${1#--}" != "$1" ] || [ "${1%.out}${1%.err}" != "$1$1" ]; do shift; done; exec "$@"',
    "sacct": "echo 'JobID|State|NodeList'; sed 's/ /|/; s/$/|node/' states",
    "squeue": "exit 1",
}
STUDY = """
page: false
model: {layers: 1, operators: [laplacian, {_target_: own.third}]}
simulation: {terms: {u_xx: 0.1}, initial: exp(sin(x)), length: 2*pi, nx: 32, nt: 12, dt: 0.02}
"""
SWEEP = "train", "-m", "--config-dir=mine", "--config-name=study", "hydra.sweep.dir=s"


def install(name, script):
    Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
    Path("bin", name).chmod(0o755)


@pytest.fixture(autouse=True)
def cluster(kinlearn, tmp_path, monkeypatch):
    for folder in "bin", "local", "mine":
        Path(folder).mkdir()
    for name, script in COMMANDS.items():
        install(name, script)
    Path("cancel").touch()
    Path("mine/study.yaml").write_text(STUDY)
    Path("mine/own.py").write_text("def third(u, grid):\n    return u**3")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "local"))


def failure(folder):
    return json.loads(Path(folder, "failure.json").read_text())["message"]


def test_a_cancelled_job_is_reported_and_only_the_unfinished_run_again(kinlearn):
    sweep = *SWEEP, SLURM, "tolerance=0.01,0.02,0.03", "seed=${hydra:job.num}"
    Path("cancel").write_text("0\n2\n")
    status, out, err = kinlearn(*sweep, "hydra.job.chdir=true")
    assert status == 1 and err.count("\n") == 1
    assert "2 of 3 runs failed" in err and "CANCELLED" in err
    assert out.count("failed: The run did not start") == 2 and " ok " in out
    Path("cancel").write_text("0\n")
    status, out, err = kinlearn(*sweep)
    assert "1: already finished" in out and "1 of 3 runs failed" in err
    assert len(Path("submitted").read_text().split()) == 3 + 2
    assert json.loads(Path("s/2/result.json").read_text())["config"]["seed"] == 2


def test_squeue_tells_of_lost_jobs_where_there_is_no_accounting(kinlearn):
    install("sacct", "echo 'Slurm accounting storage is disabled' >&2; exit 1")
    install("squeue", "head -n 1 states | sed s/CANCELLED/OUT_OF_MEMORY/")
    Path("cancel").write_text("0\n1\n")
    assert kinlearn(*SWEEP, SLURM, "seed=0,1")[0] == 1
    assert "OUT_OF_MEMORY" in failure("s/0") and "no longer in the queue" in failure("s/1")


@pytest.mark.parametrize("command", ["train", "simulate"])
def test_a_wrong_partition(kinlearn, command):
    status, _, err = kinlearn(
        command, *SWEEP[1:], SLURM, "seed=0,1", "hydra.launcher.partition=absent"
    )
    assert status == 2 and err.count("\n") == 1 and "invalid partition specified: absent" in err
    assert command == "simulate" or "failed: " in Path("s/report.md").read_text()


def test_a_reproduction_outlives_its_jobs(kinlearn):
    small = "simulation.nx=32", "simulation.nv=4", "simulation.nt=12", "eps=1/16,1/32"
    arguments = "reproduce", "experiment=lasso", *small, "output=o"
    status, _, err = kinlearn(*arguments, SLURM, "hydra.launcher.partition=absent")
    assert status == 2 and err.count("\n") == 1 and "invalid partition" in err
    Path("cancel").write_text("\n".join(map(str, range(99))))
    status, _, err = kinlearn(*arguments, SLURM)
    assert status == 1 and err.count("\n") == 1 and "CANCELLED" in err
    assert "failed" in Path("o/tables/lasso.md").read_text()
    assert kinlearn(*arguments, "hydra/launcher=basic", "hydra.job.chdir=true")[0] == 0
    assert not list(Path("o").rglob("failure.json"))


def test_a_worker_that_is_killed(kinlearn, tmp_path):
    Path("mine/own.py").write_text("import os\nos.kill(os.getpid(), 9)")
    # An absolute folder, since joblib keeps the workers of earlier tests, and their working folder.
    status, _, err = kinlearn(*SWEEP, "hydra/launcher=joblib", f"hydra.sweep.dir={tmp_path}/s")
    assert status == 1 and err.count("\n") == 1, err
    assert "failed: The run did not finish. " in Path("s/report.md").read_text()
