"""Storing, predicting and exporting forced, wave, complex and kinetic equations, and their commands."""

import json

import numpy as np
import pytest
import sympy
import xarray
from families import FAMILIES, line, solved
from lottery import fitted

import kinlearn
from kinlearn.cli.main import main

t, x, v = sympy.symbols("t x v")


@pytest.mark.parametrize("name", FAMILIES)
def test_a_stored_result_predicts_and_exports(tmp_path, name):
    arrays, truth = FAMILIES[name](np.random.default_rng(3))
    (field,) = truth
    arrays |= {key: arrays[key][:30] for key in ("t", "q", "E", field) if key in arrays}
    result = fitted(arrays)
    result.save(tmp_path)
    again = kinlearn.Result.load(tmp_path)
    for key in "equations", "std_errors", "time_order", "physics":
        assert getattr(again, key) == getattr(result, key)
    data = kinlearn.load(arrays, axes="tvx", given=[key for key in "qE" if key in arrays])
    assert again.predict(data).errors[field] < 1e-3
    equation = again.to_sympy()[field]
    assert equation.lhs.derivative_count == 1 + (name == "wave")
    assert equation.rhs.has(sympy.I) == (name == "schrodinger")
    mark = {
        "forced": ",q",
        "wave": r"\partial_{tt} u",
        "schrodinger": "|u|^{2} u",
        "vlasov": r"E \partial_{v} f",
        "bgk": "{M}[f]",
    }
    assert mark[name] in again.to_latex()
    assert "data:image/png" in (tmp_path / "result.html").read_text()
    if name == "schrodinger":
        stored = json.loads((tmp_path / "result.json").read_text())["equations"]["u"]["u_xx"]
        assert (stored["value"], stored["imag"]) == (0, pytest.approx(truth["u"]["u_xx"].imag))
    if name == "bgk":  # a Maxwellian is its own
        rest = equation.rhs.subs(equation.lhs.expr, 2 * sympy.exp(-((v - 1) ** 2))).doit()
        assert abs(rest.subs(v, 0.3).n()) < 1e-5


X, D = line(64, 2 * np.pi)
T, LATER = np.linspace(0, 1, 41), np.linspace(0, 2, 81)


def forcing(time, points=X):
    return np.sin(points - 3 * time) + np.cos(2 * points + time)


@pytest.fixture(scope="module")
def heated():
    u = solved(lambda time, u: 0.2 * D(u, 2) + forcing(time), np.exp(np.sin(X)), LATER, 1e-13)
    return fitted({"u": u[:41], "q": forcing(T[:, None]), "t": T, "x": X}), u


def test_future_values_of_an_input_come_from_a_formula_an_array_or_a_file(tmp_path, heated):
    (result, u), finer = heated, np.linspace(0, 2 * np.pi, 150)
    np.savez(tmp_path / "q.npz", q=forcing(LATER, finer[:, None]), t=LATER, x=finer)
    for q in "sin(x - 3*t) + cos(2*x + t)", forcing(LATER[:, None]), tmp_path / "q.npz":
        found = result.predict({"u": u[0]}, LATER, given={"q": q}).data
        np.testing.assert_allclose(found.fields["u"], u, atol=1e-6)


def test_an_input_that_does_not_cover_the_times_is_refused(tmp_path, heated):
    result, u = heated
    np.savez(tmp_path / "q.npz", q=forcing(T[:, None]), t=T, x=X)
    for given, words in (
        ({}, "needs the given field q"),
        ({"q": tmp_path / "q.npz"}, "known from 0 to 1"),
        ({"q": np.zeros(5)}, "has shape"),
        ({"p": 1}, "p is unknown"),
    ):
        with pytest.raises(kinlearn.InputError, match=words):
            result.predict({"u": u[0]}, LATER, given=given)


def test_a_steady_input_is_remembered():
    u = solved(lambda _, u: 0.2 * D(u, 2) + forcing(0), np.exp(np.sin(X)), LATER)
    found = fitted({"u": u[:41], "q": forcing(0), "t": T, "x": X}).predict({"u": u[0]}, LATER)
    np.testing.assert_allclose(found.data.fields["u"], u, atol=1e-6)


