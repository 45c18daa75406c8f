"""A policy of your own behind the guard, in the package's simulator. It needs the extra `gym`.

    python examples/own_policy.py

On a robot, call `btmbrl_ros.Guard(config).filter(t, x, policy(x))` at each sample, and send what it
returns. That is all that this environment does with an action.
"""

import numpy as np

import btmbrl_ros.gym


def policy(x):
    """A PD law that breaks the speed limits at once, and aims beyond the first joint's range."""
    return 200 * ([4.0, 0.0] - x[:2]) - 5 * x[2:]


for guarded in (False, True):
    config = btmbrl_ros.load_config('demo', {'guard.enabled': guarded})
    env = btmbrl_ros.gym.make(config, seconds=10.0)
    (x, _), left, over = env.reset(seed=0), False, False
    while not (left or over):
        x, _, left, over, _ = env.step(policy(x))
    outcome = 'left the limits' if left else 'stayed inside'
    print(f'{"with" if guarded else "without"} the guard: {outcome}; x = {np.round(x, 2) + 0}')
