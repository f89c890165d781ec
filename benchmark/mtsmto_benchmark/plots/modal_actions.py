"""What a policy with memory does most often in each state. It has no table of actions, so it is simulated."""

import numpy as np
from numpy.typing import NDArray

from mtsmto_baselines.policies import AdaptedPolicy
from mtsmto_baselines.scoring import visits
from mtsmto_env.dynamics import ACCEPT, STOCK

Window = tuple[int, int]  # the highest n1 and n2 to show
UNSEEN = -1
_SIMULATION = {"replications": 256, "steps": 2000, "warmup": 200}
_FEWEST_VISITS = 10


def modal_actions(policy: AdaptedPolicy, window: Window) -> NDArray[np.int64]:
    """`[regime, n1, n2]`: the more frequent choice of each decision, or `UNSEEN` where the policy hardly ever is."""
    states, actions = visits(policy, **_SIMULATION)
    is_shown = (states[:, :2] <= window).all(axis=1)
    states, actions = states[is_shown], actions[is_shown]
    regimes = states[:, 2] if policy.instance.phase_shape else 0 * actions
    shape = (len(policy.instance.demand_levels), window[0] + 1, window[1] + 1)
    cells = np.ravel_multi_index((regimes, states[:, 0], states[:, 1]), shape)

    def count(where: NDArray[np.bool_] | slice) -> NDArray[np.int64]:
        return np.bincount(cells[where], minlength=np.prod(shape)).reshape(shape)

    total = count(slice(None))
    modal = sum(bit * (2 * count(actions & bit > 0) > total) for bit in (ACCEPT, STOCK))
    return np.where(total >= _FEWEST_VISITS, modal, UNSEEN)
