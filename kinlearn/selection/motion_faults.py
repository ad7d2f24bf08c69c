"""What tracks show against an equation of forces, friction and diffusion, beyond the misfit of its sums."""

from kinlearn.likelihood.motion.records import Findings

# Walkers are not alike from this dispersion of their diffusion coefficients. Spheres of one batch, as a tracker sees
# them, have up to 0.3.
UNLIKE = 0.4
# Steps are jumps from this excess kurtosis, for velocities and for positions. A tracker's wrong links give positions up
# to 4.
_JUMPS = (0.5, 6.0)
# Walkers that are not alike have an excess kurtosis of three times their squared dispersion. Clipping hides some of that.
_OF_MIXTURE = 4
# The rule in time fails from this relative error.
_TOO_FAST = 0.03


def faults(found: Findings) -> list[str]:
    """The likeliest cause first. A particle that keeps its speed for a while only seems unlike the others."""
    dispersion, kurtosis = found.walkers
    present = {
        "too fast": found.rule_error > _TOO_FAST,
        "unlike": dispersion > UNLIKE and (found.bend or 1) >= 1,
        "not diffusive": found.bend is not None,
        "jumps": kurtosis - _OF_MIXTURE * dispersion**2 > _JUMPS[found.spreading is not None],
        "drift": found.unexplained,
    }
    return [name for name, there in present.items() if there]
