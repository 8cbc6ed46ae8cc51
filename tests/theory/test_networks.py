import mpmath
import numpy as np
import pytest
from scipy import special

from jaxsim import theory
from tests.support import B5, C5

SAMPLES = 400_000


def assert_sampled(fields, probabilities, slack=0.0):
    shares = np.bincount(fields.argmax(1), minlength=fields.shape[1]) / len(fields)
    assert np.all(np.abs(shares - probabilities) <= 4 * np.sqrt(probabilities / len(fields)) + slack)
    assert probabilities.sum() == pytest.approx(1, abs=1e-9)


def test_the_integrals_match_sampled_decisions():
    generator, norms, parallel = np.random.default_rng(0), np.array([1, 2, 0.5, 4]), np.array([1, 0.5, 2, -1])
    fields, along = norms * generator.normal(size=(SAMPLES, 4)), generator.normal(size=(SAMPLES, 1))
    assert_sampled(fields, theory.outputs_signed(norms))
    assert_sampled(np.abs(fields), theory.outputs_absolute(norms))
    assert_sampled(fields + (0.7 + along) * parallel, theory.outputs_biased(norms, parallel, 0.7))


def test_the_potts_integral_matches_sampled_decisions():
    """Each move has its own sites, and the sum over them is zero, so that the fields are independent."""
    generator, p, z = np.random.default_rng(0), np.array([0.4, 0.35, 0.25]), np.array([1, 0.7, 0.2])
    rest, delta = np.zeros((3, 3, 300)), 3 * p - 1
    for move in range(3):
        half = generator.normal(size=(3, 50))
        rest[move, :, move::3] = 0.5 * np.hstack([half, -half])
    x = 3 * (generator.choice(3, (40_000, 1, 300), p=p) == np.arange(3)[:, None]).astype(np.float32) - 1
    fields = np.tensordot(x, (z[:, None, None] * delta[:, None] + rest).T.swapaxes(0, 1), 2)
    assert_sampled(fields, theory.outputs_potts(rest, z, p))


@pytest.mark.parametrize("ratio", [1, 10, 1e4, 1e8])
def test_the_integrals_at_extreme_ratios(ratio):
    np.testing.assert_allclose(
        theory.outputs_absolute([1, ratio]), np.arctan([1 / ratio, ratio]) * 2 / np.pi, rtol=1e-9
    )
    # With three moves, a_i is an orthant probability.
    w = np.array([1, ratio, 2])
    cosines = w**2 / np.hypot(w, np.roll(w, 1)) / np.hypot(w, np.roll(w, 2))
    np.testing.assert_allclose(theory.outputs_signed(w), 1 / 4 + np.arcsin(cosines) / (2 * np.pi), atol=1e-8)
    first = special.ndtr(1.5 * ratio / np.sqrt(1 + 2 * ratio**2))
    np.testing.assert_allclose(theory.outputs_biased([1, ratio], [ratio, 0], 1.5), [first, 1 - first], atol=1e-8)


def test_a_rare_move_among_three_keeps_its_digits():
    def density(t):
        return 2 * mpmath.npdf(t) * mpmath.erf(t / (1e4 * 2**0.5)) * mpmath.erf(t / (30 * 2**0.5))

    assert theory.outputs_absolute([1, 1e4, 30])[0] == pytest.approx(float(mpmath.quad(density, [0, 3, 12])), rel=1e-9)


def test_the_drift_matches_sampled_steps():
    generator, w = np.random.default_rng(0), np.array([1, 2, 0.5, 1.5, 3])
    sizes, reply = w * np.abs(generator.normal(size=(SAMPLES, 5))), generator.choice(5, SAMPLES, p=B5)
    d = 0.6 * (C5[:, reply].T - C5[sizes.argmax(1), reply][:, None])
    steps = (2 * sizes * d + d**2) / (2 * w)
    assert np.all(np.abs(theory.network_drift(C5, w, B5, 0.6) - steps.mean(0)) < 4 * steps.std(0) / SAMPLES**0.5)


def test_the_large_k_equation_improves_with_k():
    def error(moves):
        generator = np.random.default_rng(0)
        given = moves**0.5 * generator.normal(size=(moves, moves)), generator.uniform(0.5, 1.5, moves)
        exact, rough = (
            theory.network_drift(*given, np.full(moves, 1 / moves), 0.01, large_k=large) for large in (False, True)
        )
        return np.linalg.norm(rough - exact) / np.linalg.norm(exact)

    assert error(200) < 0.1
    assert error(200) < error(10) / 2