def test_a_wave_starts_from_its_rate_and_reflects_at_stated_walls():
    u = sum(np.sin(n * X) * np.cos(2 * n * T[:, None] + n) / n for n in (1, 2, 3))
    result, times = fitted({"u": u, "t": T, "x": X}), np.array([0, 0.4, 0.9])
    found = result.predict({"u": 0, "u_t": "2*sin(x)"}, times).data.fields["u"]
    np.testing.assert_allclose(found, np.outer(np.sin(2 * times), np.sin(X)), atol=1e-5)
    k, walls = np.pi / X[-1], {"left": {"u": 0}, "right": {"u": 0}}
    found = result.predict({"u": np.sin(k * X)}, times, walls).data.fields["u"]
    np.testing.assert_allclose(found, np.outer(np.cos(2 * k * times), np.sin(k * X)), atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"q": np.zeros(7)}, {"given": ["q"]}, "fits none of the coordinates"),
        ({}, {"given": ["p"]}, "data.given=p is unknown"),
        ({"q": 1j * X}, {"given": ["q"]}, "q is complex, and the fields are real"),
        ({"w": np.outer(T, X)}, {"given": ["w"], "fields": ["w"]}, "also named as a field"),
        ({"a": np.outer(T, X) * 1j}, {"fields": ["u", "a"]}, "all real or all complex"),
        (
            {"u": np.outer(X, X), "t": X, "q": X},
            {"given": ["q"], "axes": "tx"},
            "could lie along t or x",
        ),
    ],
)
def test_inputs_that_do_not_fit_are_refused(changes, options, words):
    with pytest.raises(kinlearn.InputError, match=words):
        kinlearn.load({"u": np.outer(1 + T, np.sin(X)), "t": T, "x": X} | changes, **options)


@pytest.mark.parametrize(
    "problem", ["forced_burgers", "fisher", "damped_wave", "schrodinger", "vlasov", "bgk"]
)
def test_the_gallery_through_a_file(tmp_path, monkeypatch, problem):
    monkeypatch.chdir(tmp_path)
    short = [f"problem={problem}", "simulation.nt=25"]
    assert main(["simulate", *short, "output=data.nc"]) == 0
    assert main(["train", *short, "data.path=data.nc", "page=false", "hydra.run.dir=run"]) == 0
    stored = json.loads((tmp_path / "run/result.json").read_text())
    assert not stored["warnings"] and max(next(iter(stored["errors"].values())).values()) < 1e-3
    assert main(["predict", "run=run", "data.path=data.nc", "hydra.run.dir=next"]) == 0
    assert (
        max(json.loads((tmp_path / "next/prediction.json").read_text())["errors"].values()) < 1e-3
    )


def test_formulas_on_the_command_line_need_only_the_shells_quotes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    u = solved(lambda time, u: 0.2 * D(u, 2) - u * D(u) + forcing(time), np.sin(X), LATER)
    np.savez("d.npz", u=u[:41], q=forcing(T[:, None]), t=T, x=X)
    common = ["train", "data.path=d.npz", "data.given=[q]", "page=false"]
    stated = ["form.u=-0.5*(u^2)_x + nu*u_xx + ...", "exclude=[(u^3)_x, u_xxx]"]
    assert main(
        [*common, *stated, "hydra.run.dir=a"]
    ) == 0 and "nu = 0.2" in capsys.readouterr().out.replace("0.1999", "0.2")
    assert main(["train", "repeat=a", "hydra.run.dir=b"]) == 0
    assert kinlearn.Result.load("a").parameters == kinlearn.Result.load("b").parameters
    assert main(["predict", "run=a", "given.q=sin(x - 3*t) + cos(2*x + t)", "output=p.nc"]) == 0
    with xarray.open_dataset("p.nc", engine="h5netcdf") as found:
        np.testing.assert_allclose(found.u[-1], u[-1], atol=1e-4)
    assert main([*common, "form.u=nu*u_xx +* u"]) == 2
    assert capsys.readouterr().err.endswith("nu*u_xx +* u\n           ^\n")
