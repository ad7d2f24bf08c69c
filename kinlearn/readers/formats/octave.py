"""Octave's text format, which is its default: for each variable, lines of `# key: value`, and then its numbers."""

import re
from collections.abc import Iterator
from functools import partial
from math import floor, prod
from typing import NamedTuple

import numpy as np

from kinlearn.data.variables import Contents, Stored, Variable
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array
from kinlearn.readers.formats.matlab import MOST_DEPTH, Named, as_contents, cell, element

START = re.compile(r"^[#%] name: *(\S*) *\n(?=[#%] type:)", re.MULTILINE)
_KEY = re.compile(r"^[#%] *(\w+): *(.*?) *$", re.MULTILINE)
_ARRAY = re.compile(r"(?:float )?(complex )?(?:u?int\d+ )?(matrix|scalar)")


class _Block(NamedTuple):
    name: str
    keys: dict[str, str]
    body: str

    def count(self, key: str) -> int:
        text = self.keys.get(key, "")
        require(
            re.fullmatch("[0-9]{1,12}", text),
            f"{self.name} has no valid line `# {key}:`. The file may be damaged.",
        )
        return int(text)

    def shaped(self) -> tuple[tuple[int, ...], str, bool]:
        """The shape, the text of the values, and whether they go down the columns."""
        if "ndims" not in self.keys:
            return (self.count("rows"), self.count("columns")), self.body, False
        first, _, rest = self.body.strip().partition("\n")
        valid = re.fullmatch(r"(?: *[0-9]{1,12}\b){1,32} *", first) and len(
            first.split()
        ) == self.count("ndims")
        require(valid, f"{self.name} has no valid shape. The file may be damaged.")
        return tuple(map(int, first.split())), rest, True


def _numbers(name: str, text: str, shape: tuple[int, ...], by_columns: bool, paired: bool) -> Array:
    words = (
        (re.sub(r"\(([^\s,()]+),([^\s,()]+)\)", r"\1 \2", text) if paired else text)
        .replace("NA", "nan")
        .split()
    )
    wanted = prod(shape) * (1 + paired)
    require(
        len(words) == wanted,
        f"{name} has {len(words):,} numbers, and its shape {shape} needs {wanted:,}. Is the file cut off?",
    )
    rows = {len(line.split()) for line in text.splitlines() if line.strip()}
    require(
        by_columns or len(rows) <= 1,
        f"The rows of {name} are not equally long. The file may be damaged.",
    )
    try:
        require("_" not in text, f"{name} holds text that is no number.")
        values = np.array(words, dtype=float)
    except ValueError as error:
        raise InputError(f"{name} holds text that is no number ({str(error)[:80]}).") from None
    return (values.view(complex) if paired else values).reshape(
        shape, order="F" if by_columns else "C"
    )


def _range(block: _Block) -> Variable:
    try:
        start, end, step = _numbers(block.name, block.body, (3,), True, False).tolist()
        rounding = 4 * np.spacing(max(abs(start), abs(end))) / abs(step)
        count = max(floor((end - start) / step + min(rounding, 0.1)) + 1, 0)
    except (InputError, ArithmeticError, ValueError):
        return Variable(InputError(f"{block.name} is no valid range. The file may be damaged."))
    return Variable(Stored((1, count), float, lambda: start + step * np.arange(count)[None]))


def _children(blocks: Iterator[_Block], count: int, parent: str) -> Iterator[_Block]:
    for _ in range(count):
        child = next(blocks, None)
        if child is None:
            raise InputError(f"The file ends inside {parent}. Is it cut off?")
        yield child


def _variables(name: str, block: _Block, blocks: Iterator[_Block], depth: int = 0) -> Named:
    require(depth <= MOST_DEPTH, f"{name[:60]} is nested more than {MOST_DEPTH} deep.")
    kind, block = block.keys.get("type", "").removeprefix("global "), block._replace(name=name)
    if match := _ARRAY.fullmatch(kind):
        shape, text, by_columns = block.shaped() if match[2] == "matrix" else ((), block.body, True)
        read = partial(_numbers, name, text, shape, by_columns, bool(match[1]))
        yield name, Variable(Stored(shape, complex if match[1] else float, read))
    elif kind in ("range", "double_range"):
        yield name, _range(block)
    elif kind == "cell":
        yield from cell(name, count := prod(block.shaped()[0]))
        for index, child in enumerate(_children(blocks, count, name)):
            yield from _variables(f"{name}{{{index + 1}}}", child, blocks, depth + 1)
    elif kind == "scalar struct":
        for child in _children(blocks, block.count("length"), name):
            yield from _variables(f"{name}.{child.name}", child, blocks, depth + 1)
    elif kind == "struct":  # each field is a cell, with an entry for each element
        for field in _children(blocks, block.count("length"), name):
            for index, child in enumerate(
                _children(blocks, count := prod(field.shaped()[0]), name)
            ):
                yield from _variables(
                    f"{element(name, index, count)}.{field.name}", child, blocks, depth + 1
                )
    else:
        captured = (
            block.count("length")
            if kind in ("function handle", "class") and "length" in block.keys
            else 0
        )
        for child in _children(blocks, captured, name):
            list(_variables(child.name, child, blocks, depth + 1))
        yield name, Variable("text" if "string" in kind else f"of Octave's type {kind[:40]!r}")


def read_octave(text: str) -> Contents:
    require(text.endswith("\n"), "The last line is not ended. Is the file cut off?")
    pieces = START.split(text)[1:]
    blocks = (
        _Block(name, dict(_KEY.findall(rest)), re.sub(r"(?m)^[#%].*\n", "", rest))
        for name, rest in zip(pieces[::2], pieces[1::2], strict=True)
    )
    return as_contents(
        dict(pair for block in blocks for pair in _variables(block.name, block, blocks))
    )
