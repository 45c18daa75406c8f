"""The barrier-transformed problem for one goal (Mahmud et al. 2021).

    minimise ∫ r(s, u) dt   subject to   ṡ = F₁(s) + y(s)θ + G(s)u

Here s is the barrier state, and F₁, y and G are the model's f₁, f₂ and g times B(s) = ds/dx. The
problem has no constraint on s: while s is finite, x is inside the limits.
"""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.barrier import Barrier
from btmbrl_ros.problem.cost import Cost
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array


class Problem:
    """`goal` is the task's by default or, where there is none yet, the middle of the box.

    The barrier's walls are the limits, moved out where they are within `room` of the goal. That is
    a share of each range.
    """

    def __init__(self, task: Task, goal: Array | None = None, room: float = 0.0) -> None:
        self.task, self.model, limits = task, task.model, task.limits
        self.goal = task.first_goal(limits.middle) if goal is None else goal
        centre = task.at_rest(self.goal)
        lower = np.minimum(limits.lower, centre - room * limits.width)
        upper = np.maximum(limits.upper, centre + room * limits.width)
        self.barrier = Barrier(lower, upper, centre)
        self.cost = Cost(task.weights, self.barrier)

    def transformed(self, s: Array) -> tuple[Array, Array, Array]:
        """Return F₁, y and G for a batch."""
        known, regressor, gain = self.model.terms(self.barrier.inverse(s))
        slope = self.barrier.slope(s)
        return slope * known, slope[..., None] * regressor, slope[..., None] * gain

    def trim(self, theta: Array) -> Callable[[Array], Array]:
        """Return the input that costs nothing, as a function of a batch of states x.

        It is the torque that carries an arm, and the input that holds any other model at the goal.
        """
        if isinstance(self.model, Arm):
            return lambda x: self.model.trim(x, theta)
        at_goal = self.model.trim(self.barrier.centre[None], theta)
        return lambda _: at_goal
