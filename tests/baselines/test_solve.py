import logging
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from known import (
    ALL_PHASES,
    FIGURE_2,
    NOT_WORTH_ASSEMBLING,
    PLANT_SIZED,
    STIFF,
    TABLE_2,
    WAVES,
    capped,
    in_other_units,
    plant,
    plants,
)
from mtsmto_baselines import CapWarning, NotConvergedError, best_linear_rule, evaluate, progress, solve, tabular_model
from mtsmto_baselines.markov import equations
from mtsmto_baselines.model import forget_optima
from mtsmto_baselines.solver import PaperModel
from mtsmto_baselines.solver import model as model_module
from mtsmto_baselines.solver.bellman import sweep
from mtsmto_baselines.solver.optimum import optimize
from mtsmto_baselines.solver.refinement import extended_values
from mtsmto_env import paper_instance

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")
METHODS = ["value_iteration", "policy_iteration"]


@pytest.mark.parametrize("method", METHODS)
def test_table_2(method):
    for row in TABLE_2:
        solution = solve(paper_instance(int(row["example"])), method=method)
        low, high = solution.bounds
        assert solution.profit_rate == pytest.approx(row["exact_optimal"], abs=1e-6)
        assert solution.profit_rate == pytest.approx(row["printed_optimal"], abs=0.06)
        assert low < solution.profit_rate < high < low + 1e-8
        assert (solution.method, solution.cap_loss) == (method, 0)


@pytest.mark.parametrize("method", METHODS)
def test_figure_2(method):
    solution = solve(FIGURE_2, interest_rate=1e-4, method=method)
    assert solution.values[0, 0] == pytest.approx(167657.43855, abs=1e-5)
    assert solution.bounds[0] < solution.values[0, 0] < solution.bounds[1] < solution.bounds[0] + 1e-5
    assert solution.policy[5, 5] == 3
    assert solution.admission_curve[:10].tolist() == [1, 2, 3, 4, 5, 6, 6, 7, 8, 8]
    assert solution.allocation_curve[:10].tolist() == [4, 5, 6, 7, 8, 8, 9, 10, 11, 11]
    assert solve(FIGURE_2, interest_rate=0.05, method=method).values[0, 0] == pytest.approx(288.5077787, abs=1e-7)


@pytest.mark.parametrize("interest_rate", [None, 1e-4])
@pytest.mark.parametrize("caps", [(120, 120), (40, 150), (150, 40)])
def test_a_small_grids_values_extend_exactly(caps, interest_rate):
    small = PaperModel(capped(13, 30), interest_rate).optimum
    large = PaperModel(paper_instance(13).replace(max_orders=caps[0], max_stock=caps[1]), interest_rate)
    values = extended_values(large.problem.stencil, small.values[None, ..., 0], small.mean_reward, *large.shape[:2])
    np.testing.assert_allclose(values[0], large.solved_by("value_iteration", None).optimum.values[..., 0], atol=1e-5)


def test_the_curves_of_example_13():
    solution = solve(paper_instance(13))
    assert solution.admission_curve[:10].tolist() == [1, 2, 3, 4, 5, 5, 6, 7, 8, 8]
    assert solution.allocation_curve[:10].tolist() == [3, 4, 5, 6, 7, 8, 9, 10, 10, 11]


def test_a_solution_is_called_with_a_state():
    solution, seeing = solve(13), solve(ALL_PHASES)
    assert (solution([0, 0]), solution((2, 0)), solution(np.float32([1.9999999, 0]))) == (3, 2, 2)
    assert type(solution([0, 0])) is int
    assert solution([500, 3]) == solution.policy[50, 3]
    for each in (solution, seeing):
        assert (each(np.moveaxis(np.indices(each.policy.shape), 0, -1)) == each.policy).all()
    assert evaluate(13, lambda state: solution(state)).regret == 0
    for state in ([-1, 0], [0.5, 0], [0, 0, 0], 3, "00", [np.nan, 0]):
        with pytest.raises(ValueError, match="the 2 counts n1, n2, in whole numbers"):
            solution(state)
    for state in ([0, 0], [0, 0, 3, 0, 0]):
        with pytest.raises(ValueError, match="and then the regime and both stages"):
            seeing(state)


