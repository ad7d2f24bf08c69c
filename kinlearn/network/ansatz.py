"""Untrained networks and functions of x, scaled by the data."""

import numpy as np

from kinlearn.likelihood.problem import Problem
from kinlearn.network.profiles import MlpProfiles, SplineProfiles
from kinlearn.network.rnn import SymbolicRNN, eps_interval
from kinlearn.selection.candidates import Candidates


def networks(problem: Candidates) -> list[SymbolicRNN]:
    """One network for each range of ε_pred.

    ε_pred starts where the fastest scale, 1 / ε_predᴹ, is the fastest rate that the data shows.
    With `scaling=data`, a weight of 1 on that scale makes a term as large as its field's time
    derivative, for every M.
    """
    model, (natural, rate) = problem.settings.model, problem.scales
    eps = rate ** (-1 / max(model.multiscale, 1))
    units = natural * min(eps, 1) ** model.multiscale
    units = units if model.scaling == "data" else np.ones_like(units)
    ranges = [eps_interval(i) for i in range(model.eps_intervals)] or [(0.0, 1.0)]
    found = [
        SymbolicRNN(
            problem.expansion,
            problem.readout,
            units,
            model.multiscale,
            eps,
            bounds,
            problem.settings.seed,
        )
        for bounds in ranges
    ]
    for network in found:
        network.kept[:] = problem.trainable
    return found


def profiles(problem: Problem) -> SplineProfiles | MlpProfiles:
    """The functions of x for the coefficients that vary."""
    perceptrons = problem.settings.model.coefficients == "mlp" and problem.dictionary.varying
    return (MlpProfiles if perceptrons else SplineProfiles)(problem.dictionary, problem.scales[0])
