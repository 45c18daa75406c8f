"""What the estimator tells the learner about one sample."""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.support.arrays import Array


class Estimate(NamedTuple):
    """The barrier state of a sample, and what is known of θ at that sample."""

    #: The barrier state, centred on `goal`.
    s: Array
    goal: Array
    #: The torque held since the previous sample. NaN where that is not known.
    applied: Array
    theta: Array
    #: Standard deviation of each element of θ̂.
    deviation: Array
    #: Least eigenvalue of Y_f, and whether that counts as full rank (Assumption 1).
    excitation: float
    full_rank: bool
    #: Whether ‖Y_f‖ has passed its bound, which stops the filters.
    stopped: bool
    #: What the model learns beside θ.
    extras: Array

    @property
    def whole(self) -> Array:
        """θ̂ and then the extras."""
        return np.concatenate([self.theta, self.extras]) if self.extras.size else self.theta
