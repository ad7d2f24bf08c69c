"""Derived fields, from their definitions in `define`."""

import re
from collections.abc import Mapping
from dataclasses import replace

from kinlearn.equations.arithmetic import Parameter
from kinlearn.equations.parser import Vocabulary, parse_form, pointing
from kinlearn.equations.terms import Derived
from kinlearn.errors import require

MAX_DERIVED = 10


def with_derived(
    names: Vocabulary, texts: Mapping[str, str], in_parts: bool, kinetic: bool
) -> Vocabulary:
    """The vocabulary with these fields. A definition may use those before it."""
    require(len(texts) <= MAX_DERIVED, f"define has over {MAX_DERIVED} fields.")
    velocities = ["v", "vx", "vy", "vz"] * kinetic
    for label, text in texts.items():
        key = f"define.{label}"
        require(
            re.fullmatch(r"[^\W\d_]\w{0,29}", label) and not re.search("_[xyzrtv]+$", label),
            f"{key}: a derived field needs a name such as psi, which does not end as a derivative does.",
        )
        require(
            label not in (*names.all_fields, "t", *names.axes, *velocities),
            f"{key}: the data has {label} already. Give the derived field another name.",
        )
        tree, more = parse_form(key, text, replace(names, functions=None), in_parts, kinetic)
        for node in tree.nodes:
            if isinstance(node, Parameter):
                problem = f"{node.label} is none of the fields {', '.join(names.all_fields)}"
                raise pointing(
                    key, text, node.position, f"{problem}, and a definition has no parameters,"
                )
        require(tree.fields and not more, f"{key} has to be a whole formula in the fields.")
        require(
            not tree.rates, f"{key} is computed from one snapshot, so it takes no derivative in t."
        )
        require(
            kinetic or not tree.needs_velocities, f"{key} needs velocities, and the data has none."
        )
        names = replace(names, derived={**names.derived, label: Derived(label, tree, text)})
    return names
