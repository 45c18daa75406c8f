"""What drives the arm in a case. Each is control(t, x, last command), and has a `guard`."""

import numpy as np

from btmbrl_ros import Guard, load_config
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.paths.points import Points
from btmbrl_ros.support.arrays import toward

#: The mean times, s, for which a full torque keeps its sign. None: toward the nearest limit.
DWELLS = (0.002, 0.02, 0.1, 0.3, 0.3, None)


class Guarded:
    """Holds until `begin`, and then sends the torques of `wanted` through the guard."""

    def __init__(self, rig):
        self.rig, self.guard, self.began = rig, Guard(rig.config), None

    def __call__(self, t, x, applied):
        if self.began is None:
            return self.guard.hold(t, x, applied)
        return self.guard.filter(t, x, self.wanted(t - self.began, x), applied)

    def begin(self):
        self.began = self.rig.t


class Hold(Guarded):
    def begin(self):
        """Go on holding."""


class FullTorques(Guarded):
    def begin(self):
        super().begin()
        random = self.rig.random
        self.dwell, self.signs = random.choice(DWELLS), random.choice([-1.0, 1.0], self.rig.n)

    def wanted(self, t, x):
        rig = self.rig
        if self.dwell is None:
            return rig.limits.effort * np.sign(x - rig.limits.middle)[: rig.n]
        flips = rig.random.random(rig.n) < rig.period / (2 * self.dwell)
        self.signs = np.where(flips, -self.signs, self.signs)
        return rig.limits.effort * self.signs


class GentlePd(Guarded):
    """Gravity's true torque, and a PD at 6 rad/s on a swing at a fifth of the speed limits.

    It keeps to `limits.effort_rate` by itself.
    """

    OMEGA, SWING = 6.0, 2.0

    def begin(self):
        super().begin()
        rig, n = self.rig, self.rig.n
        self.theta, self.start = rig.theta.copy(), rig.x[:n]
        size = np.minimum(0.2 * rig.limits.fastest / self.SWING, rig.limits.width[:n] / 10)
        self.size = size * np.sign(rig.limits.middle[:n] - self.start)

    def wanted(self, t, x):
        rig, (q, v) = self.rig, x.reshape(2, -1)
        error = self.start + self.size * (1 - np.cos(self.SWING * t)) - q
        inertia, _, gravity = (term[0] for term in rig.model.rigid(x[None], self.theta))
        u = (gravity + inertia @ (self.OMEGA * (self.OMEGA * error - 2 * v))) / rig.motors.gain
        return toward(rig.u, u, 0.9 * rig.limits.effort_rate * rig.period)


class ToGoal:
    """The whole controller, on a move of up to a second at a third of the speed limits. That often
    ends at a position limit."""

    def __init__(self, rig):
        self.rig, self.loop = rig, ControlLoop(load_config(rig.config, {'goal': None}))
        self.guard = self.loop.guard

    def __call__(self, t, x, applied):
        return self.loop.step(t, x, applied)

    def target(self, nearest):
        rig, n = self.rig, self.rig.n
        move = rig.limits.fastest / 3 * rig.random.uniform(-1, 1, n)
        return np.clip(
            rig.x[:n] + move, rig.limits.lower[:n] + nearest, rig.limits.upper[:n] - nearest
        )

    def begin(self):
        self.loop.set_goal(self.target(nearest=0.001))


class OnPath(ToGoal):
    def begin(self):
        poses = [self.rig.x[: self.rig.n], self.target(nearest=0.05)]
        self.loop.follow(Points([0, 1.5], poses, None))


KINDS = {'full': FullTorques, 'gentle': GentlePd, 'hold': Hold, 'goal': ToGoal, 'path': OnPath}
