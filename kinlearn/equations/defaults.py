"""The base operators where the user lists none, and which of their compositions are candidates.

The other compositions are rare in physics, and many. A form can state any of them.
"""

from kinlearn.equations.functions import MAXWELLIAN, MODULUS
from kinlearn.equations.terms import HOLE, Average, Power, Product, Term
from kinlearn.grids.grid import Grid

KINETIC_OPERATORS = ("identity", "advection", "projection")
LINEAR_OPERATORS = (
    *KINETIC_OPERATORS,
    "gradient",
    "laplacian",
    "velocity",
    "fokker_planck",
    "velocity_gradient",
    "convolution",
)
# Two layers of these reach fourth derivatives, quadratic fluxes and cubic reactions.
SCALAR_OPERATORS = ("identity", "gradient", "square", "product")

# What acts on f at one point in space: loss, gain, a force, diffusion and friction in v, and BGK.
_LOCAL = ("□", "<□>", "□_v", "□_vv", "(v*□)_v", f"{MAXWELLIAN.name}(□)")


def usual_operators(grid: Grid) -> tuple[str, ...]:
    return KINETIC_OPERATORS if grid.kinetic else (*SCALAR_OPERATORS, *["modulus"] * grid.in_parts)


def nonlinear_kinetic_operators(grid: Grid) -> tuple[str, ...]:
    forces = ["velocity_gradient"] * (len(grid.velocities) == 1)
    return (*KINETIC_OPERATORS, "gradient", *forces, MAXWELLIAN.name, "moments")


def takes_given_simply(word: Term) -> bool:
    """Whether it has no given field, or one as a factor: of a power, or of a linear term with up to two
    derivatives along one axis, or with one v·∇."""
    count = sum(word.powers[name] for name in word.given)
    linear = word.degree == 2 and word.order <= (2 if len(word.axes) == 1 else 1)
    return not count or (count == 1 and (linear or not word.order))


def is_common(word: Term, fields: int) -> bool:
    """Linear terms all stay. A nonlinear one is differentiated along one axis only. Of a lone field,
    it is any made of squares, or a power with up to two derivatives outside. Of several fields, it
    is a monomial, or a quadratic term with up to two derivatives, at most one of them inside. With |u|²,
    it has at most one derivative."""
    if word.degree <= 1 or word.given:
        return True
    if len(word.axes) > 1 or MODULUS in word.operators:
        return word.order <= 1
    inside = max(node.order for node in word.nodes if isinstance(node, Product | Power))
    if fields == 1:
        return len(word.fields) == 1 or (not inside and word.order <= 2)
    return not word.order or (word.degree == 2 and inside <= 1 and word.order <= 2)


def _is_taxis(word: Term) -> bool:
    """Whether it is (v·∇S) □ for a given field S."""
    names = {f"v*{S}_x*□" for S in word.given} | {f"v.grad({S})*□" for S in word.given}
    return word.name in names


def is_common_kinetic(word: Term, fields: int) -> bool:
    """A local term, alone or times one moment or given field. Or linear transport with one derivative,
    or with two and no average. Or turning at a rate that follows v·∇ of a given field."""
    if _is_taxis(word.operand if isinstance(word, Average) else word):
        return True
    factors = word.factors if isinstance(word, Product) else (word,)
    rates = [factor for factor in factors if factor.fields and HOLE.field not in factor.fields]
    if "*".join(factor.name for factor in factors if factor not in rates) in _LOCAL:
        return word.degree <= 2
    averages = any(isinstance(node, Average) for node in word.nodes)
    return word.modal and all(op.words for op in word.operators) and 0 < word.order <= 2 - averages
