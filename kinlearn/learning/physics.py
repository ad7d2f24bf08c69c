"""ε, σS, σA and G as the coefficients of a transport equation imply them."""

import numpy as np

from kinlearn.equation import Coefficient, Equation


def implied_physics(equation: Equation) -> dict[str, Coefficient | None]:
    """ε from `v*g_x` = -1/ε; σA and G from the ρ-equation; σS from `g` = -(σS/ε² + σA).

    The kinetic equation for f gives the same from `v*u_x`, `<u>` = σS/ε² and `u`. A quantity that
    the terms do not give is None, and other equations give none.
    """
    sides = equation.named
    if "g" in sides:
        speed, macro = sides["g"].get("v*g_x"), sides.get("rho", {})
        sigma_a, source = 0.0 - macro.get("rho", 0.0), macro.get("1", 0.0)
        scattering = -sides["g"].get("g", 0.0) - sigma_a
    elif "v*u_x" in (side := sides.get("u", {})):
        speed, scattering, source = side["v*u_x"], side.get("<u>", 0.0), side.get("1", 0.0)
        sigma_a = -side.get("u", 0.0) - scattering
    else:
        return {}
    eps = -1 / float(np.mean(speed)) if speed is not None and np.mean(speed) < 0 else None
    sigma_s = None if eps is None else scattering * eps**2
    return {"eps": eps, "sigma_s": sigma_s, "sigma_a": sigma_a, "source": source}
