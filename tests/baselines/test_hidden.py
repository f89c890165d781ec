import copy

import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID, NOT_WORTH_ASSEMBLING, WAVES, capped, in_other_units
from mtsmto_baselines import NotConvergedError, best_linear_rule, evaluate, simulate, solve
from mtsmto_baselines.hidden import bounds, can_solve_hidden, solve_hidden
from mtsmto_baselines.hidden.beliefs import belief_grid, belief_transitions, step_of
from mtsmto_env import make_instance
from mtsmto_env.dynamics import Dynamics, Event

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")

SMALL = capped(13, 6, **WAVES)


def regimes(levels, durations, **fields):
    return capped(13, 6, demand_levels=levels, demand_durations=durations, **fields)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("waves-7", 3.61243, 3.61253), ("waves-13", 10.02894, 10.02925), ("waves-19", 13.84947, 13.84967)],
)
def test_the_bounds_agree_with_those_of_an_independent_solver(name, low, high):
    hidden = solve_hidden(name)
    assert hidden.bounds[0] <= high + 5e-6
    assert hidden.bounds[1] >= low - 5e-6
    assert 0 < hidden.bounds[1] - hidden.bounds[0] <= 1e-4 * hidden.profit_rate
    assert hidden.seeing_profit_rate == pytest.approx(solve(name).profit_rate)


@pytest.mark.parametrize(
    ("levels", "durations"), [((1, 1), (10, 30)), ((1, 1), (5, 5)), ((0.25, 1.75), (1e-5, 1e-5))], ids=str
)
def test_regimes_that_make_no_difference_give_the_steady_optimum(levels, durations):
    assert solve_hidden(regimes(levels, durations)).profit_rate == pytest.approx(solve(capped(13, 6)).profit_rate, 1e-6)


@pytest.mark.parametrize(
    "instance",
    [
        regimes((0.1, 2.5), (15, 9)),
        regimes((0.6, 8), (500, 10)),
        regimes((0, 2), (50, 50)),
        regimes((2, 0), (2000, 2000)),
        regimes((1.75, 0.25), (50, 20), assembly_rate=240),
        regimes((0.25, 1.75), (50, 50), holding_cost=0),
        SMALL.replace(max_orders=1, max_stock=9),
    ],
    ids=["short", "rare rushes", "a level of 0", "long", "stiff", "free stock", "one order"],
)
def test_the_bounds_meet_between_the_best_linear_rule_and_the_optimum_that_sees(instance):
    low, high = solve_hidden(instance).bounds
    rule = evaluate(instance, best_linear_rule(instance))
    assert rule.profit_rate < low <= high < rule.optimal_profit_rate
    assert high - low <= 1e-4 * high


def test_an_optimum_of_zero_or_less():
    idle = capped(NOT_WORTH_ASSEMBLING, 4, order_revenue=0, sale_revenue=0, **WAVES)
    assert solve_hidden(idle).profit_rate == 0
    assert solve_hidden(idle.replace(rejection_cost=0.1)).profit_rate == pytest.approx(-0.05, rel=1e-4)


def test_neither_units_nor_the_order_of_the_regimes_matter():
    profit = solve_hidden(SMALL).profit_rate
    assert solve_hidden(in_other_units(SMALL, 1e9, 1e-4)).profit_rate == pytest.approx(profit * 1e5, rel=1e-4)
    assert solve_hidden(regimes((1.75, 0.25), (50, 50))).profit_rate == pytest.approx(profit, rel=1e-4)


@pytest.mark.parametrize("instance", [SMALL, regimes((2, 0), (0.3, 0.2)), regimes((1, 2), (40, 9), assembly_rate=30)])
def test_runs_of_empty_steps_land_where_single_steps_do(instance):
    step, grid = step_of(Dynamics(instance)), belief_grid(8, 2)
    for empty in step.empty:
        expected, run = np.zeros((9, 9)), np.column_stack([1 - grid, grid])
        while run.sum() > 1e-12:
            probabilities = (run * step.arrival).sum(axis=1)
            beliefs = run[:, 1] * step.arrival[1] / np.maximum(probabilities, 1e-300)
            expected += probabilities[:, None] * np.array([np.interp(beliefs, grid, unit) for unit in np.eye(9)]).T
            run = run @ empty
        found = np.einsum(
            "pr,prqn->pq", np.column_stack([1 - grid, grid]), belief_transitions(grid, empty, step.arrival)
        )
        assert found == pytest.approx(expected, abs=1e-10)


