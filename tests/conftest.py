import gc
import os
import re
from functools import cache
from pathlib import Path

import pytest
from hydra._internal.hydra import Hydra
from hypothesis import settings
from matplotlib.figure import Figure
from omegaconf import OmegaConf

from kinlearn.cli.main import main

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """The libraries that have been imported hold a million objects, which each full collection would walk through."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def quick_pictures(request, monkeypatch):
    """Figures are built, but drawn only in tests that are marked `pictures`. Drawing takes seconds for each page."""
    if not request.node.get_closest_marker("pictures"):
        save = Figure.savefig
        monkeypatch.setattr(
            Figure, "savefig", lambda _, *where, **how: save(Figure((1, 1)), *where, **how)
        )


@pytest.fixture(autouse=True)
def composed_once(monkeypatch):
    """Hydra composes each config twice, first only to see whether it asks for a sweep. kinlearn's own do not."""
    get_mode = Hydra.get_mode

    def mode(hydra, config_name, overrides):
        own = config_name in ("config", "predict") and not re.search(
            r"sweep=|\.mode=", str(overrides)
        )
        return None if own else get_mode(hydra, config_name, overrides)

    monkeypatch.setattr(Hydra, "get_mode", mode)


@cache
def parsed(text):
    return OmegaConf.to_container(OmegaConf.create(text))


@pytest.fixture(autouse=True)
def parsed_once(monkeypatch):
    """Hydra parses a dozen YAML files anew for each config that it composes."""
    monkeypatch.setattr(OmegaConf, "load", lambda file: OmegaConf.create(parsed(file.read())))


@pytest.fixture
def small_pieces(monkeypatch):
    """A record is large from 8192 values. Pieces of 128 points then have 32 snapshots."""
    monkeypatch.setattr("kinlearn.settings.limits.LARGE", 2**13)


@pytest.fixture
def shared():
    """The folder of other people's data, which is not part of the project."""
    folder = Path(os.environ.get("KINLEARN_TEST_DATA", "unset"))
    if not folder.is_dir():
        pytest.skip("KINLEARN_TEST_DATA is not set")
    return folder.resolve()


@pytest.fixture
def kinlearn(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder; returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
