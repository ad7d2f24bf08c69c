"""The config keys that played no part in a run, and what would make each count."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import cache
from typing import Any, NamedTuple

from kinlearn.data.variables import ReadOptions
from kinlearn.equations.defaults import KINETIC_OPERATORS, LINEAR_OPERATORS
from kinlearn.likelihood.settings import METHODS, Settings
from kinlearn.results.run import Run
from kinlearn.selection.candidates import FULL_LAYERS
from kinlearn.settings.checks import field_names
from kinlearn.solvers.transport import Transport

# A config with one level, and keys such as `model.layers`.
Flat = Mapping[str, Any]

_PHYSICS = "eps sigma_s sigma_a source"
_NETWORK = "model.multiscale model.scaling model.eps_intervals optimizer regularizer.sparsity"
_DICTIONARY = "model.layers model.max_degree model.prune"
_SPLINE = "model.varying model.pieces model.degree regularizer.continuity"
_TERMS = f"{_DICTIONARY} {_SPLINE} model.operators model.kernel model.coefficients regularizer.zero_mean define"


class Idle(NamedTuple):
    """Keys or groups of keys, with spaces between them; why they have no effect; and what they take to count."""

    keys: str
    cause: str
    remedy: str

    def covers(self, key: str) -> bool:
        return any(key == own or key.startswith(f"{own}.") for own in self.keys.split())


def flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        found |= flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return found


def _of_baseline(name: str, config: Flat) -> Iterator[Idle]:
    own = f"{_NETWORK} {_TERMS} scheme loss stencil select tolerance time_order"
    yield Idle(own, f"method={name} has a recipe of its own", "method=auto")
    if config.get("oracle"):
        cause = "oracle=true takes that choice from the true equation"
        yield Idle("method.alpha method.folds method.eps", cause, "oracle=false")
    if config.get("method.alpha"):
        yield Idle("method.folds", "method.alpha is given", "method.alpha=null")


def _of_optimizer(run: Run, config: Flat) -> Iterator[Idle]:
    if run.fit.method == "search":
        yield Idle(_NETWORK, "method=search trains no network", "method=dcrnn")
    if config.get("optimizer.name") == "gauss_newton":
        rates = "optimizer.lr optimizer.decay optimizer.batch optimizer.scale_power"
        yield Idle(rates, "Gauss-Newton has no learning rate and no minibatches", "optimizer=adam")
    if config.get("model.multiscale") == 0:
        cause = "model.multiscale=0 has no ε_pred"
        yield Idle("model.eps_intervals optimizer.scale_power", cause, "model.multiscale=2")


def _has_complete_form(run: Run, config: Flat) -> bool:
    forms = [config.get(f"form.{field}") or config.get("form") for field in run.fit.equation.terms]
    return all(form and "..." not in str(form) and "…" not in str(form) for form in forms)


def _of_terms(run: Run, config: Flat) -> Iterator[Idle]:
    data = run.states
    transport = data.grid.kinetic and run.fit.model != "kinetic"
    operators = config.get("model.operators") or (KINETIC_OPERATORS if transport else ["square"])
    if "convolution" not in operators:
        yield Idle("model.kernel", "no operator has a kernel", "convolution in model.operators")
    if run.fit.method == "search" and _has_complete_form(run, config):
        cause = "the form is complete, so other terms only serve to check it"
        yield Idle(f"{_DICTIONARY} exclude", cause, "+ ... at the end of the form")
    if run.fit.unobserved and not any(
        key.startswith("form") and value for key, value in config.items()
    ):
        cause = "with g hidden, only sources and absorption are searched for"
        yield Idle(f"{_DICTIONARY} model.operators", cause, "form.g and form.rho that end in + ...")
    if all(operator in LINEAR_OPERATORS for operator in operators) and not run.fit.given:
        yield Idle("model.max_degree", "all operators are linear", "square in model.operators")
    if config.get("model.layers") in range(FULL_LAYERS + 1):
        yield Idle("model.prune", f"{FULL_LAYERS} layers are always built whole", "model.layers=3")
    if config.get("model.coefficients") == "constant":
        keys = "model.varying regularizer.continuity" if run.fit.functions else _SPLINE
        yield Idle(keys, "the coefficients are constant", "model.coefficients=spline")
    if config.get("model.coefficients") == "mlp":
        yield Idle(
            "regularizer.continuity", "a perceptron has no jumps", "model.coefficients=spline"
        )
    if not data.grid.kinetic or len(run.fit.equation.terms) == 1:
        cause = "no field has a mean of zero over velocity"
        yield Idle("regularizer.zero_mean", cause, "velocities and model=micro_macro")


def _of_fit(run: Run, config: Flat) -> Iterator[Idle]:
    method = run.fit.method
    if method not in METHODS:
        yield from _of_baseline(method, config)
    elif run.fit.arrangement:
        own = f"{_NETWORK} {_TERMS} device".replace(" model.coefficients", "")
        yield Idle(own, "a medium is fitted by its constants, and not by terms", "model=scalar")
    elif run.fit.motion:
        cause = "particles under forces have a list of candidates of their own"
        yield Idle(f"{_NETWORK} {_TERMS} device", cause, "model=micro_macro")
    elif run.fit.hidden:
        cause = "a fit to the density alone compares three fixed equations"
        yield Idle(f"{_NETWORK} {_TERMS} time_order device", cause, "data that has velocities")
    else:
        yield from _of_optimizer(run, config)
        yield from _of_terms(run, config)
    if method not in (*METHODS, "pinn"):
        yield Idle("device", f"method={method} does not use torch", "method=pinn")
    draws = config.get("data.noise") or (
        config.get("simulation.particles") and not config.get("data.path")
    )
    if method not in ("dcrnn", "pinn", "stridge") and not draws:
        yield Idle("seed", f"method={method} draws nothing at random", "data.noise or method=dcrnn")


def _of_simulation(config: Flat) -> Iterator[Idle]:
    def simulation(names: str) -> str:
        return " ".join(f"simulation.{name}" for name in names.split())

    terms = any(value for key, value in config.items() if key.startswith("simulation.terms"))
    if terms and config.get("simulation.particles"):
        own = simulation(
            "initial_g anisotropy fokker_planck whole density velocities weights nv time_order"
        )
        yield Idle(
            f"{_PHYSICS} {own} {simulation('integrator substeps stencil')}",
            "particles under forces are simulated",
            "simulation.terms=null",
        )
        return
    yield Idle(
        simulation("identities position_error exposure"),
        "no particles under forces are simulated",
        "simulation.terms and simulation.particles",
    )
    if any(key.startswith("simulation.medium.") for key in config):
        own = simulation(
            "initial_g anisotropy fokker_planck density velocities weights given time_order v_max"
        )
        stepping = simulation("integrator substeps stencil")
        yield Idle(
            f"eps sigma_s sigma_a {own} {stepping}",
            "a medium is simulated",
            "simulation.medium=null",
        )
        return
    if terms:
        own = simulation("initial_g anisotropy fokker_planck whole density velocities weights")
        yield Idle(
            f"{_PHYSICS} {own}", "the simulated equation is not transport", "simulation.terms=null"
        )
        if not config.get("simulation.v_max"):
            yield Idle(
                "simulation.nv", "the simulated equation has no velocities", "simulation.v_max"
            )
    else:
        yield Idle(
            simulation("given time_order v_max"), "transport is simulated", "simulation.terms"
        )
        if config.get("simulation.velocities"):
            yield Idle("simulation.nv", "the velocities are listed", "simulation.velocities=null")
    stepping = simulation("integrator substeps stencil")
    if config.get("simulation.particles"):
        yield Idle(stepping, "particles fly freely between collisions", "simulation.particles=null")
    if any(key.startswith("simulation.boundary.") for key in config):
        yield Idle(
            stepping, "a bounded problem has a solver of its own", "simulation.boundary=null"
        )
    if config.get("simulation.integrator") == "exact":
        yield Idle(
            "simulation.substeps",
            "the exact integrator takes no steps",
            "simulation.integrator=imex_ars",
        )


def _of_data(config: Flat) -> Iterator[Idle]:
    yield Idle(
        "output",
        "train writes into its run folder, which hydra.run.dir names",
        "simulate or predict",
    )
    if not config.get("data.path"):
        reading = " ".join(f"data.{key}" for key in [*field_names(ReadOptions), "compare"])
        yield Idle(reading, "the data is simulated", "data.path")
    else:
        yield Idle("data.cache", "the data is a file", "data.path=null")
        if not config.get("data.compare"):
            yield Idle(
                f"{_PHYSICS} simulation",
                "the data is a file",
                "data.compare=true, as the true equation",
            )
    yield from _of_simulation(config)


def idle_keys(run: Run) -> dict[str, Idle]:
    """Each key of the run's config that had no effect, whether or not it was set."""
    config = flat(run.config)
    rules = [*_of_fit(run, config), *_of_data(config)]
    found = {key: next((rule for rule in rules if rule.covers(key)), None) for key in config}
    return {key: rule for key, rule in found.items() if rule}


