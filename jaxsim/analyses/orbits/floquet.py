"""The eigenvalues of a product of matrices, without forming it: that would round away the small ones."""

import itertools

import numpy as np
from jaxtyping import Complex, Float

SWEEPS = 24
SPLIT = 1e-11


def log_multipliers(
    jacobians: Float[np.ndarray, "orbits steps dimension dimension"],
) -> Complex[np.ndarray, "orbits dimension"]:
    """Return the logarithms of the eigenvalues of each orbit's product, by descending real part.

    Orthogonal iteration round the orbit splits the product into blocks whose eigenvalues are of like size.
    """
    orbits, steps, dimension, _ = jacobians.shape
    frame = np.linalg.qr(np.random.default_rng(0).standard_normal((orbits, dimension, dimension)))[0]
    factors = np.empty_like(jacobians)
    for _ in range(SWEEPS):
        start = frame
        for step in range(steps):
            frame, factors[:, step] = np.linalg.qr(jacobians[:, step] @ frame)
    logarithms = np.zeros((orbits, dimension), complex)
    for spectrum, turn, triangles in zip(logarithms, start.swapaxes(1, 2) @ frame, factors, strict=True):
        cuts = [cut for cut in range(dimension + 1) if abs(turn[cut:, :cut]).max(initial=0) < SPLIT]
        for block in itertools.starmap(slice, itertools.pairwise(cuts)):
            spectrum[block] = _log_eigenvalues([*triangles[:, block, block], turn[block, block]])
    return np.take_along_axis(logarithms, np.argsort(-logarithms.real, 1, kind="stable"), 1)


def _log_eigenvalues(factors: list[Float[np.ndarray, "size size"]]) -> Complex[np.ndarray, " size"]:
    product, scale = np.eye(len(factors[0])), 0.0
    for factor in factors:
        product = factor @ product
        size = abs(product).max() or 1
        product, scale = product / size, scale + np.log(size)
    with np.errstate(divide="ignore"):
        return np.log(np.linalg.eigvals(product).astype(complex)) + scale
