"""A physics-informed neural network, which knows the terms and learns their coefficients.

∂t g = λ₁ g + λ₂ v ∂x g + λ₃ ⟨v ∂x g⟩ + λ₄ v ∂x ρ
∂t ρ = λ₅ ⟨v ∂x g⟩ + λ₆ ρ + λ₇
"""

from collections.abc import Sequence
from math import cos, pi

import numpy as np
import torch
from torch import Tensor, nn

from kinlearn.baselines.contract import as_equation, check_data
from kinlearn.baselines.regression import least_squares
from kinlearn.baselines.surrogate import Surrogate
from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.equations.parser import parse
from kinlearn.errors import FitError, require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.history import Stage
from kinlearn.settings.checks import Number, Whole, checked

_NAMES = {"g": ("g", "v*g_x", "<v*g_x>", "v*rho_x"), "rho": ("<v*g_x>", "rho", "1")}
TERMS = {field: [parse(name, _NAMES) for name in names] for field, names in _NAMES.items()}
# Enough points that sampling adds little to the error of the final coefficients.
_READOUT_POINTS = 2**14


class Networks(nn.Module):
    """The networks for g and ρ of every data set. They share one set of coefficients."""

    v: Tensor
    w: Tensor

    def __init__(self, datasets: Sequence[Dataset], width: int, depth: int) -> None:
        super().__init__()
        pairs = [[Surrogate(data, field, width, depth) for field in TERMS] for data in datasets]
        self.pairs, self.registered = pairs, nn.ModuleList(nn.ModuleList(p) for p in pairs)
        self.rates = {f: max(p[i].rate for p in pairs) or 1.0 for i, f in enumerate(TERMS)}
        self.register_buffer("v", torch.tensor(datasets[0].grid.v), persistent=False)
        self.register_buffer("w", torch.tensor(datasets[0].grid.w), persistent=False)

    def forward(self, random: np.random.Generator, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        """The misfit at `count` random (t, x) of each data set, and each equation's rows
        [terms, ∂t u] there, in units of the data's ∂t u.
        """
        misfits, g_rows, rho_rows = [], [], []
        for g_network, rho_network in self.pairs:
            times, places = (
                torch.as_tensor(random.integers(len(axis), size=count), device=axis.device)
                for axis in (g_network.t, g_network.x)
            )
            g, rho = g_network(times, places), rho_network(times, places)
            flux = (self.v * g.u_x) @ self.w[:, None]
            g_terms = [g.u, self.v * g.u_x, flux.expand_as(g.u), self.v * rho.u_x]
            g_rows.append(torch.stack([*g_terms, g.u_t], dim=-1).flatten(0, 1))
            rho_rows.append(torch.cat([flux, rho.u, torch.ones_like(flux), rho.u_t], dim=1))
            misfits.append(g.misfit + rho.misfit)
        rows = {"g": torch.cat(g_rows), "rho": torch.cat(rho_rows)}
        return torch.stack(misfits).mean(), {f: rows[f] / self.rates[f] for f in TERMS}


def _coefficients(rows: Tensor) -> Array:
    """The λ that minimise the residual. They enter linearly, so they need no gradient steps."""
    if not rows.isfinite().all():
        raise FitError("The PINN's training diverged. Lower method.learning_rate.")
    return least_squares([rows.detach().cpu().numpy()])


def _residual(rows: Tensor) -> Tensor:
    coefficients = rows.new_tensor(_coefficients(rows))
    return (rows[:, :-1] @ coefficients - rows[:, -1]).square().mean()


@checked
class PINN:
    """Adam on misfit + `physics_weight` · residual, at `batch` points (t, x) a step."""

    name: str = "pinn"
    steps: Whole = 4000
    batch: Whole = 128
    width: Whole = 64
    depth: Whole = 3
    learning_rate: Number = 5e-3
    physics_weight: Number = 1.0

    def __post_init__(self) -> None:
        # A batch must have more rows than coefficients, or its residual is always zero.
        for key, least in {"steps": 1, "batch": 8, "width": 1, "depth": 1}.items():
            value = getattr(self, key)
            require(value >= least, f"method.{key}={value} must be at least {least}.")
        require(self.learning_rate > 0, "method.learning_rate must be above 0.")
        require(self.physics_weight >= 0, "method.physics_weight must be 0 or more.")

    def fit(
        self,
        datasets: Sequence[Dataset],
        seed: int = 0,
        device: str = "cpu",
        record: Stage | None = None,
    ) -> Equation:
        check_data(self.name, datasets, 3)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            model = Networks(datasets, self.width, self.depth).to(device)
        optimizer = torch.optim.Adam(model.parameters(), self.learning_rate, fused=True)
        record = record or Stage()
        for step in record.steps(self.steps, optimizer):
            progress = step / self.steps
            optimizer.param_groups[0]["lr"] = self.learning_rate * (1 + cos(pi * progress)) / 2
            misfit, rows = model(np.random.default_rng([seed, step]), self.batch)
            residual = self.physics_weight * (_residual(rows["g"]) + _residual(rows["rho"]))
            optimizer.zero_grad()
            # The residual comes in gradually: on untrained networks it only flattens them in time.
            (misfit + progress * residual).backward()
            optimizer.step()
            record((misfit + residual).item())
        with torch.no_grad():
            _, rows = model(np.random.default_rng([seed, self.steps]), _READOUT_POINTS)
        return as_equation(self.name, TERMS, {field: _coefficients(rows[field]) for field in TERMS})
