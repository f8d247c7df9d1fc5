from itertools import islice

import numpy as np
import pytest
from scipy.stats import qmc

from fieldgp.geometry.sobol import blocks


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_points_are_scipys(dim):
    points = np.vstack(list(islice(blocks(dim, 7, 256), 32)))
    np.testing.assert_array_equal(points, qmc.Sobol(dim, rng=np.random.default_rng(7)).random(8192))