def test_a_curve_past_a_cap_is_marked_at_least():
    narrow, wide = solve(6), solve(capped(6, 110))
    assert (narrow.allocation_curve[0], narrow.allocation_at_least[0], narrow.cap_loss) == (49, True, 0)
    assert (wide.admission_curve[0], wide.allocation_curve[0], wide.allocation_at_least[0]) == (-1, 63, False)


@pytest.mark.parametrize(
    ("instance", "profit_rate", "tolerance"),
    [
        (NOT_WORTH_ASSEMBLING, 6, 1e-9),
        (STIFF, 726.884243, 1e-6),
        (capped(13, 30, assembly_stages=3), 13.556426, 1e-6),
        (capped(13, 30, production_stages=2, assembly_stages=2, **WAVES), 10.729409, 1e-6),
        (plant(0, 0, 0, 0, 0, 1, 1, 1), 0, 0),
        (plant(50, 5, 5, 2, 1, 0.4, 1e-5, 0.4), 0, 0),
        (plant(2, 8, 5, 0.2, 0, 1, 4, 0.2), -3.4, 1e-9),
    ],
)
def test_known_optima(instance, profit_rate, tolerance):
    assert solve(instance).profit_rate == pytest.approx(profit_rate, abs=tolerance)


@pytest.mark.parametrize(
    ("example", "staged", "plain_on_staged", "waves", "plain_on_waves"),
    [
        (7, 5.846556, 5.827751, 3.699051, 2.950632),
        (13, 14.473954, 14.428184, 10.287631, 9.469011),
        (19, 17.616360, 17.423859, 14.080478, 13.148662),
    ],
)
def test_stages_regimes_and_the_price_of_ignoring_them(example, staged, plain_on_staged, waves, plain_on_waves):
    plain = solve(capped(example, 30))
    for fields, expected in (({"production_stages": 4}, (staged, plain_on_staged)), (WAVES, (waves, plain_on_waves))):
        instance = capped(example, 30, **fields)
        assert (solve(instance).profit_rate, evaluate(instance, plain).profit_rate) == pytest.approx(expected, abs=1e-6)


def test_binding_caps_are_reported_with_their_cost():
    with pytest.warns(CapWarning, match=r"max_orders=50 and max_stock=50 bind: they cost about 7\.9"):
        solution = solve(PLANT_SIZED)
    assert solution.profit_rate == pytest.approx(15298.8917, abs=1e-4)
    assert solution.binding_caps == ("max_orders", "max_stock")
    assert solution.cap_loss == pytest.approx(15306.83822 - 15298.8917, rel=0.01)


def test_caps_that_cost_nothing_are_not():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve(PLANT_SIZED.replace(max_orders=250, max_stock=350)).profit_rate == pytest.approx(
            15306.83815, abs=1e-5
        )


def test_caps_grow_only_when_asked_and_only_those_named():
    narrow = capped(13, 2)
    assert solve(narrow).instance == narrow
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        grown = solve(narrow, grow_caps=True)
    assert (grown.profit_rate, grown.cap_loss) == (pytest.approx(13.39807313), 0)
    assert grown.policy.shape == grown.instance.state_shape
    for names in ("max_stock", ["max_stock"]):
        partly = solve(narrow, grow_caps=names)
        assert partly.instance.max_orders == 2 < partly.instance.max_stock
        assert partly.profit_rate + partly.cap_loss == pytest.approx(13.39807313)
    assert solve(13, grow_caps=True).instance == paper_instance(13)


def test_a_solution_shows_its_profit_and_curves_in_a_notebook():
    page = solve(13)._repr_html_()
    assert "profit per unit of time</th><td>13.39807</td>" in page
    assert "accept while n1 ≤</th><td>1</td><td>2</td><td>3</td>" in page
    assert "stock while n2 ≤</th><td>3</td><td>4</td><td>5</td>" in page
    assert "n1 ≤</th><td>never</td>" in solve(6)._repr_html_()
    assert "n2 ≤</th><td>49+</td>" in solve(6)._repr_html_()
    assert "in the first phase" in solve(ALL_PHASES, interest_rate=0.1)._repr_html_()


