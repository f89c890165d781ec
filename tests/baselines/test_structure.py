"""The paper's Lemma 1 and Theorem 1. They are proved for an unbounded grid; the last test shows what caps do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from known import capped, plants
from mtsmto_baselines import solve

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")


def violations(values, order_revenue):
    """By how much each of the inequalities (2) to (7) fails, at worst."""
    d1, d2 = np.diff(values, axis=0), np.diff(values, axis=1)
    excesses = {
        2: d2[:-1] - d2[1:],
        3: d2[1:, 1:] - d2[:-1, :-1],
        4: d2[:, 1:] - d2[:, :-1],
        5: d1[1:, 1:] - d1[:-1, :-1],
        6: d1[1:] - d1[:-1],
        7: values[1:, 1:] - values[:-1, :-1] - order_revenue,
    }
    return {number: excess.max() for number, excess in excesses.items() if excess.max() > 1e-6}


@given(plants(st.just(110)), st.sampled_from([None, 1e-4, 0.05]))
def test_inequalities_2_to_7_and_monotone_curves_away_from_the_caps(instance, interest_rate):
    solution = solve(instance, interest_rate=interest_rate)
    assert violations(solution.values[:20, :20], instance.order_revenue) == {}
    assert (np.diff(solution.admission_curve[:20]) >= 0).all()
    assert (np.diff(solution.allocation_curve[:20]) >= 0).all()
    # Theorem 1 (b): the curves are the whole policy.
    orders, stock = np.indices((20, 20))
    from_curves = (orders <= solution.admission_curve[stock]) + 2 * (stock <= solution.allocation_curve[orders])
    np.testing.assert_array_equal(solution.policy[:20, :20], from_curves)


@given(plants(st.integers(2, 12)), st.sampled_from([None, 0.05]))
def test_they_hold_up_to_caps_that_bind(instance, interest_rate):
    solution = solve(instance, interest_rate=interest_rate)
    assert violations(solution.values, instance.order_revenue) == {}
    assert (np.diff(solution.admission_curve) >= 0).all()
    assert (np.diff(solution.allocation_curve) >= 0).all()


def test_but_a_cap_lowers_the_curves():
    narrow, wide = solve(capped(13, 6)), solve(13)
    assert (narrow.allocation_curve <= wide.allocation_curve[:7]).all()
    assert (narrow.allocation_curve < wide.allocation_curve[:7]).any()