@cache
def _defaults(method: str) -> dict[str, Any]:
    problem = asdict(Transport())
    physics = {key: problem[key] for key in _PHYSICS.split()}
    defaults = flat({**asdict(Settings()), **physics, "simulation": problem})
    if method not in METHODS:
        from kinlearn.baselines.registry import BASELINES

        defaults |= flat(asdict(BASELINES[method]()), "method.")
    return defaults | {"data.compare": False}


def _was_set(key: str, value: Any, method: str) -> bool:
    if key == "model.operators" and value == list(
        KINETIC_OPERATORS
    ):  # as model=micro_macro sets them
        return False
    return value is not None and value != _defaults(method).get(key)


def explained(keys: Mapping[str, Idle]) -> list[str]:
    """A sentence for each cause."""
    sentences = []
    for rule in dict.fromkeys(keys.values()):
        names = [key.removesuffix(".name") for key, own in keys.items() if own == rule]
        has, it = ("have", "They count") if names[1:] else ("has", "It counts")
        sentences.append(
            f"{', '.join(names)} {has} no effect, since {rule.cause}. {it} with {rule.remedy}."
        )
    return sentences


def with_idle_keys_noted(run: Run) -> Run:
    """The run with a note on the keys that differ from their defaults, and had no effect."""
    config, fit = flat(run.config), run.fit
    ignored = {
        key: rule for key, rule in idle_keys(run).items() if _was_set(key, config[key], fit.method)
    }
    return replace(run, fit=replace(fit, notes=(*fit.notes, *explained(ignored))))


def applied_settings(run: Run) -> dict[str, Any]:
    """The run's config without the keys that are null or had no effect."""
    idle = idle_keys(run)

    def kept(group: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        found = {
            key: kept(value, f"{prefix}{key}.") if isinstance(value, Mapping) else value
            for key, value in group.items()
            if f"{prefix}{key}" not in idle
        }
        return {key: value for key, value in found.items() if value not in (None, {})}

    return kept(run.config, "")