@given(plants(phases=True), st.sampled_from([None, 0.05]))
def test_no_cap_costs_profit_in_silence(instance, interest_rate):
    solution = solve(instance, interest_rate=interest_rate)
    loss = solve(capped(instance, 30), interest_rate=interest_rate).profit_rate - solution.profit_rate
    assert 0.95 * loss - 1e-5 <= solution.cap_loss <= 1.5 * loss + 1e-5  # caps of 30 may cost a little too


@given(plants(phases=True), st.sampled_from([None, 0.3]))
def test_the_stencil_restates_the_transition_table(instance, interest_rate):
    problem, model = PaperModel(instance, interest_rate).problem, tabular_model(instance)
    values = np.random.default_rng(0).normal(scale=30, size=problem.shape)
    flat = values.transpose(1, 2, 0).ravel()
    residuals = (model.rewards + model.transitions @ flat).reshape(-1, 4).max(axis=1) - (
        1 + problem.step_interest
    ) * flat
    expected = flat + (residuals - residuals[0]) / (1 + problem.step_interest)
    assert sweep(problem.stencil, values, 0) == pytest.approx((residuals.min(), residuals.max()))
    sweep(problem.stencil, values, 1)
    np.testing.assert_allclose(values.transpose(1, 2, 0).ravel(), expected, atol=1e-10)


@given(plants(st.integers(1, 70), phases=False) | plants(phases=True), st.sampled_from([None, 1e-25, 1e-9, 1e-3, 5.0]))
def test_the_methods_agree_and_their_policies_earn_the_optimum(instance, interest_rate):
    first, second = (solve(instance, interest_rate=interest_rate, method=method) for method in METHODS)
    assert max(first.bounds[0], second.bounds[0]) <= min(first.bounds[1], second.bounds[1])
    for solution in (first, second):
        assert evaluate(instance, solution.policy, interest_rate=interest_rate).regret < 1e-8


def test_policy_iteration_copes_with_the_ties_that_a_zero_cost_makes():
    generator = np.random.default_rng(0)
    for case in range(150):
        money, rates = generator.integers(0, 12, 3).tolist(), generator.choice([0.2, 0.5, 1, 4], 3).tolist()
        model = PaperModel(plant(*money, *((0.2, 0), (0, 0.2))[case % 2], *rates, max_orders=15, max_stock=15))
        model = model.solved_by("policy_iteration", None)
        assert model.optimum.low <= model.optimal_occupancy.mean_reward <= model.optimum.high


@pytest.mark.parametrize(
    ("instance", "profit_rate"),
    [
        (plant(100, 7.914, 1.409, 0.1274, 0.2453, 1, 24.48, 0.2864), 27.5316756),
        (plant(100, 39.27, 9.781, 0.1222, 0.5806, 1, 74.36, 1.075), 101.4325),
    ],
)
def test_rounding_in_large_values_does_not_stall_policy_iteration(instance, profit_rate):
    solution = solve(capped(instance, 150), method="policy_iteration", max_iterations=12)
    assert solution.profit_rate == pytest.approx(profit_rate, abs=1e-4)
    assert solution.bounds[1] - solution.bounds[0] < 1e-8


@pytest.mark.slow
def test_caps_that_always_bind_still_get_an_estimate():
    """With free waiting and λ = μs, every order is served in the end: 50 × 0.4."""
    solution = solve(paper_instance(13).replace(delay_cost=0, holding_cost=0))
    assert solution.profit_rate + solution.cap_loss == pytest.approx(20, abs=0.1)
    assert solution.cap_loss > 0.15


@pytest.mark.parametrize("instance", [capped(18, 25), ALL_PHASES])
def test_quantecon_finds_the_same_values(instance):
    from quantecon.markov import DiscreteDP

    theirs = DiscreteDP(*tabular_model(instance, interest_rate=1e-3)).solve("policy_iteration")
    np.testing.assert_allclose(solve(instance, interest_rate=1e-3).values.ravel(), theirs.v, rtol=1e-9)
    table = theirs.sigma.reshape(instance.state_shape)
    assert evaluate(instance, table, interest_rate=1e-3).value == pytest.approx(theirs.v[0], rel=1e-9)


