import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("kinlearn tr", "train"),
        ("kinlearn re", "reproduce report"),
        ("kinlearn train sch", "scheme="),
        ("kinlearn train optimizer=a", "optimizer=adam"),
        (
            "kinlearn train eps=1/2,1/4 -m sigma_s=2*cos(x) optimizer=adam optimizer.l",
            "optimizer.lr=",
        ),
        ("kinlearn predict unt", "until="),
        ("kinlearn reproduce experiment=la", "experiment=lasso"),
        ("kinlearn train data.path=mi", "data.path=mine/"),
        ("kinlearn train -cd mine -cn study optimizer.l", "optimizer.lr="),
        ("kinlearn train optimizer=absent sch", ""),
        ("kinlearn train --conf", ""),
        ("kinlearn report ", ""),
    ],
)
def test_what_a_line_completes_to(kinlearn, monkeypatch, line, words):
    Path("mine").mkdir()
    Path("mine/study.yaml").write_text("optimizer: {name: adam}")
    monkeypatch.setenv("COMP_LINE", f"{line} seed=1")
    monkeypatch.setenv("COMP_POINT", str(len(line)))
    for command in [], ["train"] * (len(line.split()) > 2):
        status, out, err = kinlearn(*command, "-sc", "query=bash")
        assert (status, out.split(), err) == (0, words.split(), "")


@pytest.mark.parametrize("arguments", ["-sc", "train -sc install=tcsh"])
def test_a_wrong_request(kinlearn, arguments):
    status, _, err = kinlearn(*arguments.split())
    assert status == 2 and err.count("\n") == 1


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_commands_and_keys(kinlearn, tmp_path):
    (command := tmp_path / "kinlearn").write_text(f'#!/bin/sh\n"{sys.executable}" -m kinlearn "$@"')
    command.chmod(0o755)
    status, installed, _ = kinlearn("train", "-sc", "install=bash")
    assert status == 0 and kinlearn("-sc", "install=bash")[1] == installed
    script = """
    function=$(complete -p kinlearn | sed 's/.*-F //; s/ .*//')
    press() { COMP_LINE=$1 COMP_POINT=${#1} COMP_CWORD=$2; $function; echo "${COMPREPLY[@]}"; }
    press "kinlearn si" 1
    press "kinlearn simulate simulation.ji" 2
    """
    done = subprocess.run(
        ["bash", "-c", installed + script],
        env={**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert (done.stdout.split(), done.stderr) == (["simulate", "simulation.jitter="], "")
