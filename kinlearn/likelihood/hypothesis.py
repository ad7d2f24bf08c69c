"""A hypothesis: the unknowns of a fit that are not numbers. It is plain data, and `Problem.under` gives its likelihood."""

from typing import NamedTuple

# What an assumption costs, in units of a term. A slight one has odds of about 1 to 7, and an unusual one has to show as
# clearly as a term does.
SLIGHT, UNUSUAL = 0.25, 1.0


class Start(NamedTuple):
    """What is known of a hidden f at the first snapshot: that it is `isotropic`, that it has `relaxed` to Fick's law,
    that it was isotropic `earlier`, at t = 0, or that it has several `free` moments."""

    kind: str = "isotropic"
    moments: int = 1


class End(NamedTuple):
    """A wall of a medium. It is where the data ends, unless it is `moved` to a place that is fitted."""

    kind: str = "open"
    moved: bool = False


class Makeup(NamedTuple):
    """What a medium and its set-up are made of. The scattering may have `law` moments beyond the zeroth.

    `start` and `source` name the shapes that stand for those which were not stated. The source may be a `burst` of some
    duration. Around the origin of a radius, a shape may be `hollow`.
    """

    layers: int = 1
    law: int = 1
    start: str = ""
    source: str = ""
    burst: bool = False
    hollow: bool = False
    left: End = End()
    right: End = End()


class Hypothesis(NamedTuple):
    """An empty entry leaves that choice to the settings.

    The first four change the terms or the domain. `model` is one that the user did not ask for, and serves only as advice.
    `walls` closes ends that were presumed periodic. `second` are the fields of second order in time. With `linear`, the
    candidates are those that act on each Fourier mode alone.

    `stepped` says that the data's solver took one step of second order from each snapshot to the next.

    `fine` are the entries whose splines are on fine pieces. The pieces of unknown functions are halved `doublings` times.

    `between` takes a grid's points for sensors. Where the equation is solved between readings, it has a `geometry`, and
    `higher` derivatives than the second or none. Some of its `ends` may be closed or held, and the sensors may have
    `offsets`.

    `medium` is for transport through walls, layers and groups, and `motion` for the forces, the friction and the diffusion
    of particles.

    The rest is for transport whose velocities are hidden. It is solved in this many `moments` of the velocity: one is
    diffusion, and two are the telegraph equation. `coarse` says that the data's own solver had no more. `flat` has
    the directions of a plane on a sphere, and not on a circle. A start may be given up to `freest`
    free moments. `collisions` fixes the collision rate. With `forward`, scattering has a mean cosine.
    """

    model: str = ""
    walls: bool = False
    pruned: bool = True
    second: frozenset[str] = frozenset()
    scheme: str = ""
    stencil: str = ""
    fine: tuple[int, ...] = ()
    moments: int = 0
    coarse: bool = False
    flat: bool = False
    start: Start = Start()
    freest: int = 12
    collisions: float | None = None
    forward: bool = False
    between: bool = False
    geometry: str = ""
    higher: bool = False
    ends: tuple[tuple[str, str], ...] = ()
    offsets: bool = False
    medium: Makeup | None = None
    motion: bool = False
    doublings: int = 0
    linear: bool = False
    stepped: bool = False

    @property
    def wide(self) -> "Hypothesis":
        """Only its choices of the terms and the domain."""
        own = Hypothesis(self.model, self.walls, self.pruned, self.second)
        own = own._replace(between=self.between, geometry=self.geometry, higher=self.higher)
        return own._replace(doublings=self.doublings, linear=self.linear)

    @property
    def observations(self) -> tuple["Hypothesis", str]:
        """Two hypotheses with the same have the same residual, so that their scores compare."""
        return self.wide._replace(geometry="", higher=False, doublings=0), self.scheme

    @property
    def physics(self) -> str:
        return {0: "", 1: "diffusion", 2: "telegraph"}.get(self.moments, "transport")

    @property
    def cost(self) -> float:
        """Minus the logarithm of its prior probability, in units of a term."""
        slight = [
            self.stencil != "auto",
            self.stepped,
            self.start.kind != "isotropic",
            -len(self.ends),
        ]
        slight += (
            [end.kind != "open" for end in (self.medium.left, self.medium.right)]
            if self.medium
            else []
        )
        hidden_upwind = self.moments > 0 and "upwind" in self.stencil
        unusual = [self.moments == 2, self.coarse, self.flat, hidden_upwind, self.offsets]
        return SLIGHT * sum(slight) + UNUSUAL * (
            sum(unusual) + (bool(self.fine) + self.doublings) / 2
        )

    def beside(self, other: "Hypothesis") -> str:
        """In words, what sets it apart from the other."""
        if self.second != other.second:
            return "time_order=2"
        mine, others = (
            (self.medium, other.medium) if self.medium and other.medium else (self, other)
        )
        pairs = zip(mine._fields, mine, others, strict=True)
        shown = (
            f"{name}={ours.kind if isinstance(ours, Start | End) else ours}"
            for name, ours, theirs in pairs
            if ours and ours != theirs and name != "freest"
        )
        return ", ".join(shown) or "another start for the coefficients"
