"""The baselines by name. Each is a frozen dataclass of settings with a `fit` method."""

from kinlearn.baselines.lasso import Lasso
from kinlearn.baselines.mshdl import MSHDL
from kinlearn.baselines.pinn import PINN
from kinlearn.baselines.stridge import STRidge

BASELINES: dict[str, type] = {"lasso": Lasso, "stridge": STRidge, "pinn": PINN, "mshdl": MSHDL}
