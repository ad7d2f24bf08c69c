"""A model problem from its settings."""

from collections.abc import Mapping
from typing import Any

from kinlearn.options import build, field_names
from kinlearn.simulation.problem import ModelProblem
from kinlearn.simulation.scalar import Scalar
from kinlearn.simulation.transport import Transport


def problem_from(settings: Mapping[str, Any]) -> ModelProblem:
    """A scalar problem if the settings have `terms`, and the transport problem otherwise."""
    if settings.get("terms") is None:
        return build(Transport, {key: value for key, value in settings.items() if key != "terms"})
    unused = set(field_names(Transport)) - set(field_names(Scalar))
    return build(Scalar, {key: value for key, value in settings.items() if key not in unused})


def configured_problem(config: Mapping[str, Any]) -> ModelProblem:
    """From a run's config, where the physics is at the top level and the rest in `simulation`."""
    settings = {
        **config["simulation"],
        **{key: config[key] for key in ("eps", "sigma_s", "sigma_a", "source")},
    }
    if config["model"]["name"] == "scalar":
        settings["whole"] = True
    return problem_from(settings)
