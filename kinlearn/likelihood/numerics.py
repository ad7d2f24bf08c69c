"""A failure of linear algebra, as a failed fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from kinlearn.errors import FitError


@contextmanager
def linear_algebra_checked() -> Iterator[None]:
    try:
        yield
    except (np.linalg.LinAlgError, torch.linalg.LinAlgError) as error:
        raise FitError(
            f"The fit's linear algebra failed ({str(error).rstrip('.')}). Some terms may be zero, equal or "
            "far too large on this data. State a form, exclude those terms, or list fewer model.operators."
        ) from None
