import pytest

import jaxsim as js


@pytest.mark.medium
@pytest.mark.parametrize("driver", [js.simulate, js.lyapunov_spectrum])
def test_chaos_that_rounding_has_closed_gets_a_warning(driver):
    with pytest.warns(js.RoundingWarning, match="use dtype float64") as caught:
        result = driver(js.models.Logistic(3.65), replicas=16, dtype="float32")
    assert caught[0].filename == __file__
    assert "use dtype float64" in js.table(result)
    assert driver(js.models.Logistic(3.65), replicas=16).attrs["closed_orbits"] == 0
    assert driver(js.models.Logistic(3.5), replicas=16, dtype="float32").attrs["closed_orbits"] == 0


@pytest.mark.parametrize("period", [16, 17, 1001, 4999])
def test_a_period_is_seen_though_it_is_odd(period, recwarn):
    wheel = js.Map(lambda x, size: (x + 1) % size, parameters={"size": float(period)})
    closed = js.simulate(wheel, initial_states=[0.5], observe="mean", dtype="float32").attrs["closed_orbits"]
    assert closed == len(recwarn) == (period > 16)
