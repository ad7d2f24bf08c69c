"""When data is fitted as transport through a medium, and what the settings say of that."""

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.observation.transport import Seen, group_fields
from kinlearn.equations.arrangement import require_ring_or_none
from kinlearn.equations.medium import MOST_GROUPS
from kinlearn.equations.medium_statement import (
    StatedMedium,
    is_field_of_transport,
    sources_from,
    starts_from,
)
from kinlearn.errors import require
from kinlearn.grids.grid import GEOMETRIES, RADIUS
from kinlearn.likelihood.hypothesis import End, Makeup
from kinlearn.likelihood.media.shapes import Outline
from kinlearn.likelihood.media.unknowns import Stated
from kinlearn.likelihood.settings import Settings

_FEWEST_SNAPSHOTS = 3
# The noise takes about two kilobytes for each value.
_MOST_VALUES = 1_000_000


def _forms(data: Dataset, settings: Settings) -> dict[str, str]:
    return settings.forms(["f"] if data.grid.kinetic or "<f>" in str(settings.form) else ["u"])


def is_in_medium(data: Dataset, settings: Settings) -> bool:
    """A tally is, unless another model or equation is asked for. Other data is where it takes what only this solver has."""
    model, forms = settings.model, _forms(data, settings)
    allowed = model.name != "scalar" and all(map(is_field_of_transport, forms))
    transport = allowed and bool(
        data.tally or data.grid.kinetic or settings.ends or model.name != "auto"
    )
    require(
        transport or not (settings.ends or model.coefficients == "layers"),
        "model.coefficients=layers, and walls such as boundary.left=vacuum, are for transport. For a density, use "
        "model=micro_macro. Another equation takes model.coefficients=spline, and walls such as boundary.left.u=0.",
    )
    if not transport:
        return False
    curved = geometries(data, settings) != ["slab"]
    grouped = bool(group_fields(data)[1:]) and model.name == "micro_macro"
    return bool(data.tally or settings.ends or model.coefficients == "layers" or curved or grouped)


def geometries(data: Dataset, settings: Settings) -> list[str]:
    """Those to compare."""
    stated = settings.geometry if settings.geometry in GEOMETRIES else None
    if data.tally:
        require(
            stated in (None, data.tally.geometry),
            f"geometry={stated}, and the tally's mesh is that of a {data.tally.geometry}.",
        )
        return [data.tally.geometry]
    require(
        stated in (None, "slab") or (data.grid.x[0] >= 0 and not data.grid.periodic),
        f"geometry={stated} takes one space axis, the radius, which is 0 or more and is not periodic.",
    )
    if stated or data.grid.names != (RADIUS,):
        return [stated or "slab"]
    return ["sphere"] if data.grid.kinetic else ["sphere", "cylinder"]


def _require_possible(seen: Seen, settings: Settings, geometry: str) -> None:
    v, w = seen.data.grid.v, seen.bins.w
    refused = {
        "DC-RNN": settings.method_name != "search",
        f"scheme={settings.scheme}": settings.scheme not in ("auto", "trajectory"),
        f"loss={settings.loss}": settings.loss_name != "l2",
        f"time_order={settings.time_order}": str(settings.time_order) not in ("auto", "1"),
        f"stencil={settings.stencil}": settings.stencil != "auto",
        f"model.coefficients={settings.model.coefficients}": settings.model.coefficients
        not in ("constant", "layers"),
        "exclude. A form can leave terms out": settings.exclude,
        "formulas at the walls. Those are vacuum, reflecting, open or periodic": settings.walls,
        f"more than {MOST_GROUPS} groups": seen.groups > MOST_GROUPS,
        f"more than {_MOST_VALUES:,} values. Use wider bins, or data.times": seen.values.size
        > _MOST_VALUES,
        "velocities in a cylinder": v is not None and geometry == "cylinder",
        "velocities in a sphere, but for Gauss nodes": v is not None
        and geometry == "sphere"
        and (
            w is None or not np.allclose(v, np.polynomial.legendre.leggauss(len(v))[0], atol=1e-6)
        ),
    }
    for what, asked in refused.items():
        require(
            not asked,
            f"Transport through walls, layers or groups is solved from its start. That takes no {what}.",
        )
    require(
        len(seen.data.t) >= _FEWEST_SNAPSHOTS,
        f"A fit of a medium needs at least {_FEWEST_SNAPSHOTS} times.",
    )
    require(
        (np.nanmax(seen.density(seen.values), axis=(0, 2)) > 0).all(),
        "The density, or that of a group, is nowhere above 0. So it shows no transport.",
    )


def stated(seen: Seen, settings: Settings, geometry: str) -> Stated:
    _require_possible(seen, settings, geometry)
    sources, rest = sources_from(_forms(seen.data, settings), seen.groups)
    require(
        not rest or (seen.groups == 1 and settings.model.coefficients == "constant"),
        "With groups or layers, a form states a source alone, as in form.rho_1=Q*box(x,-1,1)+...",
    )
    return Stated(
        starts_from(settings.starts, seen.groups, geometry),
        sources,
        StatedMedium.of(rest) if rest else None,
    )


def _end(side: str, outline: Outline, settings: Settings) -> End:
    ring = outline.seen.data.grid.periodic and not settings.ends
    return End(settings.ends.get(side) or ("periodic" if ring else "open"))


def first_makeup(outline: Outline, settings: Settings, stated: Stated) -> Makeup:
    """One layer. Where nothing is stated, the start is the first snapshot, or a box if there is none."""
    left, right = (_end(side, outline, settings) for side in ("left", "right"))
    require_ring_or_none(left.kind, right.kind, outline.geometry)
    if stated.emits:
        return Makeup(left=left, right=right)
    if stated.starts and {one.group for one in stated.starts} >= set(range(outline.seen.groups)):
        return Makeup(source="box", left=left, right=right)
    measured = not (outline.seen.bins.t.widths.any() or outline.seen.data.sampling)
    return Makeup(start="measured" if measured else "box", left=left, right=right)
