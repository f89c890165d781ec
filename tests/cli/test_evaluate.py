"""What `mtsmto evaluate` says of a learner's policy, and whose fault a failure is."""

import numpy as np
import pytest


def test_the_episode_return_stands_beside_the_optimums(mtsmto):
    result = mtsmto("evaluate static:3,5 --json").json
    assert (result["episode_return"], result["optimal_episode_return"]) == pytest.approx((7235.970213, 7392.861613))
    assert result["why_it_loses"] is None
    assert "returns 7235.97 on average, and 7392.86 under" in mtsmto("evaluate static:3,5").out


def test_a_trap_and_a_short_discount_are_named(mtsmto, project):
    (project / "mine.py").write_text(
        "class Hasty:\n"
        "    gamma = 0.9\n"
        "    def predict(self, counts):\n"
        "        return 1 * (counts[:, 0] < 2)\n"
        "model = Hasty()\n"
    )
    why = mtsmto("evaluate mine:model --json").json["why_it_loses"]
    assert "after 9.0 steps on average: it never leaves (n1, n2) = (2, 0)" in why  # two orders, at 0.4 in 1.8 a step
    assert "its discount of 0.9 gives up" in why
    assert f"Why it loses: {why}" in mtsmto("evaluate mine:model").out


@pytest.mark.parametrize("crash", [lambda *_: {}["absent"], lambda *_: np.ones(2) + np.ones(3)])
def test_a_crash_of_ours_exits_with_1_and_its_traceback(mtsmto, monkeypatch, crash):
    monkeypatch.setattr("mtsmto_baselines.scoring.exact.measure", crash)
    monkeypatch.delenv("MTSMTO_TRACEBACK", raising=False)
    status, out, err = mtsmto("evaluate static:3,5")
    assert (status, out) == (1, "")
    assert "Traceback" in err
    assert err.endswith("this is a bug in mtsmto\n")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mine:fails", "KeyError: 'absent' (mine.py, line 2)"),
        ("mine:needs_two", "missing 1 required positional argument"),
        ("mine:family", "IndexError"),
        ("mine:q_values", ".argmax().item()"),
        ("math:sqrt", "TypeError"),
    ],
)
def test_a_fault_of_the_policy_exits_with_2_and_one_line(mtsmto, project, monkeypatch, name, cause):
    (project / "mine.py").write_text(
        "def fails(state):\n    return {}['absent']\n"
        "def needs_two(orders, stock):\n    return 0\n"
        "class Family:\n    def for_instance(self, instance):\n        return [][0]\n"
        "family, q_values = Family(), lambda state: [0.5, 1.5, 0.5, 0.5]\n"
    )
    monkeypatch.delenv("MTSMTO_TRACEBACK", raising=False)
    status, out, err = mtsmto(f"evaluate {name}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    monkeypatch.setenv("MTSMTO_TRACEBACK", "1")
    assert "Traceback" in mtsmto(f"evaluate {name}").err
