"""A term's action on particles is its adjoint."""

import numpy as np
import pytest
import sympy

from kinlearn.equations.generator import evaluated, generator
from kinlearn.equations.motion import Scope

x, v = sympy.symbols("x v")
F, PHI = sympy.exp(-((x - 0.3) ** 2) - (v - x / 2) ** 2), sympy.sin(x + 2 * v)
TERMS = {
    "v*f_x": v * F.diff(x),
    "(v*f)_v": (v * F).diff(v),
    "x^2*f_x": x**2 * F.diff(x),
    "sin(x)*v*f_vv": sympy.sin(x) * v * F.diff(v, 2),
    "(v^2*f_v)_v": (v**2 * F.diff(v)).diff(v),
    "(cos(x)*f)_xx": (sympy.cos(x) * F).diff(x, 2),
    "exp(x)*f": sympy.exp(x) * F,
}


@pytest.mark.parametrize("name", TERMS)
def test_the_generator_is_the_adjoint(name):
    places = np.meshgrid(*[np.linspace(-9, 9, 181)] * 2)
    swarm = dict(zip(("x", "vx"), places, strict=True))

    def values(expression):
        return sympy.lambdify((x, v), expression)(*places)

    found = sum(
        evaluated(own, swarm)
        * values(PHI.diff(*({"x": x, "vx": v}[n] for n in along)) if along else PHI)
        for along, own in generator(Scope({"x": None}, True).term(name)).items()
    )
    assert (found * values(F)).sum() == pytest.approx(values(PHI * TERMS[name]).sum(), rel=1e-5)


@pytest.mark.parametrize("name", ["<f>", "f^2", "f_xv", "f_xxx", "f*f_x"])
def test_other_terms_have_none(name):
    assert generator(Scope({"x": None}, True).term(name)) is None


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
@pytest.mark.parametrize("kinetic", [True, False])
def test_each_candidate_is_read_back_from_its_name(axes, kinetic):
    scope = Scope(dict.fromkeys(axes, 3.0), kinetic, ["Ex", "Bz"])
    terms, _ = scope.candidates()
    assert [scope.term(term.name) for term in terms] == terms and all(map(generator, terms))
    assert len(set(terms)) == len(terms)
