import json
from importlib import import_module
from math import inf
from pathlib import Path

import numpy as np
import pytest
from hydra.core.plugins import Plugins

X, T = np.arange(32) * 2 * np.pi / 32, np.linspace(0, 2, 33)
# u_t = 0.1 u_xx − u_x
U = sum(np.exp(-0.1 * k**2 * T[:, None]) * np.sin(k * (X - T[:, None]) + k) for k in (1, 2, 3))
SWEEP = "train", "-m", "data.path=d.npz", "page=false", "hydra.sweep.dir=s"
READER = """
from hydra._internal.core_plugins import basic_sweeper

class Reader(basic_sweeper.BasicSweeper):
    def sweep(self, arguments):
        Reader.seen = [float(job.return_value) for job in super().sweep(arguments)[0]]
"""


@pytest.fixture
def scores(kinlearn, tmp_path, monkeypatch):
    """Runs a sweep under a sweeper that reads its jobs' values as Optuna's does, and returns them."""
    np.savez("d.npz", u=U, x=X, t=T)
    Plugins.instance()  # its first call imports every plugin anew, which would replace the class below
    Path("hydra_plugins").mkdir()
    Path("hydra_plugins/reader.py").write_text(READER)
    monkeypatch.syspath_prepend(tmp_path)
    reader = import_module("hydra_plugins.reader").Reader

    def run(*arguments):
        Plugins.instance().register(reader)
        reader.seen = None
        kinlearn(*SWEEP, "hydra.sweeper._target_=hydra_plugins.reader.Reader", *arguments)
        return reader.seen

    return run


def test_the_score_ranks_equations_and_a_failure_is_infinite(scores):
    right, wrong, failed = found = scores("model.operators=[gradient],[identity],[curl]")
    assert right < 1e-3 and 10 < wrong < failed == inf
    assert json.loads(Path("s/1/result.json").read_text())["score"] == wrong
    assert scores("model.operators=[gradient],[identity],[curl]") == found


def test_the_score_is_the_error_of_four_forecasts(scores):
    (found,) = scores("form.u=a*u")
    rate = json.loads(Path("s/0/result.json").read_text())["equations"]["u"]["u"]["value"]
    errors = [U[i] * np.exp(rate * T[1:9, None]) - U[i + 1 : i + 9] for i in (0, 8, 16, 24)]
    assert found == pytest.approx(100 * np.sqrt(np.mean(np.square(errors))) / U.std(), rel=1e-4)


def test_schemes_that_find_the_same_equation_score_alike(scores):
    weak, trajectory = scores("data.noise=0.02", "scheme=weak,trajectory")
    assert weak == pytest.approx(trajectory, rel=0.05) and 1.8 < weak < 3


def test_a_grid_sweep_pays_for_no_score_but_can_be_scored_later(kinlearn, scores):
    kinlearn(*SWEEP, "model.operators=[identity]")
    before = Path("s/0/result.json").read_text()
    assert json.loads(before)["score"] is None
    late = scores("model.operators=[identity]")
    assert Path("s/0/result.json").read_text() == before
    assert late == pytest.approx(scores("model.operators=[identity]", "overwrite=true"))
