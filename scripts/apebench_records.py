"""Write records of APEBench's scenarios in one and two dimensions, each with its true equation.

    python scripts/apebench_records.py FOLDER [SEED]

It needs APEBench (Koehler and others, 2024), which the `apebench` extra installs, and not kinlearn. A record is one
trajectory of 51 snapshots.
Its `misfit` is how far a step of the scenario's solver is from one with 32 times the substeps, as a share of the change.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import jax
import numpy as np
from apebench.scenarios import scenario_dict

Terms = dict[str, dict[str, float]]

LINEAR = "diff_adv diff_diff diff_adv_diff diff_disp diff_hyp_diff diff_four"
NONLINEAR = "diff_burgers_sc diff_kdv diff_ks"
PLANE = "phy_aniso_diff phy_diag_diff phy_mix_disp phy_mix_hyp phy_sh phy_gs"
ACCURATE = {"num_substeps": 8, "order": 4}


def cases() -> Iterator[tuple[str, dict[str, Any]]]:
    """Those that are nonlinear also come with more accurate steps."""
    for dims, points in (1, 160), (2, 64):
        grid = {"num_spatial_dims": dims, "num_points": points}
        nonlinear = NONLINEAR.split() + ["diff_ks_cons" if dims == 1 else "diff_burgers"]
        yield from ((name, grid) for name in [*LINEAR.split(), "diff_fisher", *nonlinear])
        yield from ((name, grid | ACCURATE) for name in nonlinear)
    yield from ((name, {"num_spatial_dims": 2, "num_points": 64}) for name in PLANE.split())
    for name in "phy_decay_turb", "phy_kolm_flow":
        yield name, {"num_spatial_dims": 2, "num_points": 96}
        yield name, {"num_spatial_dims": 2, "num_points": 96, "num_substeps": 20, "order": 4}


def _generic(scenario: Any) -> Terms:
    """A step takes the time 1, on a domain of length 1."""
    dims, stepper = scenario.num_spatial_dims, scenario.get_ref_stepper()
    steps, stepper = getattr(stepper, "num_sub_steps", 1), getattr(stepper, "stepper", stepper)
    axes, names = "xy"[:dims], ["u", "w"][: scenario.num_channels]
    sides: Terms = {name: {} for name in names}
    for name, side in sides.items():
        for order, c in enumerate(stepper.linear_coefficients):
            side |= {f"{name}_{a * order}": c for a in axes} if order else {name: c * dims}
    if hasattr(stepper, "nonlinear_coefficients"):
        square, flux, slope = stepper.nonlinear_coefficients
        sides["u"] |= {"u^2": square} | {f"(u^2)_{a}": flux / 2 for a in axes}
        sides["u"] |= {f"(u_{a})^2": slope / 2 for a in axes}
    for name in names if hasattr(stepper, "convection_scale") else ():
        for axis, speed in zip(axes, names, strict=True):
            product = f"{name}^2" if speed == name else "u*w"
            sides[name][f"({product})_{axis}"] = -stepper.convection_scale / 2
    return {name: {t: steps * c for t, c in side.items() if c} for name, side in sides.items()}


def _physical(name: str, s: Any) -> Terms:
    if name == "phy_gs":
        lose, gain = {"u*w^2": -1, "u": -s.feed_rate}, {"u*w^2": 1, "w": -s.feed_rate - s.kill_rate}
        return {
            "u": {"lap(u)": s.diffusivity_1, "1": s.feed_rate, **lose},
            "w": {"lap(w)": s.diffusivity_2, **gain},
        }
    if name in ("phy_decay_turb", "phy_kolm_flow"):
        side = {"lap(u)": s.diffusivity, "psi_y*u_x": -1, "psi_x*u_y": 1}
        if name == "phy_kolm_flow":
            mode = s.injection_mode
            side |= {"u": 2 * s.drag, f"cos({mode}*y)": -mode * s.injection_scale}
        return {"u": side}
    if name == "phy_sh":
        k, (*_, square, cube) = s.critical_number, s.polynomial_coefficients
        linear = {"u": s.reactivity - k**2, "lap(u)": -2 * k, "lap(lap(u))": -1}
        return {"u": {**linear, "u^2": square, "u^3": cube}}
    if name == "phy_aniso_diff":
        (a, b), (c, d) = s.diffusion_coef_matrix
        return {"u": {"u_xx": a, "u_xy": b + c, "u_yy": d}}
    if name == "phy_diag_diff":
        return {"u": dict(zip(("u_xx", "u_yy"), s.diffusion_coef_vector, strict=True))}
    if name == "phy_mix_disp":
        return {"u": dict.fromkeys(("u_xxx", "u_xxy", "u_xyy", "u_yyy"), s.dispersion_coef)}
    return {"u": {"lap(lap(u))": s.hyp_diffusion_coef}}


def _misfit(name: str, settings: dict[str, Any], scenario: Any, values: Any) -> float:
    own = {field.name for field in fields(scenario)}
    if "num_substeps" not in own:  # a linear step is exact
        return 0.0
    finer = {"num_substeps": 32 * scenario.num_substeps} | ({"order": 4} if "order" in own else {})
    stepped = jax.vmap(scenario_dict[name](**settings | finer).get_ref_stepper())(values[:-1])
    return float(np.linalg.norm(stepped - values[1:]) / np.linalg.norm(np.diff(values, axis=0)))


def write(folder: Path, name: str, settings: dict[str, Any], seed: int) -> None:
    sample = {"num_test_samples": 1, "test_temporal_horizon": 50, "test_seed": seed}
    scenario = scenario_dict[name](**settings, **sample)
    values = scenario.get_test_data()[0]
    points = getattr(scenario, "domain_extent", 1) * np.arange(values.shape[-1]) / values.shape[-1]
    truth = _generic(scenario) if name.startswith("diff") else _physical(name, scenario)
    facts = {"truth": truth, "misfit": _misfit(name, settings, scenario, values)}
    path = folder / f"{name}_{scenario.num_spatial_dims}d{'_accurate' * ('order' in settings)}"
    path.with_suffix(".json").write_text(json.dumps(facts, default=float))
    np.savez(
        path,
        t=getattr(scenario, "dt", 1.0) * np.arange(len(values)),
        **dict.fromkeys("xy"[: scenario.num_spatial_dims], points),
        **dict(zip(truth, np.swapaxes(values, 0, 1), strict=True)),
    )
    print(f"{path.name}: misfit {100 * facts['misfit']:.2g} %", flush=True)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for case in cases():
        write(Path(sys.argv[1]), *case, int(sys.argv[2]) if sys.argv[2:] else 773)
