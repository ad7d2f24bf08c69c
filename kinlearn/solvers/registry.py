"""A model problem from its settings."""

from collections.abc import Mapping
from typing import Any

from kinlearn.errors import require
from kinlearn.settings.checks import build, field_names
from kinlearn.solvers.media.simulation import InMedium
from kinlearn.solvers.problem import ModelProblem
from kinlearn.solvers.scalar import Scalar
from kinlearn.solvers.transport import WHOLE, Transport
from kinlearn.solvers.walkers import Walkers


def problem_from(settings: Mapping[str, Any]) -> ModelProblem:
    """A scalar problem if the settings have `terms`, or particles that obey those; a medium if they have one; and the
    paper's transport otherwise."""
    kind: type[ModelProblem] = Transport if settings.get("medium") is None else InMedium
    if settings.get("terms") is not None:
        require(kind is Transport, "Give simulation.terms or simulation.medium, not both.")
        kind = Walkers if settings.get("particles") else Scalar
    require(
        kind is not Transport or settings.get("geometry") not in ("cylinder", "sphere"),
        "Transport is simulated in a slab. A cylinder or a sphere takes simulation.terms or simulation.medium.",
    )
    unused = {
        key for other in (Transport, Scalar, InMedium, Walkers) for key in field_names(other)
    } - set(field_names(kind))
    return build(kind, {key: value for key, value in settings.items() if key not in unused})


def configured_problem(config: Mapping[str, Any]) -> ModelProblem:
    """From a run's config, where the physics is at the top level and the rest in `simulation`."""
    settings = {
        **config["simulation"],
        **{key: config[key] for key in ("eps", "sigma_s", "sigma_a", "source")},
        "define": config.get("define"),
    }
    if not config["data"]["path"]:
        settings["geometry"] = settings.get("geometry") or config.get("geometry")
    if settings.get("particles"):
        settings["seed"] = config["seed"]
    if config["model"]["name"] in WHOLE:
        settings["whole"] = True
    return problem_from(settings)