@pytest.mark.parametrize(("money", "time"), [(1e-9, 1), (1e9, 1), (1, 1e-7), (1, 86_400), (1e6, 1e6)])
@pytest.mark.parametrize("instance", [paper_instance(18), STIFF, NOT_WORTH_ASSEMBLING, ALL_PHASES])
def test_units_do_not_matter(instance, money, time):
    original, converted = solve(instance), solve(in_other_units(instance, money, time))
    assert converted.profit_rate / money / time == pytest.approx(original.profit_rate, rel=1e-9)
    assert converted.cap_loss / money / time == pytest.approx(original.cap_loss, rel=1e-6)
    np.testing.assert_array_equal(converted.policy, original.policy)


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_a_solve_that_has_not_converged_raises(method):
    with pytest.raises(NotConvergedError, match="has not converged after 1 iterations"):
        solve(STIFF, method=method, max_iterations=1)


def test_one_solve_serves_the_scores_and_the_rule_searches(monkeypatch):
    solved = []
    monkeypatch.setattr(model_module, "optimize", lambda *given: solved.append(given[0].shape) or optimize(*given))
    forget_optima()
    solution = solve(capped(13, 4), grow_caps=True)
    evaluate(solution.instance, best_linear_rule(solution.instance))
    assert len(solved) == len(set(solved)) > 1
    solution.values[:], solution.policy[:] = 0, 0  # the user's own copies
    assert solve(solution.instance).policy.any()
    assert solve(solution.instance).values.any()


def test_classes_of_many_stages_are_swept_to_the_values_that_sweeps_of_the_grid_give(monkeypatch):
    instance = capped(13, 7, production_stages=9, assembly_stages=8)
    monkeypatch.setattr(equations, "MAX_ENTRIES", 200_000)  # too few for the elimination
    for interest_rate in (None, 0.01):
        plain, swept = (PaperModel(instance, interest_rate).solved_by(method, None) for method in METHODS)
        np.testing.assert_allclose(swept.optimum.values, plain.optimum.values, atol=1e-7)
        assert plain.optimum.low <= swept.optimal_occupancy.mean_reward <= plain.optimum.high


@pytest.mark.parametrize("method", METHODS)
def test_only_long_work_reports_its_progress(method, monkeypatch, caplog):
    with caplog.at_level(logging.INFO):
        solve(18, method=method)
        assert not [message for message in caplog.messages if "compiling" not in message]
        monkeypatch.setattr(progress, "_BETWEEN_REPORTS", 1e5)
        solve(18, method=method)
    assert caplog.messages[-1].startswith("solving 2,601 states")


def test_auto_falls_back_to_sweeps_when_the_factors_would_not_fit(monkeypatch):
    monkeypatch.setattr(equations, "MAX_ENTRIES", 10)
    forget_optima()
    solution = solve(13)
    forget_optima()
    assert (solution.method, solution.profit_rate) == ("value_iteration", pytest.approx(13.39807313))
    with pytest.raises(ValueError, match="too many states"):
        solve(13, method="policy_iteration")


@pytest.mark.parametrize(
    ("instance", "arguments", "message"),
    [
        (capped(13, 10**6), {}, "the limit is 4,000,000"),
        (PLANT_SIZED.replace(production_stages=10, assembly_stages=10), {}, "100 phases.* minutes to solve"),
        (13, {"interest_rate": 0}, "interest_rate must be a finite number above 0"),
        (13, {"method": "policy"}, "unknown method"),
        (13, {"max_iterations": 0}, "max_iterations must be"),
        (13, {"grow_caps": ["max_stok"]}, "did you mean 'max_stock'"),
        (13, {"grow_caps": 100}, "grow_caps must be True or False"),
    ],
)
def test_bad_arguments(instance, arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(instance, **arguments)


def test_a_warning_about_the_caps_points_at_the_users_line():
    with pytest.warns(CapWarning) as caught:
        solve(capped(13, 2))
    assert [warning.filename for warning in caught] == [__file__]
