import jax
import numpy as np
import pytest

from jaxsim.numerics import steering


@pytest.mark.parametrize("rows", [1, 10, 11, 49, 53, 210, 1000, 1001])
def test_sums_in_blocks(rows):
    terms = np.random.default_rng(rows).integers(-9, 9, (2, rows, 3), np.int32)
    np.testing.assert_array_equal(
        jax.jit(lambda terms: steering.rounded_once(steering.sum_rows(terms, 1)))(terms), terms.sum(1)
    )
    assert rows <= steering.whole_blocks(rows) < rows + 5
