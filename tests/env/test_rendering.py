import gymnasium as gym
import numpy as np
import pytest

from known import ENV_ID


def played(mode, steps=40, **fields):
    env = gym.make(ENV_ID, render_mode=mode, **fields)
    env.reset(seed=1, options={"state": (4, 7)})
    return env, [env.step(1) for _ in range(steps)]


def test_the_text_shows_the_state_the_last_step_and_the_profit():
    env, steps = played("ansi", 5)
    (orders, stock), *_, info = steps[-1]
    lines = [line.split() for line in env.render().splitlines()]
    assert lines[0] == ["orders:", str(orders), "#" * orders]
    assert lines[1] == ["stock:", str(stock), "#" * stock]
    assert lines[2:5] == [
        ["decision:", "accept,", "sell"],
        ["event:", info["event"]],
        ["profit:", f"{sum(step[1] for step in steps):.2f}"],
    ]
    env.reset()
    assert "profit: 0.00" in env.render()


def test_the_picture_has_a_box_for_each_order_and_component():
    env, _ = played("rgb_array", 0)
    frame = env.render()
    orders, stock = ((frame == colour).all(axis=2).sum() for colour in ((0, 114, 178), (230, 159, 0)))
    assert frame.dtype == np.uint8
    assert orders * 7 == stock * 4 > 0


def test_huge_numbers_still_fit_the_frame():
    env, _ = played("rgb_array", order_revenue=1e30, delay_cost=1e30, max_orders=10**9)
    assert env.render().shape == played("rgb_array")[0].render().shape


def test_human_mode_draws_every_step(capsys):
    env, _ = played("human", 3)
    assert capsys.readouterr().out.count("orders:") == 4
    assert env.render() is None


def test_the_vector_environment_renders_like_the_single_one():
    envs = gym.make_vec(ENV_ID, 1, render_mode="ansi")
    envs.reset(seed=1, options={"state": (4, 7)})
    for _ in range(40):
        envs.step([1])
    assert envs.render() == (played("ansi")[0].render(),)


def test_render_without_a_mode_warns():
    with pytest.warns(UserWarning, match="needs a render_mode"):
        assert played(None)[0].unwrapped.render() is None


@pytest.mark.slow
def test_record_video(tmp_path):
    from moviepy import VideoFileClip

    env = gym.wrappers.RecordVideo(gym.make(ENV_ID, render_mode="rgb_array"), str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(15):
        env.step(3)
    env.close()
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert (tuple(clip.size), clip.duration) == ((544, 272), 2)
