"""Observed trajectories: all that the learner sees."""

from kinlearn.dataset.snapshots import Dataset

__all__ = ["Dataset"]
