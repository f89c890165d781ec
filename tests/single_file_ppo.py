"""A user's PPO in the manner of CleanRL: one script, plain torch, and a module at the end."""

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

from mtsmto_env.wrappers import VectorCenterReward, VectorFeatures, VectorRandomStart

COPIES, STEPS, UPDATES, DISCOUNT, TRACE = 256, 16, 40, 0.995, 0.8


class Agent(nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 4))
        self.critic = nn.Sequential(nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 1))

    def get_action_and_value(self, observations, actions=None):
        chances = Categorical(logits=self.actor(observations))
        actions = chances.sample() if actions is None else actions
        return actions, chances.log_prob(actions), self.critic(observations).squeeze(-1)


torch.manual_seed(0)
envs = gym.make_vec("mtsmto_env:MtsMto-v0", COPIES, instance=13, max_episode_steps=-1)
envs = VectorFeatures(VectorCenterReward(VectorRandomStart(envs)), limit=8)
envs = gym.wrappers.vector.NumpyToTorch(gym.wrappers.vector.NormalizeObservation(envs))
agent = Agent(envs.single_observation_space.shape[0])
optimizer = torch.optim.Adam(agent.parameters(), lr=0.01)

shown, _ = envs.reset(seed=0)
for _ in range(UPDATES):
    rollout = []
    with torch.no_grad():
        for _ in range(STEPS):
            action, log_chance, value = agent.get_action_and_value(shown)
            following, reward, *_ = envs.step(action)
            rollout.append((shown, action, log_chance, value, reward.float()))
            shown = following
        observations, actions, log_chances, values, rewards = map(torch.stack, zip(*rollout, strict=True))
        advantages = rewards + DISCOUNT * torch.cat([values[1:], agent.critic(shown).T]) - values
        for step in reversed(range(STEPS - 1)):
            advantages[step] += DISCOUNT * TRACE * advantages[step + 1]
    for _ in range(4):
        _, new_log_chances, new_values = agent.get_action_and_value(observations, actions)
        ratios, scaled = (new_log_chances - log_chances).exp(), (advantages - advantages.mean()) / advantages.std()
        gain = torch.minimum(ratios * scaled, ratios.clamp(0.8, 1.2) * scaled).mean()
        optimizer.zero_grad()
        ((new_values - advantages - values).square().mean() - gain).backward()
        optimizer.step()
envs.close()
