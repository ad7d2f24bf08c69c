"""The number of layers."""

from bisect import bisect

from kinlearn.equations.medium import LAW, MOST_LAYERS, Constant
from kinlearn.likelihood.hypothesis import End
from kinlearn.likelihood.media.unknowns import Unknown, Values
from kinlearn.selection.choices.media.rivals import (
    changed,
    is_new,
    makeup_of,
    misfits,
    offer,
    problem_of,
    rival,
    values_of,
)
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.ranking import Ranking

# An interface is tried at this many places.
_PLACES = 7


def _apart(values: Values) -> tuple[list[dict[Constant, float]], list[float], Values]:
    """The constants of each layer, the interfaces, and all other values."""
    layers: dict[tuple[int, ...], dict[Constant, float]] = {}
    interfaces, others = [], {}
    for unknown, value in values.items():
        if unknown.role != "medium" or unknown.name.startswith("speed"):
            others[unknown] = value
        elif (constant := Constant.named(unknown.name)).kind == "interface":
            interfaces.append(value)
        else:
            layers.setdefault(constant.layers, {})[constant] = value
    return list(layers.values()), interfaces, others


def _together(
    layers: list[dict[Constant, float]], interfaces: list[float], others: Values
) -> Values:
    found = {
        Constant("interface", (), (index, index + 1)): place
        for index, place in enumerate(interfaces)
    }
    for index, layer in enumerate(layers):
        found |= {
            one._replace(layers=(index,) * bool(interfaces)): value for one, value in layer.items()
        }
    return others | {Unknown("medium", one.name): value for one, value in found.items()}


def _isotropic(layer: dict[Constant, float]) -> dict[Constant, float]:
    """One that diffuses alike. Forward scattering may have stood in for an interface."""
    found = {one: value * (one.kind not in LAW) for one, value in layer.items()}
    for one in (one for one in layer if one.kind == LAW[0]):
        found[one._replace(kind="scattering")] *= 1 - layer[one]
    return found


def one_more(ranking: Ranking, base: Estimate, **changes: End) -> None:
    problem, count = problem_of(base), makeup_of(base).layers
    if count == MOST_LAYERS or problem.stated.medium:
        return
    if not is_new(ranking, other := changed(base, layers=count + 1, **changes)):
        return
    layers, interfaces, others = _apart(values_of(base))
    if misfits(base):
        layers = list(map(_isotropic, layers))
    rivals = []
    for place in problem.outline.spread_out(_PLACES):
        split = bisect(interfaces, place)
        rivals.append(
            rival(
                other,
                _together(
                    layers[: split + 1] + layers[split:], sorted([*interfaces, place]), others
                ),
            )
        )
    offer(ranking, rivals)


def one_more_with_other_walls(ranking: Ranking, base: Estimate) -> None:
    """A wall may have been taken in the place of a layer."""
    unstated = [side for side in ("left", "right") if side not in problem_of(base).settings.ends]
    sides = [
        side for side in unstated if problem_of(base).outline.reach(-1 if side == "left" else 1)
    ]
    for kind in ("vacuum", "open") if makeup_of(base).left.kind != "periodic" else ():
        if ranking.best is base and misfits(base):
            one_more(ranking, base, **dict.fromkeys(sides, End(kind)))


def one_fewer(ranking: Ranking, base: Estimate) -> None:
    """A layer may have stood in for what was found later. Each gives its place to a neighbour."""
    if makeup_of(base).layers == 1:
        return
    layers, interfaces, others = _apart(values_of(base))
    rivals = []
    for gone in range(len(layers)):
        joint = max(gone - 1, 0)
        values = _together(
            layers[:gone] + layers[gone + 1 :], interfaces[:joint] + interfaces[joint + 1 :], others
        )
        rivals.append(rival(changed(base, layers=len(layers) - 1), values))
    offer(ranking, rivals)
