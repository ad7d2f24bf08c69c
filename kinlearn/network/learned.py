"""What a method hands on, for the error bars and the warnings to be added."""

from typing import NamedTuple

from kinlearn.inference.problem import Problem
from kinlearn.inference.refinement import Refined
from kinlearn.network.profiles import MlpProfiles, SplineProfiles
from kinlearn.network.rnn import SymbolicRNN


class Learned(NamedTuple):
    """θ in the problem's dictionary, and the network and the functions of x that give it, if any."""

    problem: Problem
    refined: Refined
    stages: tuple[str, ...]
    network: SymbolicRNN | None = None
    profiles: SplineProfiles | MlpProfiles | None = None