def test_the_odes_for_two_moves():
    solution = theory.network_learning([[1, 0], [1, 1]], [10, 1e7, 1e8])
    norms = np.hstack([solution.row_norms, solution.column_norms])
    np.testing.assert_allclose(norms[0], [0.768, 2.224, 0.897, 1.833], atol=5e-4)
    np.testing.assert_allclose(np.log10(norms[2] / norms[1]), [0, 1 / 3, 0, 2 / 9], atol=0.003)
    assert norms[2, 0] == pytest.approx(np.sqrt(np.pi / 8), rel=1e-3)
    assert norms[2, 1] == pytest.approx((3 * 0.35613 * 1e8) ** (1 / 3), rel=0.005)


def test_the_exact_and_the_large_k_equation_part_ways():
    ends = [theory.network_learning(C5, [1e4], B5, large_k=large).row_norms.max() for large in (False, True)]
    assert ends == pytest.approx([132.5, 325], rel=0.002)


def test_hebbs_equations():
    weights = theory.hebb_learning(C5, 20, B5, 0.5, start_norm=0)
    assert (weights.parallel[0], weights.norms[0]) == pytest.approx((12.5, 8.06), abs=0.005)
    assert weights.cosines[0, 1] == pytest.approx(-0.58, abs=0.02)


def test_each_vector_can_have_its_own_starting_norm():
    game, start, step = np.array([[3, -1, 0], [-2, 1, 1]]), np.array([1, 2, 0.5, 3, 1.5]), 1e-4
    solution = theory.network_learning(game, [0, step], start_norm=start)
    norms = np.hstack([solution.row_norms, solution.column_norms])
    row = theory.network_drift(game, start[:2], theory.outputs_absolute(start[2:]))
    column = theory.network_drift(-game.T, start[2:], theory.outputs_absolute(start[:2]))
    np.testing.assert_allclose(norms[0], start)
    np.testing.assert_allclose((norms[1] - start) / step, np.append(row, column), rtol=0.01)
    with pytest.raises(ValueError, match="start_norm must be a list of 2 numbers"):
        theory.network_learning(game, [1], [1, 0, 0], start_norm=start)


def test_the_overlaps_drift_matches_sampled_steps():
    """The steps' terms in η and in η² are compared apart, each by its regression on the formula over all pairs."""
    generator, moves, count = np.random.default_rng(0), 100, 50_000
    game, b = moves**0.5 * generator.normal(size=(moves, moves)), np.full(moves, 1 / moves)
    signs = generator.choice([-1, 1], moves) * generator.uniform(0.9, 1.1, moves)
    overlaps, pairs = (0.4 + 0.6 * np.eye(moves)) * np.outer(signs, signs), np.triu_indices(moves, 1)
    fields = generator.normal(size=(count, moves)) @ np.linalg.cholesky(overlaps).T
    pull = (np.sign(fields) * (game @ b - (game @ b)[np.abs(fields).argmax(1), None])).T @ fields / count
    reply = generator.integers(moves, size=count)
    g = np.sign(fields) * (game[:, reply].T - game[np.abs(fields).argmax(1), reply][:, None])
    (one, turning), (two, _) = (theory.network_overlap_drift(game, overlaps, b, eta) for eta in (1, 2))
    for sampled, formula in (pull + pull.T, 2 * one - two / 2), (g.T @ g / count, two / 2 - one):
        assert sampled[pairs] @ formula[pairs] / (formula[pairs] @ formula[pairs]) == pytest.approx(1, abs=0.06)

    def cosines(products):
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))

    np.testing.assert_allclose((cosines(overlaps + 1e-8 * one) - cosines(overlaps)) / 1e-8, turning, atol=1e-3)
    assert np.all(turning[pairs] * overlaps[pairs] < 0)
    np.testing.assert_allclose(one.diagonal(), 2 * abs(signs) * theory.network_drift(game, abs(signs), b, large_k=True))


def test_the_potts_order_parameters_against_a_plain_loop():
    generator, memory, alpha, eta = np.random.default_rng(0), 20, 4000, 0.5
    moves = generator.choice(5, memory * (alpha + 1), p=B5)
    x = 5 * (np.lib.stride_tricks.sliding_window_view(moves[:-1], memory)[..., None] == np.arange(5)) - 1
    weights, delta = eta / memory * np.tensordot(C5[:, moves[memory:]], x, 1), 5 * B5 - 1
    z, parallel = theory.potts_learning(C5, alpha, B5, memory, eta)
    np.testing.assert_allclose(weights.mean(1) @ delta / (delta @ delta), z, atol=0.05 * abs(z).max())
    along = (weights.sum(1) * np.sign(delta) / memory**0.5)[:, delta != 0]
    np.testing.assert_allclose(along, parallel[:, delta != 0], atol=0.06 * abs(parallel).max())
