"""A network's output is read in a few stated forms. All else is refused, with a function that works when pasted."""

import functools
import re

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn
from torch.distributions import Categorical

from known import ENV_ID, capped
from mtsmto_baselines import NoExactScoreError, evaluate, simulate
from mtsmto_baselines.model import all_states
from mtsmto_baselines.policies import adapt
from mtsmto_env import make_instance

pytestmark = pytest.mark.filterwarnings("ignore::mtsmto_baselines.CapWarning")


class Case:
    """A plant, and a rule for it in each form. The rule says yes below a limit, and assembles the last product."""

    def __init__(self, plant, sizes):
        self.plant, self.sizes, self.is_paper = plant, sizes, len(sizes) == 2
        self.digits = torch.tensor(np.cumprod(sizes) // sizes)

    def __repr__(self):
        return "x".join(map(str, self.sizes))

    def heads(self, x):
        admissions = [torch.stack([0 * count, 1.5 + place - count], -1) for place, count in enumerate(x.unbind(-1))]
        return [*admissions, 0 * x[..., :1] + torch.arange(self.sizes[-1])][: len(self.sizes)]

    def parts(self, x):
        return [head.argmax(-1) for head in self.heads(x)]

    def number(self, x):
        return (torch.stack(self.parts(x), -1) * self.digits).sum(-1)

    def q_values(self, x):
        return nn.functional.one_hot(self.number(x), np.prod(self.sizes)) - 0.5

    def action(self, x):
        return self.number(x) if self.is_paper else torch.stack(self.parts(x), -1)

    def scores(self, x):
        return self.q_values(x) if self.is_paper else torch.cat(self.heads(x), -1)

    def is_played_by(self, policy, **options):
        states = np.random.default_rng(0).integers(6, size=(30, len(self.plant.state_shape)))
        adapted, parts = adapt(self.plant, policy, **options), self.action(torch.tensor(states).float()).numpy()
        return np.array_equal(adapted.decisions(states), adapted.plant.decisions(parts))


PAPER, CLASSES = Case(capped(13, 5), [2, 2]), Case(make_instance("two-classes"), [2, 2, 2, 3])
KIT = Case(make_instance("kit"), [2, 2, 2, 2])
both_plants = pytest.mark.parametrize("case", [PAPER, CLASSES], ids=repr)


def module_of(forward, case):
    module = nn.Module()
    module.forward = functools.partial(forward, case)
    return module


def pasted(attempt, **names):
    """The functions that the refusal offers."""
    with pytest.raises(ValueError, match="def policy") as refusal:
        attempt()
    scopes = []
    for code in re.split(r"\n(?=def )", str(refusal.value))[1:]:
        scopes.append({"torch": torch, "np": np, **names})
        exec(code, scopes[-1])
    return [scope["policy"] for scope in scopes]


@both_plants
@pytest.mark.parametrize(
    "forward",
    [
        Case.action,
        Case.number,
        Case.scores,
        Case.q_values,
        Case.heads,
        lambda case, x: (*case.heads(x), x.sum(-1)),
        lambda case, x: {"value": x.sum(-1), "heads": [Categorical(logits=head) for head in case.heads(x)]},
        lambda case, x: (case.action(x), case.scores(x), case.q_values(x).softmax(-1), case.q_values(x) > 0),
        lambda case, x: (torch.ones_like(case.scores(x), dtype=bool), case.scores(x)),  # a mask that allows all
        lambda case, x: (case.scores(x), x.sum(-1).long() + 100),  # a number that is no action
        lambda case, x, action=None: (case.scores(x), case.action(x) if action is None else action),
        lambda case, x, temperature=1.0: (case.scores(x) / temperature, x.sum(-1, keepdim=True) + 1),
    ],
)
def test_the_stated_forms_are_read(case, forward):
    assert case.is_played_by(module_of(forward, case))


def test_heads_may_be_choices_or_stacked_or_come_from_predict():
    assert CLASSES.is_played_by(module_of(lambda case, x: tuple(case.parts(x)), CLASSES))
    assert CLASSES.is_played_by(module_of(lambda case, x: [*(x < torch.arange(2, 5)).T, case.parts(x)[-1]], CLASSES))
    assert KIT.is_played_by(module_of(lambda case, x: torch.stack(case.heads(x), -2), KIT))
    for case in (PAPER, CLASSES):
        predict = staticmethod(lambda x, case=case: [head.numpy() for head in case.heads(torch.tensor(x))])
        assert case.is_played_by(type("Keras", (), {"predict": predict})())


@both_plants
def test_a_distribution_for_each_part_has_probabilities(case):
    module = module_of(lambda case, x: [Categorical(logits=head) for head in case.heads(x)], case)
    found = adapt(case.plant, module, stochastic=True).decisions(np.ones((1, len(case.plant.state_shape)), dtype=int))
    np.testing.assert_allclose(found[0, :2], 1 / (1 + np.exp([-0.5, -1.5])), rtol=1e-6)


@both_plants
@pytest.mark.parametrize(
    ("forward", "meant"),
    [
        (lambda case, x: {"actions": case.action(x), "logits": case.scores(x - 1)}, 0),
        (lambda case, x: {"features": case.q_values(x + 1), "logits": case.scores(x)}, 1),
        (lambda case, x: (case.number(x - 1), {"policy": Categorical(logits=case.q_values(x))}), 1),
        (lambda case, x: (case.scores(x - 1), case.heads(x)), 1),
        (lambda case, x: (case.scores(x - 1), case.q_values(x) > 0), 1),
        (lambda case, x: dict(zip("abcd", case.heads(x), strict=False)), 0),
        (lambda case, x: dict(zip("abcd", case.parts(x), strict=False)), 0),
        (lambda case, x: (case.scores(x.view(-1)), case.scores(x.view(-1) + 1)), 0),  # one observation at a time
    ],
)
def test_an_output_that_needs_a_guess_is_refused_with_a_function_for_each_reading(case, forward, meant):
    module = module_of(forward, case)
    functions = pasted(lambda: evaluate(case.plant, module), module=module)
    assert [case.is_played_by(each) for each in functions] == [place == meant for place in range(len(functions))]


def drawn(case, x):
    choices = torch.stack([Categorical(logits=head).sample() for head in case.heads(x)], -1)
    return (choices * case.digits).sum(-1) if case.is_paper else choices


@both_plants
@pytest.mark.parametrize(
    "forward",
    [
        lambda case, x: (drawn(case, x), case.scores(x), x.sum(-1)),
        lambda case, x: {"p": (p := case.q_values(x).softmax(-1)), "action": p.multinomial(num_samples=1)},
    ],
)
def test_an_action_that_is_drawn_from_the_scores_beside_it_agrees_with_them(case, forward):
    assert case.is_played_by(module_of(forward, case))


def test_logits_that_round_to_one_probability_are_a_tie_for_a_drawn_action():
    module = module_of(lambda case, x: (Categorical(logits=(tied := 1e-9 * case.scores(x))).sample(), tied), PAPER)
    assert evaluate(PAPER.plant, module).gap == evaluate(PAPER.plant, lambda _: 0).gap


@both_plants
@pytest.mark.parametrize(
    ("forward", "message"),
    [
        (lambda case, x: (drawn(case, x - 1), case.scores(x)), "disagree"),
        (lambda case, x: (drawn(case, x), x.sum(-1) / 2), "two answers"),
        (lambda case, x: (number := drawn(PAPER, x), nn.functional.one_hot(number, case.q_values(x).shape[-1])), "two"),
    ],
)
def test_any_other_drawn_action_is_not_taken_for_the_likeliest(case, forward, message):
    with pytest.raises(ValueError, match=message):
        evaluate(case.plant, module_of(forward, case))


def test_two_integers_on_the_papers_plant_may_be_its_two_decisions():
    module = module_of(lambda case, x: tuple(case.parts(x)), PAPER)
    assert PAPER.is_played_by(pasted(lambda: evaluate(PAPER.plant, module), module=module)[0])


@pytest.mark.parametrize("kind", [torch.int64, torch.bool, torch.float32])
def test_the_line_beside_all_admissions_is_not_taken_for_the_whole_action(kind):
    module = module_of(lambda case, x: (case.action(x)[..., :-1].to(kind), case.action(x)[..., -1]), CLASSES)
    with pytest.raises(ValueError, match="pass a function from one observation to its action, which is 4 integers"):
        evaluate(CLASSES.plant, module)


def test_the_offered_function_takes_what_the_wrappers_show():
    space = gym.spaces.Dict(counts=gym.spaces.Box(0, 5, (2,)))
    env = gym.wrappers.TransformObservation(gym.make(ENV_ID, instance=PAPER.plant), lambda x: {"counts": x}, space)
    module = module_of(lambda case, x: (case.scores(x["counts"]), -case.scores(x["counts"])), PAPER)
    assert PAPER.is_played_by(pasted(lambda: evaluate(PAPER.plant, module, env=env), module=module)[0], env=env)


def test_readings_may_disagree_in_states_that_are_never_reached():
    module = module_of(lambda case, x: (case.action(x) ^ (x[..., 0] == 5), case.scores(x)), PAPER)
    assert evaluate(PAPER.plant, module).gap == evaluate(PAPER.plant, module_of(Case.action, PAPER)).gap


@both_plants
@pytest.mark.parametrize(
    "answer",
    [
        Case.scores,
        Case.heads,
        lambda case, x: case.scores(x[None]).numpy(),
        lambda case, x: case.q_values(x).tolist(),
        lambda case, x: (case.action(x).numpy(), None),
    ],
)
def test_a_function_that_gives_no_plain_action_is_offered_one_that_does(case, answer):
    def function(observation):
        return answer(case, torch.tensor(observation).float())

    assert case.is_played_by(*pasted(lambda: evaluate(case.plant, function), function=function))


@pytest.mark.parametrize("state", [None, np.full(3, 0.5)])
def test_a_function_is_not_advised_to_drop_its_state(state):
    with pytest.raises(ValueError, match="def policy") as refusal:
        evaluate(PAPER.plant, lambda observation: (1, state))
    assert ("recurrent state" in str(refusal.value)) == (state is not None)


@both_plants
def test_scores_from_a_model_or_in_a_table_get_advice_for_their_action_space(case):
    model = type("Model", (), {"predict": lambda _, x, deterministic: (case.scores(torch.tensor(x)).numpy(), None)})()
    assert case.is_played_by(*pasted(lambda: evaluate(case.plant, model), model=model))
    table = case.scores(torch.tensor(all_states(case.plant.state_shape))).numpy()
    with pytest.raises(ValueError, match="best actions, ") as refusal:
        evaluate(case.plant, table)
    assert case.is_played_by(eval(str(refusal.value).partition("best actions, ")[2], {"np": np, "table": table}))


def average(x, state):
    return x if state is None else (x + state) / 2


def usual(case, x, state=None):
    return case.scores(state := average(x, state)), state


def samples(case, policy):
    return simulate(case.plant, policy, steps=60, replications=3).samples


@both_plants
@pytest.mark.parametrize(
    "forward",
    [
        lambda case, x, state=None: (case.action(state := average(x, state)), state),
        lambda case, x, state=(None,): (case.heads(mean := average(x, state[0])), x.sum(-1), (mean, case.scores(-x))),
    ],
)
@pytest.mark.filterwarnings("ignore:.*settled")
def test_a_state_that_comes_last_is_handed_back(case, forward):
    module, expected = module_of(forward, case), samples(case, module_of(usual, case))
    with pytest.raises(NoExactScoreError, match="recurrent"):
        evaluate(case.plant, module)
    np.testing.assert_allclose(samples(case, module), expected)
    assert (expected != samples(case, module_of(Case.scores, case))).any()


def in_two_halves(case, x, h=None, c=None):
    scores, state = usual(case, x, None if h is None else h + c)
    return scores, state / 4, 3 * state / 4


@both_plants
@pytest.mark.parametrize(
    "forward",
    [
        lambda case, x, state=None: usual(case, x, state)[::-1],
        lambda case, x, state=None: dict(zip(["logits", "state"], usual(case, x, state), strict=True)),
        lambda case, x, state=None: (*usual(case, x, state), usual(case, x, state)[1].sum(-1, keepdim=True)),
        lambda case, x, *, state=None: usual(case, x, state),
        lambda case, x, done=None, state=None: usual(case, x, state),
        in_two_halves,
        lambda case, x, state=(None, None): in_two_halves(case, x, *state),
        lambda case, x, state=(None, None): dict(zip("qhc", in_two_halves(case, x, *state), strict=True)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*settled")
def test_a_state_that_would_be_lost_is_refused_with_a_function_that_keeps_it(case, forward):
    module = module_of(forward, case)
    (function,) = pasted(lambda: samples(case, module), module=module)
    np.testing.assert_allclose(samples(case, function), samples(case, module_of(usual, case)))


def test_a_recurrent_layer_whose_state_is_not_returned_is_refused():
    class Forgetful(nn.Module):
        def __init__(self):
            super().__init__()
            self.cell = nn.GRUCell(2, 4)

        def forward(self, x, state=None):
            return self.cell(x, state)

    with pytest.raises(ValueError, match="no state was found"):
        evaluate(PAPER.plant, module := Forgetful())
    module.forward = lambda x, state=None: (module.cell(x), state)  # it only passes the state on
    expected = module.cell(torch.tensor(all_states((6, 6))).float()).argmax(-1)
    assert evaluate(PAPER.plant, module).gap == evaluate(PAPER.plant, expected).gap


def at_most(limit, forward):
    def limited(case, x, state=None):
        assert len(x) <= limit
        return forward(case, x, *([] if state is None else [state]))

    return limited


@pytest.mark.filterwarnings("ignore:.*torch.jit.*deprecated", "ignore:.*settled", "ignore::torch.jit.TracerWarning")
def test_a_limited_size_of_batch_is_kept_to():
    assert CLASSES.is_played_by(module_of(at_most(8, Case.scores), CLASSES))
    if hasattr(torch.jit, "trace"):  # torch 2.16 has no TorchScript compiler
        assert PAPER.is_played_by(torch.jit.trace(lambda x: PAPER.number(x.view(5, 2)), torch.ones(5, 2)))
    many = functools.partial(simulate, PAPER.plant, steps=60, replications=30)
    np.testing.assert_allclose(*(many(module_of(each, PAPER)).samples for each in (at_most(8, usual), usual)))


@pytest.mark.slow
def test_compiled_and_exported_modules_with_limited_batches():
    class Net(nn.Module):
        def forward(self, x):
            return CLASSES.scores(x)

    limits = ({0: torch.export.Dim("batch", max=8)},)
    assert CLASSES.is_played_by(torch.export.export(Net(), (torch.zeros(5, 3),), dynamic_shapes=limits))
    assert CLASSES.is_played_by(torch.compile(Net(), backend="eager", dynamic=False, fullgraph=True))


def test_nan_is_never_scored_without_a_word():
    def broken(x):
        return torch.where((x == 2).all(-1, keepdim=True), torch.nan, PAPER.scores(x))

    model = type("Keras", (), {"predict": lambda _, x: broken(torch.tensor(x)).numpy()})()
    for policy in (module_of(lambda _, x: broken(x), PAPER), model):
        with pytest.raises(ValueError, match="NaN"):
            evaluate(PAPER.plant, policy)
    layer = nn.Linear(2, 4)
    layer.bias.data[:] = torch.nan
    with pytest.warns(UserWarning, match="NaN among its weights"):
        evaluate(PAPER.plant, lambda counts: layer(torch.tensor(counts).float()).argmax())
