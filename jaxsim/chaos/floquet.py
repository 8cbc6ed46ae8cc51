"""The eigenvalues of a product of matrices, without forming it: that would round away the small ones."""

import itertools

import numpy as np
from jaxtyping import Complex, Float

SWEEPS = 24
SPLIT = 1e-11


def floquet_multipliers(
    jacobians: Float[np.ndarray, "orbits segments dimension dimension"],
) -> Complex[np.ndarray, "orbits dimension"]:
    """Those of each orbit's product, by descending modulus.

    Orthogonal iteration round the orbit splits the product into blocks whose eigenvalues are of like size.
    """
    orbits, _, dimension, _ = jacobians.shape
    frame = np.linalg.qr(np.random.default_rng(0).standard_normal((orbits, dimension, dimension)))[0]
    for _ in range(SWEEPS):
        start, triangle = frame, np.eye(dimension)
        for matrices in jacobians.swapaxes(0, 1):
            frame, factor = np.linalg.qr(matrices @ frame)
            triangle = factor @ triangle
    multipliers = np.zeros((orbits, dimension), complex)
    for own, turn, product in zip(multipliers, start.swapaxes(1, 2) @ frame, triangle, strict=True):
        cuts = [cut for cut in range(dimension + 1) if abs(turn[cut:, :cut]).max(initial=0) < SPLIT]
        for block in itertools.starmap(slice, itertools.pairwise(cuts)):
            own[block] = np.linalg.eigvals(turn[block, block] @ product[block, block])
    return np.take_along_axis(multipliers, np.argsort(-abs(multipliers), 1, kind="stable"), 1)
