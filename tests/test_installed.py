"""The wheel, unpacked away from the checkout, running the docs' example of a user's own operator."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_own_operator_with_the_installed_package(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    ZipFile(wheel).extractall(tmp_path / "site")
    blocks = dict(
        re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/operators.md").read_text(), re.DOTALL)
    )
    (tmp_path / "fractional.py").write_text(blocks["python"])
    (tmp_path / "fractional.yaml").write_text(blocks["yaml"])
    x, t = 2 * np.pi * np.arange(64) / 64, np.linspace(0, 1, 20)[:, None]
    u = sum(np.exp(-0.3 * k * t) * np.cos(k * (x - 2 * t) + k**2) / k for k in range(1, 9))
    np.savez(tmp_path / "waves.npz", u=u, x=x, t=t)

    def shell(code):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = {**os.environ, "PATH": path, "PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            ["bash", "-ec", code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    done = shell(f"python -c 'import kinlearn; print(kinlearn.__file__)'\n{blocks['sh']}")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    learned = json.loads((tmp_path / "run/result.json").read_text())["equations"]["u"]
    assert {name: c["value"] for name, c in learned.items()} == pytest.approx(
        {"u_x": -2, "half_laplacian(u)": -0.3}
    )
    assert float(re.search(r"u: (\S+) %", done.stdout)[1]) < 1e-8
    refused = shell("kinlearn predict run=run")
    assert refused.returncode == 2 and "trust=true" in refused.stderr
