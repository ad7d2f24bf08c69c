"""The Python interface: `load`, `simulate`, `fit`, and the Result of a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kinlearn.data.dataset import Dataset
from kinlearn.data.fingerprint import fingerprint
from kinlearn.data.variables import ReadOptions
from kinlearn.diagnostics.outcome import FitWarning
from kinlearn.equations.conditions import Boundary
from kinlearn.equations.equation import Coefficient
from kinlearn.errors import require
from kinlearn.fitting import fit as fitting
from kinlearn.fitting.medium import with_velocities
from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import History
from kinlearn.likelihood.settings import ModelOptions, Settings
from kinlearn.readers import files
from kinlearn.readers.formats.memory import contents_of
from kinlearn.results import density, folders, prediction, terminal
from kinlearn.results.comparison import Prediction
from kinlearn.results.future import steady
from kinlearn.results.idle_keys import with_idle_keys_noted
from kinlearn.results.progress import progress_bar
from kinlearn.results.run import Run, ends_of
from kinlearn.settings.checks import build, field_names
from kinlearn.settings.limits import max_values
from kinlearn.solvers.registry import problem_from

if TYPE_CHECKING:
    import pandas as pd


def load(source: str | PathLike[str] | Mapping[Any, Any] | Array, **reading: Any) -> Any:
    """A Dataset from a file, a pattern such as `u_*.csv`, an xarray Dataset or DataArray, a mapping of names
    to arrays, or a bare array. Several trajectories give a list of Datasets, which `fit` takes too.

    `reading` takes the keys of docs/data.md, such as `names`, `fields`, `dx`, `dt` and `times`.
    """
    options = build(ReadOptions, reading)
    with progress_bar() as progress:
        if isinstance(source, str | PathLike):
            found = files.read_datasets(
                [Path(source).expanduser()], options, progress=progress
            ).datasets
        else:
            contents = contents_of(source)
            unread = any(one.in_pieces for one in contents.variables.values())
            limit = max_values(options.max_values) if unread or hasattr(source, "attrs") else None
            found = files.from_contents(contents, options, limit, progress)
    return found if found[1:] else found[0]


def simulate(*, noise: float = 0.0, seed: int = 0, **problem: Any) -> Dataset:
    """Data of the transport problem or, with `terms`, of scalar equations. It takes `eps`,
    `sigma_s`, `sigma_a`, `source`, and the keys of `simulation` in docs/config.md."""
    problem |= {"seed": seed} if problem.get("particles") else {}
    return problem_from(problem).simulate().with_noise(noise, seed)


def fit(data: Dataset | Sequence[Dataset], **settings: Any) -> "Result":
    """Learn one equation from one experiment or several.

    `settings` are the fit's keys in docs/config.md, with groups as mappings. The keys of `model`
    may also stand alone, as in `layers=3`.
    """
    experiments = (
        [data] if isinstance(data, Dataset) else list(data) if isinstance(data, Sequence) else []
    )
    require(
        experiments and all(isinstance(one, Dataset) for one in experiments),
        "fit takes a Dataset or a list of them. kinlearn.load makes one from a file or from arrays.",
    )
    stated = settings.pop("model", {})
    model = dict(stated) if isinstance(stated, Mapping) else {"name": stated}
    model |= {key: settings.pop(key) for key in field_names(ModelOptions) if key in settings}
    checked, start = build(Settings, {**settings, "model": model}), perf_counter()
    with progress_bar() as progress:
        learned = fitting.fit(experiments, checked, History(progress))
    config = {
        **checked.as_config(),
        "data": {"path": "???"},
    }  # to repeat it, a file has to be named
    run = Run(learned, None, config, perf_counter() - start, ends_of(experiments, learned))
    return Result(with_idle_keys_noted(run), experiments)


class Result:
    """A learned equation. It comes from `fit` or from `Result.load`."""

    def __init__(self, run: Run, data: Sequence[Dataset] = ()) -> None:
        self._run, self._data = run, data

    @property
    def equations(self) -> dict[str, dict[str, Coefficient]]:
        """The coefficients, by field and term name. One that varies is an array over the points."""
        return self._run.fit.equation.named

    @property
    def std_errors(self) -> dict[str, dict[str, Coefficient]] | None:
        errors = self._run.fit.std_errors
        return errors.named if errors else None

    @property
    def physics(self) -> dict[str, Coefficient | None]:
        """`eps`, `sigma_s`, `sigma_a` and `source`, for a transport equation, and `knudsen` for BGK.

        From a density, also `diffusivity`, and `eps_limit` where ε does not show."""
        return dict(self._run.fit.physics)

    @property
    def physics_std_errors(self) -> dict[str, Coefficient | None]:
        return dict(self._run.fit.physics_errors)

    @property
    def parameters(self) -> dict[str, dict[str, Coefficient | None]]:
        """The `value` and the `std_error` of each parameter of the form, or None where the data does not tell."""
        return {name: estimate._asdict() for name, estimate in self._run.fit.parameters.items()}

    @property
    def functions(self) -> dict[str, dict[str, Array | None]]:
        """For each unknown function of the form, even points of each argument by its name, and the `value` and the
        `std_error` there. Those have an axis for each argument."""
        return {
            label: {**table.points, "value": table.value, "std_error": table.std_error}
            for label, table in self._run.fit.functions.items()
        }

    @property
    def medium(self) -> dict[str, dict[str, Coefficient | None]]:
        """Where the equation is transport, the `value` and the `std_error` of `speed`, `scattering`, `absorption` and
        `mean_cosine`, in the data's units. docs/tallies.md has the names for groups and layers."""
        return {name: estimate._asdict() for name, estimate in self._run.fit.medium.items()}

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """That of the form's parameters, with their names as rows and columns. A complex one, `a`, also
        has `a_imag`. It is None for a result that was stored without it."""
        import pandas as pd

        found = self._run.fit.covariance
        return found and pd.DataFrame(found.matrix.copy(), list(found.names), list(found.names))

    @property
    def macroscopic(self) -> dict[str, dict[str, Coefficient]] | None:
        """The equation of the density that a kinetic equation tends to, like `equations`, if it has one."""
        limit = self._run.fit.macroscopic
        return limit.equation.named if limit else None

    @property
    def macroscopic_std_errors(self) -> dict[str, dict[str, Coefficient]] | None:
        limit = self._run.fit.macroscopic
        return limit.std_errors.named if limit and limit.std_errors else None

    @property
    def solver_terms(self) -> dict[str, dict[str, Coefficient]]:
        """The terms that were fitted too, and put down to the solver that made the data, like `equations`."""
        solver = self._run.fit.solver
        return {field: side for field, side in solver.terms.named.items() if side} if solver else {}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was noticed and dealt with, such as a key that had no effect."""
        return self._run.fit.notes

    @property
    def time_order(self) -> dict[str, int]:
        """For each field, how many time derivatives the left side of its equation has."""
        return self._run.fit.equation.time_order

    @property
    def geometry(self) -> str:
        """`slab`, `cylinder` or `sphere`: what `lap` means in the equations."""
        return self._run.fit.equation.geometry

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        """Each has a `code` and a `message`."""
        return self._run.fit.warnings

    @property
    def noise(self) -> dict[str, dict[str, Any]]:
        """For each field, the noise's `level` as a fraction of the field's standard deviation, and its
        `description`."""
        return {name: asdict(summary) for name, summary in self._run.fit.noise.items()}

    @property
    def alternatives(self) -> list[dict[str, dict[str, Coefficient]]]:
        """The equations that fit the data as well, each like `equations`."""
        return [equation.named for equation in self._run.fit.alternatives]

    def predict(
        self,
        initial: Dataset | Mapping[str, Any],
        t: ArrayLike | None = None,
        boundary: Boundary | None = None,
        given: Mapping[str, Any] | None = None,
        macroscopic: bool = False,
    ) -> Prediction:
        """Integrate from a Dataset's first snapshot and compare with its others, or from a mapping
        of fields to arrays or formulas on the fitted grid. `t` defaults to the Dataset's times.

        `given` has a formula, a file or an array for each given field that the Dataset does not cover.
        With `macroscopic`, the limit is integrated, and the prediction is of the density `rho`.
        """
        run, times = self._run, None if t is None else np.asarray(t)
        if not isinstance(initial, Dataset):
            require(t is not None, "Give the times, t, to predict at.")
            if run.fit.arrangement and not macroscopic:
                require(not given, "A medium has no given fields.")
                return prediction.in_medium(run.fit, None, run.states, initial, times, boundary)
            initial = (
                density.start(run, initial)
                if macroscopic
                else prediction.state(run.fit, run.states, initial)
            )
        given = {**steady(run.fit, run.ends[0], initial), **(given or {})}
        if macroscopic:
            return density.predict(run, initial, times, boundary, given)
        return prediction.predict(run.fit, initial, times, boundary, given=given)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """Write a run folder, as `kinlearn train` does."""
        from kinlearn.results.page import run_page

        run = replace(self._run, fingerprint=fingerprint(self._data)) if self._data else self._run
        with folders.held(Path(folder)):
            folders.require_unused(Path(folder), overwrite)
            folders.save_run(run, Path(folder), run_page(run, self._data))

    @classmethod
    def load(
        cls, folder: str | PathLike[str], operators: Sequence[Callable[..., Any]] = ()
    ) -> "Result":
        """Read a run folder. To predict with operators of your own, pass their functions again."""
        return cls(folders.load_run(Path(folder), operators))

    def _exported(self, macroscopic: bool) -> Run:
        return density.macroscopic_run(self._run) if macroscopic else self._run

    def to_latex(self, errors: bool = False, macroscopic: bool = False) -> str:
        """An `aligned` block. With `errors`, each coefficient is (value ± standard error)."""
        from kinlearn.results.exports import to_latex

        return to_latex(self._exported(macroscopic).fit, errors)

    def to_sympy(self, macroscopic: bool = False) -> dict[str, Any]:
        """A `sympy.Eq` for each field."""
        from kinlearn.results.exports import to_sympy

        run = self._exported(macroscopic)
        data = (
            with_velocities(run.fit, run.states)
            if run.fit.arrangement
            else prediction.in_fields_of(run.fit, run.states)
        )
        return to_sympy(run.fit, data.grid, data.kinetic)

    def to_dataframe(self, macroscopic: bool = False) -> "pd.DataFrame":
        """The columns `equation`, `term`, `value` and `std_error`."""
        from kinlearn.results.exports import to_dataframe

        return to_dataframe(self._exported(macroscopic).fit)

    def __repr__(self) -> str:
        return terminal.describe(self._run)

    def _repr_html_(self) -> str:
        from kinlearn.results.page import fragment

        return fragment(self._run)
