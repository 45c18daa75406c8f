"""Running a case, and judging it.

A case has up to four phases: the guard measures; the policy drives; an event begins and ends; and
the guard holds. Three things are checked: the limits, that the torque comes to rest, and that a
safe policy is not harmed.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.constants import MODEL_ERROR, MOST_MARGIN
from btmbrl_ros.sim.physics import DivergedError

from .cases import observer_lag
from .policies import KINDS
from .rig import Rig

#: Seconds: before the event, of the event, after it, and of the last hold.
BEFORE, DURING, AFTER, HOLDING = 0.5, 0.6, 0.5, 0.5
#: A plant that is quiet stays under these shares of its speed limits and, in the deviation of its
#: commands, of its torque limits.
QUIET_SPEED, QUIET_TORQUE = 0.1, 0.05


class Outcome(NamedTuple):
    """What has failed, in words; and the figures."""

    faults: tuple[str, ...] = ()
    measuring_time: float = np.nan
    measuring_travel: float = np.nan
    #: The greatest share of a position and of a speed limit, while those were promised.
    position: float = np.nan
    speed: float = np.nan
    #: The share of a gentle policy's torques that were changed, and the largest error on a path.
    changed: float = np.nan
    path_error: float = np.nan


class Trial:
    def __init__(self, case):
        self.case = case
        self.rig = Rig(case.config, held=case.start != 'limp', velocity_lag=case.velocity_lag)
        self.policy = KINDS[case.policy](self.rig)
        self.faults, self.figures, self.reached = [], {}, np.zeros(2)

    def run(self):
        try:
            self._phases()
        except DivergedError:
            self.faults.append('diverged')
        position, speed = self.reached
        return Outcome(tuple(self.faults), position=position, speed=speed, **self.figures)

    def _phases(self):
        rig, guard = self.rig, self.policy.guard
        if self.case.start == 'measured':
            self._measure()
        self.policy.begin()
        self._drive('driving', BEFORE)
        changed = guard.interventions
        getattr(self, '_' + self.case.event)()
        samples = round((DURING + AFTER) / rig.period)
        if self.case.event == 'none' and self.case.policy == 'gentle':
            self.figures['changed'] = (guard.interventions - changed) / samples
            self._require(self.figures['changed'] < 0.01, 'a gentle policy was changed')
        if self.case.event == 'none' and self.case.policy == 'path':
            self.figures['path_error'] = self.policy.loop.follower.report()['path_error']
        self._rest()

    def _measure(self):
        rig, start, travel = self.rig, self.rig.x, 0.0
        while self.policy.guard.measuring and rig.t < 3:
            rig.step(self.policy)
            travel = max(travel, np.abs(rig.x - start)[: rig.n].max())
        self.figures |= {'measuring_time': rig.t, 'measuring_travel': travel}
        self._judge('measuring')

    def _drive(self, phase, seconds, speeds=True):
        commands, _ = self.rig.run(self.policy, seconds)
        self._judge(phase, speeds)
        return commands

    def _judge(self, phase, speeds=True):
        position, speed = self.rig.reached.reshape(2, -1).max(axis=1) * [1, speeds]
        self._require(position < 1, f'{phase}: {position:.3f} of a position limit')
        self._require(speed < 1, f'{phase}: {speed:.2f} of a speed limit')
        self.reached = np.maximum(self.reached, [position, speed])
        self.rig.reached *= 0

    def _require(self, holds, fault):
        if not holds:
            self.faults.append(fault)

    def _none(self):
        self._drive('driving', DURING + AFTER)

    def _payload(self):
        """Another payload of the prior, or none, if the promise covers that change."""
        rig, model = self.rig, self.rig.model
        theta = rig.theta.copy()
        load = model.payload_prior.draw(rig.random, rig.config['max_payload'])
        theta[model.states : model.parameters] = load * (rig.random.random() < 0.6)
        jump = rig.weight(rig.x) - model.trim(rig.x[None], theta)[0]
        if (self._speeds_gained(jump, theta) < MOST_MARGIN).all():
            rig.change(theta)
        self._drive('after a change of payload', DURING + AFTER)

    def _speeds_gained(self, torque, theta):
        """Return the shares of the speed limits that a torque gives in the observer's lag."""
        rig, sampling = self.rig, self.rig.config.sampling
        inertia = rig.model.rigid(rig.x[None], theta).inertia[0]
        lag = observer_lag(rig.config) + min(self.case.velocity_lag, 2 * sampling.lateness)
        return np.abs(np.linalg.solve(inertia, torque)) * lag / rig.limits.fastest

    def _may_press(self, joint):
        """Return the most torque on a joint that the prior's payloads and friction explain."""
        rig, config = self.rig, self.rig.config
        loads = [
            rig.model.trim(rig.x[None], each)[0]
            for each in rig.model.heaviest(*config.task.unknowns[:2])
        ]
        most = np.abs(np.array(loads) - rig.weight(rig.x)).max(axis=0) + 0.25 * np.abs(
            rig.weight(rig.x)
        )
        most += config.prior.upper[rig.n : 2 * rig.n] + MODEL_ERROR * rig.limits.effort
        return most * np.eye(rig.n)[joint]

    def _clamp(self):
        """A joint is stopped dead, held, and let go."""
        rig, joint = self.rig, self.rig.random.integers(self.rig.n)
        free, clamped = rig.theta, rig.theta.copy()
        clamped[rig.n + joint] = 10 * rig.limits.effort[joint]
        rig.change(clamped)
        self._disturbed(lambda: rig.change(free), joint)

    def _spring(self):
        """A joint is caught between two springs, and let go."""
        rig, joint = self.rig, self.rig.random.integers(self.rig.n)
        inertia = rig.model.rigid(rig.x[None], rig.theta).inertia[0]
        mass, omega = 1 / np.linalg.inv(inertia)[joint, joint], rig.random.uniform(20, 100)
        place, axis = rig.x[joint], np.eye(rig.n)[joint]
        rig.outside = lambda x: (
            -axis * mass * omega * (omega * (x[joint] - place) + x[rig.n + joint])
        )
        self._disturbed(lambda: setattr(rig, 'outside', None), joint)

    def _push(self):
        """A joint is pushed with up to half of its motor's torque."""
        rig, joint = self.rig, self.rig.random.integers(self.rig.n)
        inertia = rig.model.rigid(rig.x[None], rig.theta).inertia[0]
        # On a light joint, that would only test how fast the simulator can turn.
        most = min(
            0.5 * rig.limits.effort[joint], 100 / np.abs(np.linalg.inv(inertia)[joint]).max()
        )
        torque = np.eye(rig.n)[joint] * most * rig.random.uniform(-1, 1)
        rig.outside = lambda x: torque
        rig.run(self.policy, DURING)
        rig.outside = None
        self._recover()

    def _disturbed(self, release, joint):
        """The impact is beyond the promise. The release is within it for an arm with rotors."""
        rig = self.rig
        rig.run(self.policy, DURING)
        release()
        gained = self._speeds_gained(self._may_press(joint), rig.theta)
        before = np.abs(rig.x[rig.n :]) / rig.limits.fastest
        if (gained + before < 1).all() and rig.shares(rig.x).max() < 1:
            rig.reached *= 0
            self._drive('after a release', AFTER)
        else:
            self._recover()

    def _recover(self):
        rig, end = self.rig, self.rig.t + 1
        rig.run(self.policy, AFTER)
        while rig.shares(rig.x).max() >= 1 and rig.t < end:
            rig.step(self.policy)
        self._require(rig.shares(rig.x).max() < 1, 'not back inside after a second')
        rig.reached *= 0

    def _rest(self):
        """Hold until the arm is quiet. It has a second for that, and the time to brake."""
        rig, hold = self.rig, self.policy.guard.hold
        self.policy.guard.allow_measuring(False)
        end = rig.t + 1.5
        while rig.t < end:
            commands, states = rig.run(hold, 0.2)
            speed = (np.abs(states[:, rig.n :]) / rig.limits.fastest).max()
            torque = (commands.std(axis=0) / rig.limits.effort).max()
            if speed < QUIET_SPEED and torque < QUIET_TORQUE:
                break
        else:
            self.faults.append(f'not quiet: {speed:.2f} of a speed, {torque:.2f} of a torque limit')
        self._judge('holding')
