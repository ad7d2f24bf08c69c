import numpy as np
import pytest
import torch

from kinlearn.likelihood.objective import gram, triangle


@pytest.mark.parametrize("count", [3, 200, 40_001])
@pytest.mark.parametrize("kind", [torch.float64, torch.complex128])
def test_a_factor_keeps_the_products_of_the_columns(count, kind):
    rows = torch.randn(count, 7, dtype=kind, generator=torch.Generator().manual_seed(0))
    earlier = torch.eye(7, dtype=torch.float64)
    products = (rows.numpy().conj().T @ rows.numpy()).real
    factor = triangle(rows, earlier).numpy()
    np.testing.assert_allclose(factor.T @ factor, products + np.eye(7), atol=1e-12 * count)
    np.testing.assert_allclose(gram(rows), products, atol=1e-12 * count)
