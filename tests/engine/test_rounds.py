"""One loop takes a run on to more steps, a finer setting and more replicas."""

import functools

import jax
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.analyses.averages.simulate import Averages
from jaxsim.ensemble.plan import plan_run
from jaxsim.execute.tile import Tile
from jaxsim.run.run import run

RELAXING = js.Flow(lambda x: -x, lambda key: 9 + jax.random.normal(key), dt=0.2, noise=lambda x: 1.0)


def revise(plan, result):
    if plan.model.dt > 0.1:
        return plan.revised(plan.steps, plan.burn_in, dt=plan.model.dt / 2)
    if "not converged" in set(js.doubts(result)["kind"]):
        return plan.revised(2 * plan.steps, plan.burn_in + plan.steps)
    return None


def until_good(**keywords):
    plan = plan_run(RELAXING, 128, {"replicas": 64, "target_error": {"mean": 0.01}} | keywords)
    return run(plan, "simulate", functools.partial(Averages, observe="mean"), revise=revise)


@pytest.mark.medium
def test_revised_rounds_replace_the_result_and_further_replicas_join_it(tmp_path, monkeypatch):
    result = until_good(checkpoint=tmp_path)
    summary, sizes = js.summarize(result), {"steps": 256, "burn_in": 128}
    assert sizes.items() <= result.attrs.items()
    assert result.sizes["replica"] > 64
    assert abs(summary["mean"]) < 4 * summary["mean_stderr"] <= 0.04
    at_once = js.simulate(RELAXING.replace(dt=0.1), replicas=result.sizes["replica"], observe="mean", **sizes)
    xr.testing.assert_allclose(result, at_once, atol=1e-5)
    monkeypatch.setattr(Tile, "advance", lambda *_: pytest.fail("the checkpoint's work was done again"))
    xr.testing.assert_identical(until_good(checkpoint=tmp_path), result)
