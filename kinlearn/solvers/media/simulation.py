"""Transport through a medium as a model problem: exact values at points, or a tally by Monte Carlo."""

from dataclasses import field, replace
from typing import Annotated

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.observation.bins import Bins
from kinlearn.data.tally import Tally, field_names
from kinlearn.equations.arrangement import Arrangement, Wall, named_walls, require_ring_or_none
from kinlearn.equations.equation import Equation
from kinlearn.equations.medium import Medium
from kinlearn.equations.medium_equation import equation_of
from kinlearn.equations.medium_statement import require_numbers, sources_from, starts_from
from kinlearn.errors import require
from kinlearn.grids.elements import Spans
from kinlearn.grids.grid import RADIUS, Array, Axis, Grid, gauss_velocities
from kinlearn.settings import formula
from kinlearn.settings.checks import Flag, Formula, Number, Whole, checked, within
from kinlearn.solvers.media.histories import histories
from kinlearn.solvers.media.solution import accurate
from kinlearn.solvers.problem import ModelProblem

# Histories are followed this many at a time. All may take this many events, and each this many.
_BATCH, _MOST_EVENTS, _MOST_IN_A_ROW = 25_000, 3e9, 1e5


@checked
class InMedium(ModelProblem):
    """`medium` has its constants by name. `initial` is the density of the fastest group, or of each by name, and `source`
    likewise. The domain runs from 0 to `length`, and its ends are open unless `boundary` names walls.

    With `particles`, the data is the flux that this many histories score in `nx` by `nt` bins. With `whole`, it is f,
    in `nv` bins of the cosine or on as many Gauss nodes.
    """

    medium: dict[str, Number | None] = field(default_factory=dict)
    initial: Formula | dict[str, Formula] = "auto"
    source: Formula | dict[str, Formula] = 0.0
    whole: Flag = False
    particles: Annotated[Whole | None, within(100)] = None
    seed: Annotated[Whole, within(0)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            len(self._counts) == 1,
            "simulation.medium has one axis. Leave out simulation.ny and simulation.nz.",
        )
        require(not self.jitter, "simulation.medium takes no simulation.jitter.")
        require(
            not (self.whole and self.is_curved and (self.particles or self.geometry == "cylinder")),
            f"In a {self.geometry}, simulation.whole has no cosines to give.",
        )
        require(
            (self.constants.scattering[:, 0] >= 0).all(),
            "simulation.medium has a negative scattering.",
        )
        require_numbers([*self.setup.starts, *self.setup.sources])

    @property
    def constants(self) -> Medium:
        return Medium.named(
            {name: value for name, value in self.medium.items() if value is not None}
        )

    @property
    def setup(self) -> Arrangement:
        (length,), groups = self._lengths, self.constants.groups
        geometry = str(self.geometry) if self.is_curved else "slab"
        walls = named_walls(self.boundary or {}, "simulation.boundary")
        require(
            walls.keys() == (self.boundary or {}).keys(),
            "With simulation.medium, a wall is vacuum, reflecting, open or periodic, as in simulation.boundary.left=vacuum.",
        )
        left, right = Wall(walls.get("left", "open"), 0.0), Wall(walls.get("right", "open"), length)
        require_ring_or_none(left.kind, right.kind, geometry)
        pulse = (
            f"box(x,0,{length / 8!r})"
            if self.is_curved
            else f"box(x,{7 * length / 16!r},{9 * length / 16!r})"
        )
        initial = self.initial if self.initial != "auto" else 0.0 if self.source else pulse
        starts = starts_from(
            initial if isinstance(initial, dict) else {"f": initial}, groups, geometry
        )
        emitted = self.source if isinstance(self.source, dict) else {"rho": self.source}
        sources, rest = sources_from(
            {name: str(text) for name, text in emitted.items() if text}, groups
        )
        require(not rest, "source is a formula in x and t, with no field.")
        return Arrangement(geometry, left, right, 0.0, starts, sources)

    @property
    def rows(self) -> int:
        return self.constants.groups * (self.nv if self.whole else 1)

    @property
    def _bins(self) -> Bins:
        """Points lie at the centres of cells."""
        edges, t = np.linspace(0, self._lengths[0], self.nx + 1), self.times[self.skip :]
        x = Spans(edges[:-1], edges[1:])
        if not self.particles:
            v, w = gauss_velocities(self.nv)
            found = Bins(Spans(t, t), Spans(x.centres, x.centres))
            return found._replace(v=Spans(v, v), w=w) if self.whole else found
        cosines = np.linspace(-1, 1, self.nv + 1)
        v_bins = Spans(cosines[:-1], cosines[1:]) if self.whole else None
        return Bins(Spans(t, t + formula.number("simulation.dt", self.dt)), x, v_bins, flux=True)

    @property
    def grid(self) -> Grid:
        bins = self._bins
        axis = Axis(
            RADIUS if self.is_curved else "x", bins.x.centres, self.setup.left.kind == "periodic"
        )
        return (
            Grid((axis,)) if bins.v is None else Grid((axis,), {"v": bins.v.centres}, bins.shares)
        )

    def equation(self, x: Array | None = None) -> Equation:
        return equation_of(self.constants, self.setup, self.grid.x if x is None else x)

    def _tallied(self, count: int) -> tuple[Array, Array]:
        """The mean score and its variance."""
        medium, bins = self.constants, self._bins
        require(
            (medium.absorption >= 0).all(), "simulation.particles takes no negative absorption."
        )
        removal = medium.total - np.einsum("kgg->kg", medium.scattering[:, 0])
        flight = 1 / (removal + 1 / (medium.speeds * bins.t.upper[-1]))
        events = self.nt + (flight * (medium.total + 1 / bins.x.widths[0])).max(axis=0).sum()
        require(
            events <= min(_MOST_EVENTS / count, _MOST_IN_A_ROW),
            f"Each history would take {events:.2g} steps. Use fewer particles, or a smaller simulation.dt.",
        )
        sums = squares = np.zeros(())
        for index, first in enumerate(range(0, count, _BATCH)):
            scores = histories(
                medium, self.setup, bins, min(_BATCH, count - first), (self.seed, index, 1)
            )
            sums, squares = sums + scores.sum(axis=0), squares + scores.power(2).sum(axis=0)
        require(
            sums.any(),
            "No particle reached a bin. The start or the source has to be above 0 somewhere.",
        )
        return sums / count, np.maximum(squares / count - (sums / count) ** 2, 0) / (count - 1)

    def simulate(self) -> Dataset:
        bins, grid, groups = self._bins, self.grid, self.constants.groups

        def named(values: Array) -> dict[str, Array]:
            own = values.reshape(bins.shape(groups)).swapaxes(0, 1)
            return dict(
                zip(
                    field_names(groups, self.whole),
                    own if self.whole else own[:, :, 0],
                    strict=True,
                )
            )

        if not self.particles:
            values = accurate(self.constants, self.setup, bins)
            return Dataset(
                grid,
                bins.t.centres,
                named(values),
                domain=(0.0, self._lengths[0]) * (not grid.periodic),
            )
        means, variances = self._tallied(self.particles)
        tally = Tally(named(variances), self.setup.geometry, histories=self.particles)
        found = Dataset(
            grid,
            bins.t.centres,
            named(means),
            bins={"t": bins.t.widths, grid.names[0]: bins.x.widths},
        )
        return replace(found, tally=tally)
