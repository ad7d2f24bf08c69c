"""Data that lacks some of the equation's fields, or whose start is stated. The equation has to be solved on a grid."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from kinlearn.errors import require
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.output_error.plan import plan_for

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem

DIRECTIONS = ("are even on [-1, 1]", "lie on a circle", "lie on a sphere")


class Indirect(Fields):
    complete = False

    def scheme(self, observed: Sequence[Experiment], loss: str) -> tuple[str, str]:
        hidden = " and ".join(observed[0].data.measured.hidden)
        reason = f"{hidden} has to be solved for" if hidden else "it starts from the stated start"
        return "trajectory", reason

    def check(self, scheme: str, observed: Experiment, loss: str) -> None:
        hidden = " and ".join(observed.data.measured.hidden)
        cause = f"{hidden} is not in the data" if hidden else "initial is stated"
        require(
            scheme == "trajectory",
            f"{cause}, so scheme={scheme} does not apply. Allowed: trajectory.",
        )
        require(
            plan_for(observed) or observed.dictionary.second,
            f"{cause}, so the equation has to be solved, and the grid is too large for that. A few hundred values "
            "have to resolve the start, or with open ends, all fields.",
        )
        super().check(scheme, observed, loss)

    def advice(self, problem: "Problem") -> str:
        if hidden := problem.observed[0].data.measured.hidden:
            return f"The start of {hidden[0]} may be wrong, or the fit may have missed the best parameters."
        return "The stated start may be wrong: try without initial."

    def remarks(self, problem: "Problem") -> Iterator[str]:
        data = problem.observed[0].data
        for name in data.measured.hidden:
            if name in problem.settings.starts:
                start = "It starts as stated."
            elif data.kinetic[name]:
                start = f"The start was taken to be isotropic; initial.{name} states another."
            else:
                start = f"Its start was fitted; initial.{name} states it."
            yield f"{name} is not in the data, so it was solved for as a hidden field. {start}"
        if data.grid.v is not None and not data.measured.data.grid.kinetic:
            where = DIRECTIONS[len(data.grid.axes) - 1]
            yield f"The coefficients are for velocities that {where}. {len(data.grid.v)} of them were used."
