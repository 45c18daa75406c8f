"""The smoothed velocity."""

import numpy as np

from btmbrl_ros.estimation.velocity import smoothed


def test_it_is_quiet_at_rest_and_never_far_from_the_truth():
    random, t = np.random.default_rng(0), np.arange(1500) * 0.002
    q, v = np.sin(6 * t.clip(0, np.pi / 4)), 6 * np.cos(6 * t) * (t < np.pi / 4)
    measured = np.column_stack([np.round(q / 4e-4) * 4e-4, v + random.uniform(-0.02, 0.02, 1500)])
    found = [measured[0]]
    for x in measured[1:]:
        found.append(smoothed(found[-1], x, 0.002, 2e-4, 0.02))
    error = np.abs(np.array(found)[:, 1] - v)
    assert error.max() <= 0.04 and error[-500:].max() < 1e-3
