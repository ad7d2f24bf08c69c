"""Hydra takes a launcher only from the namespace `hydra_plugins`.

This part of it is not on `sys.path`, so that other Hydra programs do not import kinlearn.
"""

from kinlearn.cli import supervision


class Supervisor(supervision.Supervisor):
    pass
