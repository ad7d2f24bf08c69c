"""The docs' three extensions, each made in a copy of the package by a change to one file."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# For each file: a program that needs the docs' example.
EXTENSIONS = {
    "equations/operators.py": """
data = kl.simulate(terms={"u_xx": 0.1, "sine(u)": 1}, initial="2*sin(x)", length="2*pi", nx=64, dt=0.01)
kl.fit(data, operators=["gradient", "sine"], layers=1).save("run")
result = kl.Result.load("run")
assert abs(result.equations["u"]["sine(u)"] - 1) < 1e-4 and "sin(u(t, x))" in str(result.to_sympy())""",
    "equations/models.py": """
data = kl.simulate(terms={"u_xx": 0.1, "u": -2}, initial="exp(sin(x))", length="2*pi", nx=64, dt=0.01)
assert abs(kl.fit(data, model="decay").physics["rate"] - 2) < 1e-6""",
    "solvers/tableaux.py": """
data = kl.simulate(eps=0.1, nx=128, nv=4, nt=12, dt=1e-3, integrator="crank_nicolson", substeps=1)
assert abs(kl.fit(data, scheme="crank_nicolson").physics["eps"] - 0.1) < 1e-7""",
}


@pytest.mark.parametrize("name", EXTENSIONS)
def test_an_extension_is_a_change_to_one_file(tmp_path, name):
    text, program = (ROOT / "docs/architecture.md").read_text(), EXTENSIONS[name]
    example = re.search(rf"\*\*An? \w+\.\*\* [^*]*`{name}`.*?```python\n(.*?)```", text, re.DOTALL)[
        1
    ]
    path = shutil.copytree(ROOT / "kinlearn", tmp_path / "kinlearn") / name
    path.write_text(path.read_text() + example)
    done = subprocess.run(
        [sys.executable, "-c", f"import kinlearn as kl\n{program}"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_search_and_the_checks_do_not_ask_how_the_data_was_measured():
    asked = re.compile(
        r"\.(sampling|indirect|measured|bins|wide_gaps|unseen|records|window)\b(?! import)"
    )
    sources = [
        path
        for part in ("selection", "diagnostics", "network")
        for path in (ROOT / "kinlearn" / part).rglob("*.py")
    ]
    assert len(sources) > 40 and asked.search(
        (ROOT / "kinlearn/likelihood/kinds/choice.py").read_text()
    )
    assert [path.name for path in sources if asked.search(path.read_text())] == []
