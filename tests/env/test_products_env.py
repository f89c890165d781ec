import collections
import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from known import ENV_ID, SAMPLES, capped
from mtsmto_env import MtsMtoProductsEnv, MtsMtoProductsVectorEnv, make_instance

PRODUCTS_ID = "mtsmto_env:MtsMtoProducts-v0"
SMALL = make_instance(SAMPLES / "products_v1.toml", max_orders=2, max_stock=3)


def plain(value):
    """Nested lists with rounded floats, so that the results of Gymnasium's vector environments and ours compare."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain(entry) for entry in value]
    return round(value, 9) if isinstance(value, float) else value


def random_actions(plant, *shape):
    generator = np.random.default_rng(0)
    admits = generator.random((*shape, len(plant.state_shape))) < 0.8
    return np.concatenate([admits, generator.integers(len(plant.products) + 1, size=(*shape, 1))], axis=-1)


@pytest.mark.parametrize("discrete", [False, True])
def test_both_checkers_have_no_warning(discrete):
    check_for_sb3 = pytest.importorskip("stable_baselines3.common.env_checker").check_env
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(PRODUCTS_ID, discrete_actions=discrete).unwrapped)
        check_for_sb3(
            gym.make(PRODUCTS_ID, discrete_actions=discrete, render_mode="rgb_array"), skip_render_check=False
        )


def test_every_step_follows_the_rules():
    products, components = list(SMALL.products.values()), list(SMALL.components.values())
    needs, caps, event_rate = np.array([[1, 0, 1, 2], [0, 1, 1, 0]]), (2, 2, 3, 3), 1 + 0.5 + 0.9 + 2.4 + 2.5
    env = MtsMtoProductsEnv(SMALL)
    state, _ = env.reset(seed=0)
    arrivals, worked, assembled = np.zeros(4), collections.Counter(), collections.Counter()
    for action in random_actions(SMALL, 20_000):
        following, reward, terminated, truncated, info = env.step(action)
        event, item, cash, expected = info["event"], info["item"], 0, state.copy()
        works_on = action[-1] - 1 if action[-1] and (state >= needs[action[-1] - 1]).all() else None
        worked[works_on] += 1
        if event == "assembly":
            assert item == works_on
            assembled[item] += 1
            cash, expected = products[item].order_revenue, state - needs[item]
        elif event != "nothing":
            count = item + 2 * (event in ("stocked", "sold"))
            arrivals[count] += 1
            assert (event in ("accepted", "stocked")) == (action[count] and state[count] < caps[count])
            expected[count] += event in ("accepted", "stocked")
            cash = {"rejected": -products[item].rejection_cost, "sold": components[item].sale_revenue}.get(event, 0)
        assert (following.tolist(), terminated, truncated) == (expected.tolist(), False, False)
        assert abs(reward - (cash - state @ (8, 4, 3, 1) / event_rate)) < 1e-12
        state = following
    assert arrivals / 20_000 * event_rate == pytest.approx([1, 0.5, 0.9, 2.4], rel=0.05)
    assert [assembled[each] / worked[each] * event_rate for each in (0, 1)] == pytest.approx([2, 2.5], rel=0.06)


def test_with_one_product_it_has_the_trajectory_of_the_papers_environment():
    paper = gym.make(ENV_ID, instance=capped(7, 3))
    products = gym.make(PRODUCTS_ID, instance=capped(7, 3), discrete_actions=True)
    paper.reset(seed=3)
    products.reset(seed=3)
    for action in np.random.default_rng(0).choice(4, 1000, p=(0.1, 0.1, 0.1, 0.7)):
        expected, step = paper.step(action), products.step(action + 4)  # 4: always assemble
        del step[4]["item"]
        assert plain(step) == plain(expected)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_one_copy_equals_the_single_environment_across_truncations(mode):
    fields = {"instance": SMALL, "max_episode_steps": 60, "render_mode": "ansi"}
    native = gym.make_vec(PRODUCTS_ID, 1, autoreset_mode=mode, **fields)
    single = gym.make_vec(PRODUCTS_ID, 1, "sync", vector_kwargs={"autoreset_mode": mode}, **fields)
    assert isinstance(native, MtsMtoProductsVectorEnv)
    assert (native.observation_space, native.action_space) == (single.observation_space, single.action_space)
    assert plain(native.reset(seed=4)) == plain(single.reset(seed=4))
    for actions in random_actions(SMALL, 400, 1):
        step = native.step(actions)
        assert plain(step) == plain(single.step(actions))
        if mode is AutoresetMode.DISABLED and step[3][0]:
            assert plain(native.reset(options={"reset_mask": step[3]})) == plain(single.reset())
    assert native.render() == single.render()


@pytest.mark.parametrize("tabulated", [0, 48])
def test_each_copy_follows_its_own_action_in_either_form(tabulated, monkeypatch):
    monkeypatch.setattr("mtsmto_env.products.vector._MOST_TABULATED_ACTIONS", tabulated)
    envs, numbered = (MtsMtoProductsVectorEnv(500, SMALL, discrete_actions=each) for each in (False, True))
    assert numbered.single_action_space == gym.spaces.Discrete(48)
    for each in (envs, numbered):
        each.reset(seed=0, options={"state": (1, 1, 2, 2)})
    actions = np.asfortranarray(random_actions(SMALL, 500))
    step = envs.step(actions)
    assert plain(step) == plain(numbered.step((actions @ (1, 2, 4, 8, 16)).astype(np.uint8)))
    events, items = step[4]["event"], step[4]["item"]
    for event, first, decision in (("accepted", 0, 1), ("rejected", 0, 0), ("stocked", 2, 1), ("sold", 2, 0)):
        assert set(actions[events == event, first + items[events == event]]) == {decision}
    assert set(actions[events == "assembly", -1] - items[events == "assembly"]) == {1}


def test_types_and_nothing_returned_is_reused():
    env = gym.make(PRODUCTS_ID, max_episode_steps=30)
    returned = list(env.reset(seed=0))
    for step, action in enumerate(random_actions(make_instance("W"), 30), start=1):
        observation, reward, terminated, truncated, info = env.step((list, tuple, np.uint8)[step % 3](action))
        assert (type(reward), terminated, truncated) == (float, False, step == 30)
        assert list(map(type, info.values())) == list(map(type, returned[1].values())) == [str, int]
        returned += [observation, info]
    assert len(set(map(id, returned))) == len(returned)


@pytest.mark.parametrize(
    ("discrete", "action"),
    [(False, each) for each in (3, None, [1] * 4, [1, 1, 2, 1, 1], [1, -1, 1, 1, 1], [1, 1, 1, 1, 3], [1.0] * 5)]
    + [(False, [1, 1, 1, 1, -1]), (False, [[1], 1, 1, 1, 1])]
    + [(True, each) for each in (48, -1, 1.0, [1] * 5)],
)
def test_a_bad_action_is_refused(discrete, action):
    env, envs = (
        MtsMtoProductsEnv(SMALL, discrete_actions=discrete),
        MtsMtoProductsVectorEnv(2, SMALL, discrete_actions=discrete),
    )
    for each, given in ((env, action), (envs, [0 if discrete else [0] * 5, action])):
        each.reset()
        with pytest.raises(ValueError, match="from 0 to 47" if discrete else "5 integers"):
            each.step(given)


def test_bad_arguments_and_starts_are_named():
    for state in [(1, 1), (3, 0, 0, 0), (0, 0, 0, -1)]:
        with pytest.raises(ValueError, match=r"orders of each product.*\(2, 2, 3, 3\)"):
            MtsMtoProductsEnv(SMALL).reset(options={"state": state})
    for arguments in ({"skip_empty_steps": True}, {"production_stages": 2}, {"instance": "waves-7"}):
        with pytest.raises(ValueError, match=r"only for the paper's plant|no demand regimes"):
            gym.make(PRODUCTS_ID, **arguments)
    with pytest.raises(gym.error.ResetNeeded):
        MtsMtoProductsEnv().step([0] * 6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_has_the_same_future(clone):
    for env, shape in ((gym.make(PRODUCTS_ID), ()), (gym.make_vec(PRODUCTS_ID, 3), (3,))):
        first, *actions = random_actions(make_instance("W"), 50, *shape)
        env.reset(seed=0)
        env.step(first)
        twin = clone(env)
        assert plain(list(map(twin.step, actions))) == plain(list(map(env.step, actions)))


@pytest.mark.parametrize("instance", [SMALL, SMALL.to_dict(), SAMPLES / "products_v1.toml", "ring"])
def test_the_spec_survives_json(instance):
    env = gym.make(PRODUCTS_ID, instance=instance, max_orders=np.int64(2), discrete_actions=True)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.unwrapped.instance, again.action_space) == (env.unwrapped.instance, env.action_space)
    assert MtsMtoProductsEnv(env.spec.kwargs).instance == env.unwrapped.instance  # as RLlib passes them


def test_a_plant_of_any_size():
    fields = SMALL.to_dict()
    pump, motor = fields["products"]["pump"] | {"max_orders": 10**9}, fields["components"]["motor"]
    plant = make_instance(
        {
            "products": {f"p{each}": pump | {"needs": {f"c{each}": 1}} for each in range(150)},
            "components": {f"c{each}": motor for each in range(150)},
        }
    )
    envs = gym.make_vec(PRODUCTS_ID, 2000, instance=plant)
    before, _ = envs.reset(seed=0, options={"state": [10**9] * 150 + [0] * 150})
    after = envs.step(np.ones((2000, 301), dtype=int))[0]
    assert (after == before)[:, :150].all()
    assert (after - before)[:, 256:].sum() > 200
    with pytest.raises(ValueError, match="leave discrete_actions off"):
        MtsMtoProductsEnv(plant, discrete_actions=True)


def test_rendering_names_the_products_and_components():
    env = gym.make(PRODUCTS_ID, instance=SMALL, render_mode="ansi")
    env.reset(seed=0, options={"state": (2, 1, 0, 3)})
    info = env.step([0, 1, 1, 0, 2])[4]
    assert info == {"event": "sold", "item": 1}
    assert [" ".join(line.split()) for line in env.render().splitlines()[:8]] == [
        *("orders for pump: 2 ##", "orders for Lüfter: 1 #", "stock of motor: 0", "stock of seal: 3 ###"),
        *("accept: Lüfter", "stock: motor", "assemble: Lüfter", "event: sold, seal"),
    ]
    pump = SMALL.products["pump"]
    env = gym.make(PRODUCTS_ID, instance=SMALL, products={"펌프": pump, "x" * 200: pump}, render_mode="rgb_array")
    env.reset(options={"state": (2, 1, 1, 3)})
    orders, stock = ((env.render() == colour).all(axis=2).sum() for colour in ((0, 114, 178), (230, 159, 0)))
    assert orders * 4 == stock * 3 > 0


@pytest.mark.parametrize("cap", [126, 127, 128, 32_767, 10**9])
def test_counts_never_overflow_their_narrow_type(cap):
    envs = MtsMtoProductsVectorEnv(200, "kit", max_orders=cap, max_stock=cap, needs={"pump": {"motor": cap, "seal": 1}})
    envs.reset(seed=0, options={"state": [cap] * 3})
    states = envs.step(np.ones((200, 4), dtype=int))[0]
    assert set(map(tuple, states.tolist())) == {(cap, cap, cap), (cap - 1, 0, cap - 1)}