def test_simulation_agrees():
    hidden = solve_hidden(SMALL)
    size = {"steps": 2500, "replications": 128, "confidence": 0.999}
    seeing = solve(SMALL)
    lost = simulate(SMALL, seeing, **size) - simulate(SMALL, hidden.policy, **size)
    assert 0 < lost.interval[0] < seeing.profit_rate - hidden.profit_rate < lost.interval[1]
    with pytest.raises(ValueError, match="simulate"):
        evaluate(SMALL, hidden.policy)


def test_the_belief_is_that_of_bayes_on_the_transition_table():
    instance = regimes((0.5, 3), (20, 4))
    dynamics, policy, env = Dynamics(instance), solve_hidden(instance).policy, gym.make(ENV_ID, instance=instance)
    observation, info = env.reset(seed=0)
    probabilities = np.array([1.0, 0.0])
    for _ in range(300):
        action = policy.act(observation, info)
        assert policy.belief == pytest.approx(probabilities[1], abs=1e-12)
        entry = slice(None), dynamics.situations(*observation), action
        observation, _, _, _, info = env.step(action)
        weights = (
            probabilities[:, None] * dynamics.probabilities * (dynamics.events[entry] == Event[info["event"].upper()])
        )
        probabilities = np.bincount(dynamics.next_phases[entry].ravel(), weights.ravel(), 2) / weights.sum()
    policy.act(*env.reset())
    assert policy.belief == 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_policy_acts_alike_beside_a_vector_environment_and_behind_its_wrapper(mode):
    policy = solve_hidden(SMALL).policy
    envs = gym.make_vec(ENV_ID, 8, instance=SMALL, max_episode_steps=30, autoreset_mode=mode)
    wrapped = policy.wrap(copy.deepcopy(envs))
    (observations, infos), (shown, _) = envs.reset(seed=0), wrapped.reset(seed=0)
    for _ in range(70):
        actions = policy.act(observations, infos)
        assert shown in wrapped.observation_space
        assert (shown[:, 2] == policy.belief).all()
        assert (policy.predict(shown)[0] == actions).all()
        (observations, *_, infos), (shown, *_, more) = envs.step(actions), wrapped.step(actions)
        if "final_obs" in more:
            assert np.stack(more["final_obs"])[:, 2].any()
            assert not shown[:, 2].any()


def test_the_curves_rise_with_the_belief_and_are_the_policy_s():
    hidden = solve_hidden("waves-13")
    levels = hidden.allocation_curves[:, 0]
    assert (np.diff(levels) >= 0).all()
    assert hidden.admission_curves[0, 2] > hidden.admission_curves[-1, 2]
    for point in (0, 20, -1):
        stocks = hidden.policy.predict([(0, n2, hidden.beliefs[point]) for n2 in range(12)])[0] >= 2
        assert stocks.tolist() == [n2 <= levels[point] for n2 in range(12)]
    assert hidden.policy.predict([(30, 0, 0.5), (0, 30, 0.5), (29, 29, 0.5)])[0].tolist() == [2, 1, 0]
    assert f"{hidden.bounds[0]:.7g}" in hidden._repr_html_()


def test_two_calls_share_no_belief():
    assert solve_hidden(SMALL).policy is not solve_hidden(SMALL).policy


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        (13, "steady demand"),
        (make_instance("waves-13", assembly_stages=2), "stages"),
        (regimes((1, 2, 3), (1, 1, 1)), "has 3"),
        (capped("waves-13", 10**6), "lower max_orders"),
    ],
)
def test_refusals(instance, message):
    assert can_solve_hidden(SMALL)
    assert not can_solve_hidden(instance)
    with pytest.raises(ValueError, match=message):
        solve_hidden(instance)


def test_bounds_that_do_not_meet_are_an_error(monkeypatch):
    monkeypatch.setattr(bounds, "_FIRST_CELLS", 4)
    monkeypatch.setattr(bounds, "_MAX_CELLS", 6)
    with pytest.raises(NotConvergedError, match="on 7 beliefs"):
        solve_hidden(regimes((0.25, 1.75), (50, 51)))


def test_the_policy_refuses_what_it_would_misread():
    policy = solve_hidden(SMALL).policy
    with pytest.raises(ValueError, match="skip_empty_steps"):
        policy.act(*gym.make(ENV_ID, instance=SMALL, skip_empty_steps=True).reset())
    with pytest.raises(ValueError, match="up to the caps"):
        policy.act([7, 0], {"event": "reset"})
    with pytest.raises(ValueError, match=r"act\(observation, info\)"):
        policy.predict([1, 0])
