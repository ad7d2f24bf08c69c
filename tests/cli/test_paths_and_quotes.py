import json
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from kinlearn.cli.launch import launch
from kinlearn.cli.overrides import quoted

HEAT = (
    "simulation.terms={u_xx: 0.1}",
    "simulation.initial=exp(sin(x))",
    "simulation.length=2*pi",
    "simulation.nx=32",
    "simulation.nt=12",
    "simulation.dt=0.02",
)
QUICK = "model.layers=1", "page=false"
CHDIR = "hydra.job.chdir=true"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def stored(folder):
    return json.loads(Path(folder, "result.json").read_text())["config"]


def received(*arguments, name="config"):
    """The config that a task gets."""
    seen = []
    launch(name, lambda config, folder: seen.append(config), arguments)
    return seen[0]


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("U{1}", "U{1}"),
        ("U{1,2}", "U{1,2}"),
        ("sol.u", "sol.u"),
        ("sol(2).u", "sol(2).u"),
        ("series/u_*.csv", "series/u_*.csv"),
        ("u_[0-9,a]?.csv", "u_[0-9,a]?.csv"),
        ("[2020]/a.nc", "[2020]/a.nc"),
        ("it's here\\", "it's here\\"),
        ("[~/a.nc,run=1/b.nc]", ["~/a.nc", "run=1/b.nc"]),
        ("['a,b.nc', ~/ε (1).nc, it's.nc, 3]", ["a,b.nc", "~/ε (1).nc", "it's.nc", 3]),
        ("[U{1},U{2,3}]", ["U{1}", "U{2,3}"]),
        ("{u: U{1}, x: null}", {"u": "U{1}", "x": None}),
        ("[[1,0],[0,1]]", [[1, 0], [0, 1]]),
    ],
)
def test_a_value_needs_only_the_shells_quotes(typed, value):
    assert OverridesParser.create().parse_override(quoted(f"key={typed}")).value() == value


def test_sweeps_stay_sweeps():
    parse = OverridesParser.create().parse_override
    lists = parse(quoted("data.path=[~/a,b=1],[~/c]")).sweep_string_iterator()
    assert [parse(f"key={one}").value() for one in lists] == [["~/a", "b=1"], ["~/c"]]
    for sweep in "tag(log,interval(1e-6,1))", "int(interval(1,3))":
        assert parse(quoted(f"key={sweep}")).is_interval_sweep()


def test_names_and_patterns_reach_the_task(kinlearn, tmp_path, monkeypatch):
    config = received("data.names.u=U{1}", "data.names.x=sol.x", "data.path=s/u_*.csv", CHDIR)
    assert (config["data"]["names"]["u"], config["data"]["names"]["x"]) == ("U{1}", "sol.x")
    assert config["data"]["path"] == f"{tmp_path}/s/u_*.csv"
    (odd := tmp_path / "run[1]").mkdir()
    (odd / "u_0.csv").touch()
    monkeypatch.chdir(odd)
    pattern = received("data.path=u_*.csv")["data"]["path"]
    assert list(Path("/").glob(pattern[1:])) == [odd / "u_0.csv"]


def test_a_given_field_is_a_file_only_if_there_is_one(kinlearn, tmp_path):
    Path("q.nc").touch()
    config = received("++given.q=q.nc", "++given.p=x/2", "run=0", CHDIR, name="predict")
    assert config["given"] == {"q": f"{tmp_path}/q.nc", "p": "x/2"}
    assert config["run"] == f"{tmp_path}/0"


def test_paths_start_where_the_command_was_typed(kinlearn, tmp_path, home):
    for file in "~/a.nc", "run=1/b.nc":
        assert kinlearn("simulate", *HEAT, f"output={file}", "data.cache=cache", CHDIR)[0] == 0
    assert list(Path("cache").iterdir())
    both = "data.path=[~/a.nc,run=1/b.nc]"
    assert kinlearn("train", both, *QUICK, "hydra.run.dir=fit", CHDIR)[0] == 0
    assert stored("fit")["data"]["path"] == [f"{home}/a.nc", f"{tmp_path}/run=1/b.nc"]
    assert kinlearn("predict", "run=fit", "data.path=run=1/b.nc", "output=p.nc", CHDIR)[0] == 0
    assert Path("p.nc").exists()
    sweep = "train", "-m", "data.path=run=1/b.nc,~/a.nc", *QUICK, "hydra.sweep.dir=s", CHDIR
    assert kinlearn(*sweep)[0] == 0
    assert Path("s/report.md").read_text().count(" ok ") == 2


def test_a_quoted_tilde_is_the_home_folder(kinlearn, home):
    assert kinlearn("train", *HEAT, *QUICK, "hydra.run.dir=~/a")[0] == 0
    assert kinlearn("train", "resume='~/a'", "seed=5", "overwrite=true")[0] == 0
    assert kinlearn("train", "repeat=~/a", "hydra.run.dir='~/b'")[0] == 0
    assert kinlearn("train", "-m", "repeat='~/a'", "hydra.sweep.dir=~/c")[0] == 0
    assert [stored(home / name)["seed"] for name in ("a", "b", "c/0")] == [5, 5, 5]
    assert (home / "c/report.md").exists() and not Path("~").exists()


def test_a_run_that_stored_a_relative_cache_is_still_finished(kinlearn):
    sweep = "train", "-m", *HEAT, *QUICK, "data.cache=cache", "hydra.sweep.dir=s"
    kinlearn(*sweep)
    result = json.loads(Path("s/0/result.json").read_text())
    result["config"]["data"]["cache"] = "cache"
    Path("s/0/result.json").write_text(json.dumps(result))
    assert "0: already finished" in kinlearn(*sweep)[1]
