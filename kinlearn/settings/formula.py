"""Users' formulas, such as `4+100*x**2` or `1/256`, evaluated without running them as code."""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinlearn.errors import InputError, require

MAX_CHARACTERS = 500
MAX_NODES = 300

FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sign")
}
_BOX, _NAME = "box", re.compile(r"(?<![\w.])[^\W\d]\w*")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}


def evaluate(key: str, formula: object, /, **variables: NDArray[Any]) -> NDArray[Any]:
    """The value of the setting `key`: a 0-d array unless the formula uses one of `variables`."""
    result = evaluate_complex(key, formula, **variables)
    require(not np.iscomplexobj(result), f"{key}={formula} must be real.")
    return result


def require_valid(key: str, formula: object, names: Collection[str]) -> None:
    """For a real formula in these names, whatever their values."""
    evaluate(key, formula, **dict.fromkeys(names, np.zeros(0)))


def evaluate_complex(key: str, formula: object, /, **variables: NDArray[Any]) -> NDArray[Any]:
    """The same, and complex if the formula has an imaginary number, such as `0.5j`."""
    text = str(formula).strip()
    require(len(text) <= MAX_CHARACTERS, f"{key} is longer than {MAX_CHARACTERS} characters.")
    names = {**_CONSTANTS, **variables}
    refusal = (
        f"{key}={text} is not a valid formula. Allowed: numbers, + - * / ** < >, brackets, "
        f"the names {', '.join(names)} and the functions {', '.join(FUNCTIONS)} and box(x,a,b)."
    )
    try:
        tree = ast.parse(text, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(refusal) from None
    require(sum(1 for _ in ast.walk(tree)) <= MAX_NODES, f"{key} has over {MAX_NODES} parts.")

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as constant) if not isinstance(constant, bool):
                # Floats overflow at once, where Python's integers would grow without bound.
                return np.float64(str(constant))
            case ast.Constant(value=complex() as imaginary):
                return np.complex128(imaginary)
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](value(left), value(right))
            case ast.Compare(left, [op], [right]) if type(op) in _ARITHMETIC:
                return 1.0 * _ARITHMETIC[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](value(operand))
            case ast.Call(func=ast.Name(id=name), args=[only], keywords=[]) if name in FUNCTIONS:
                return FUNCTIONS[name](value(only))
            case ast.Call(func=ast.Name(id=name), args=[x, a, b], keywords=[]) if name == _BOX:
                return (np.sign(value(x) - value(a)) - np.sign(value(x) - value(b))) / 2
        raise InputError(refusal)

    with np.errstate(all="ignore"):
        result = np.asarray(value(tree.body) * np.float64(1))
    require(np.isfinite(result).all(), f"{key}={text} is not finite everywhere.")
    return result


def names_in(formula: object) -> list[str]:
    """Those that are not a constant's or a function's, in the order in which they appear."""
    names = dict.fromkeys(_NAME.findall(str(formula)))
    return [name for name in names if name not in (*_CONSTANTS, *FUNCTIONS, _BOX)]


def has_other_names(formula: object, variables: Collection[str]) -> bool:
    return bool(set(names_in(formula)) - set(variables))


def box_edges(formula: str, variables: Collection[str], values: Mapping[str, float]) -> list[float]:
    """The ends of each `box` of one of these variables, in a valid formula with these values of its parameters."""
    ends = (
        ast.unparse(end)
        for node in ast.walk(ast.parse(formula.strip(), mode="eval"))
        if isinstance(node, ast.Call) and node.args[1:] and ast.unparse(node.args[0]) in variables
        for end in node.args[1:]
    )
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return [
        float(evaluate(_BOX, end, **arrays)) for end in ends if not has_other_names(end, values)
    ]


def substituted(formula: str, values: Mapping[str, Any]) -> str:
    """With these numbers in the place of their names, and with the ^ of a form as **."""
    formula = formula.replace("^", "**")

    def written(name: re.Match[str]) -> str:
        if name[0] not in values:
            return name[0]
        text = repr(values[name[0]])
        alone = formula[: name.start()].endswith(",") and formula[name.end() :].startswith(
            (",", ")")
        )
        return text if alone or text.replace(".", "").isdigit() else f"({text})"

    return _NAME.sub(written, formula)


def number(key: str, formula: object) -> float:
    """A setting that is one number, written in any form: `0.0039`, `1/256`, `2**-8`."""
    return float(evaluate(key, formula))


def fraction(value: float) -> str:
    """`1/256` where the value is the inverse of a whole number, and a decimal otherwise."""
    inverse = round(1 / value) if 1e-12 < value < 1 else 0
    return f"1/{inverse}" if inverse > 1 and abs(inverse * value - 1) < 1e-9 else f"{value:.6g}"
