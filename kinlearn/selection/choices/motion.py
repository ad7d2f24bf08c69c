"""Which kind of equation explains particles: forces, friction and diffusion, or transport with collisions.

The first is quick, so it is fitted first. The two have other observations, so their scores do not compare. Each is judged by
whether it explains its own.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

from kinlearn.equations.generator import generator
from kinlearn.errors import FitError, InputError
from kinlearn.likelihood.motion.records import Findings
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.motion import MotionProblem
from kinlearn.selection.motion_faults import faults

# Collisions are the better explanation from this lead in χ².
CLEAR_LEAD = 6.0
# Steps have a limit below this excess kurtosis. Flights at one speed have -1.2, until they collide.
_LIMITED = -0.3
# From this many snapshots of positions, flights show in steps that persist. In fewer, a drift can mimic them.
_MANY_SNAPSHOTS = 40


def _is_beyond_transport(found: Estimate, problem: MotionProblem) -> bool:
    """Whether it has a term that transport lacks. Without identities, plain diffusion is one of transport's limits."""
    orders = [along for term in found.terms for along in generator(term) or ()]
    if problem.scope.kinetic:
        return any(along and along[0].startswith("v") for along in orders)
    return problem.identified or any(len(along) == 1 for along in orders)


def _is_informative(found: Estimate) -> bool:
    """Particles that are spread evenly fit any transport, and a free start mimics much else."""
    hypothesis = found.hypothesis
    plain = (
        hypothesis.start.moments == 1 if hypothesis.moments else any(t.order for t in found.terms)
    )
    return plain and not found.adequacy.poor


def _may_collide(motion: Estimate, findings: Sequence[Findings]) -> bool:
    """Whether the data leaves room for collisions. A misfit that both would have is no evidence for either."""
    present = {fault for one in findings for fault in faults(one)}
    particles = motion.problem.datasets[0].particles
    if "jumps" in present or ("too fast" in present and not (particles and particles.code)):
        return True
    misfit = motion.refined.fit.model.evidence.unexplained(motion.squares).sum()
    return bool(sum(one.lead for one in findings) < (misfit or -CLEAR_LEAD))


def explanation(motion: Estimate, transport: Callable[[], Estimate]) -> Estimate:
    """`transport` makes the fit that lists of particles have without forces."""
    problem = motion.problem
    assert isinstance(problem, MotionProblem)
    findings, beyond = problem.findings(motion.refined.theta), _is_beyond_transport(motion, problem)
    if problem.scope.given or (beyond and problem.stated.form):
        return motion
    if problem.identified and not problem.scope.kinetic:
        return _unless_flights(motion, transport) if any(map(_may_fly, findings)) else motion
    faulty = motion.adequacy.poor or any(map(faults, findings))
    doubtful = _may_collide(motion, findings) if problem.scope.kinetic else faulty
    if beyond and not doubtful and not motion.ill_posedness:
        few = not problem.scope.kinetic and len(problem.datasets[0].t) < _MANY_SNAPSHOTS
        return _unless_flights(motion, transport) if few else motion
    usable = bool(motion.terms) and (problem.identified or not motion.adequacy.poor)
    try:
        other = transport()
    except (FitError, InputError):
        if not usable:
            raise
        return motion
    fallback = usable and (problem.identified or not doubtful)
    return motion if fallback and not _is_informative(other) else other


def _may_fly(found: Findings) -> bool:
    """Steps that persist may be flights, if they also have a limit. Those of a Langevin gas have none."""
    return (found.bend or 1) < 1 and found.walkers.kurtosis < _LIMITED


def _unless_flights(motion: Estimate, transport: Callable[[], Estimate]) -> Estimate:
    """Transport, if that explains the positions, and better than diffusion does."""
    if motion.problem.settings.model.name == "auto":
        with suppress(InputError), motion.problem.trying("transport"):
            other = transport()
            if _is_informative(other) and other.hypothesis.physics != "diffusion":
                return other
    return motion
