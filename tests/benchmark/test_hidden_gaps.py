import pytest

from known import WAVES, capped
from mtsmto_baselines import StaticRule, evaluate_hidden
from mtsmto_benchmark.hidden_gaps import hidden_gap, hidden_optimum


def test_a_stored_gap_has_the_interval_of_evaluate_hidden():
    instance = capped(13, 6, **WAVES)
    score = evaluate_hidden(instance, StaticRule(3, 3), precision=0.05)
    stored = hidden_gap(hidden_optimum(instance), score.profit_rate, score.interval)
    assert [stored["gap"], *stored["gap_interval"]] == pytest.approx([score.gap, *score.gap_interval], abs=1e-12)


@pytest.mark.parametrize(("interval", "gaps"), [((4, 6), [0.25, 0.6]), ((-4, -2), [1.2, 1.5]), (None, None)])
def test_the_interval_allows_for_the_bounds_on_the_optimum(interval, gaps):
    assert hidden_gap({"profit_rate": 9, "bounds": [8, 10]}, 5, interval)["gap_interval"] == pytest.approx(gaps)
