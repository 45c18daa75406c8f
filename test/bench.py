"""The hardware backend, the estimator and the learner in one process, on a simulated plant."""

import numpy as np
from arms import case, load
from messages import message

from btmbrl_ros.assembly.parts import joint_impedance
from btmbrl_ros.drivers.hardware import Hardware, Watchdog
from btmbrl_ros.drivers.local_policy import packed
from btmbrl_ros.drivers.parts import build_arbiter
from btmbrl_ros.guard.arm.constants import MEASURING_TIME
from btmbrl_ros.sim.parts import build_plant, true_parameters
from btmbrl_ros.streaming import StreamingEstimator, StreamingLearner

EPOCH = 10**12
FRICTION = [0.1, 0.1, 0.02, 0.02]


def upright(**values):
    """Return an arm of two joints that stands on its head, with little friction, at 250 Hz."""
    given = {name.replace('__', '.'): value for name, value in values.items()}
    usual = {
        'rate': 250,
        'max_delay': 0.006,
        'plant.x0': [0.5, 0.3, 0, 0],
        'plant.theta': FRICTION + [0] * 10,
    }
    return load(case('two.urdf'), usual | {'plant.backend': 'mujoco'} | given)


def backend_of(config, publish, send, duration=None):
    """Return an arbiter and a backend that has begun at time zero."""
    arbiter, watchdog = build_arbiter(config, publish), config.group('hardware', Watchdog)
    gains = joint_impedance(config)
    backend = Hardware(arbiter, config.sampling, watchdog, gains, duration, send, lambda: 0)
    backend.begin(0)
    return arbiter, backend


class Loop:
    """The plant's brakes are on until the first command, or for as long as `braked` is set.

    `wiring(command, x)` gives the torque that the plant gets. `every` thins out the states, and
    with `repeat` the last one comes again in between. A command acts from the next cycle, or with
    the chance `late` from the one after. The learner's torque is `tardy` samples late. A plant that
    answers by itself gets the weights at every so many samples as `telling` says, or for 0 never.
    """

    def __init__(self, config):
        self.config, self.plant = config, build_plant(config)
        self.wiring, self.braked = lambda command, x: command, False
        #: Whether commands reach the controller.
        self.heard = True
        self.every, self.repeat, self.late, self.alive = 1, False, 0.0, True
        self.estimator, self.learner = StreamingEstimator(config), StreamingLearner(config)
        self.arbiter, self.backend = backend_of(config, self._answer, self._receive)
        #: (seconds, command), and (seconds, what the alarm then became).
        self.sent, self.alarms = [], []
        self.now = self._cycles = self._zero = 0
        self._gains, self._random = joint_impedance(config), np.random.default_rng(0)
        self._coming, self._point, self._seen = [], None, None
        self.tardy, self.telling, self._torques = 0, 1, []

    @property
    def t(self):
        return (self.now - self._zero) / 1e9

    @property
    def speed(self):
        return np.abs(self.plant.x[self.config.model.inputs :]).max()

    def weight(self):
        """Return the torque that truly carries the arm."""
        return self.config.model.trim(self.plant.x[None], true_parameters(self.config))[0]

    def run(self, seconds, until=lambda: False):
        end = self.t + seconds
        while self.t < end - 1e-9 and not until():
            self.cycle()

    def measured(self):
        """Run until the guard has measured the arm. `t` and `sent` then begin again."""
        self.run(MEASURING_TIME + 0.5, lambda: not self.arbiter.guard.measuring)
        assert not self.arbiter.guard.measuring
        self._zero, self.sent = self.now, []
        return self

    def cycle(self):
        plant, backend, x = self.plant, self.backend, self.plant.measure()
        if self._point is None or self.braked:  # The noise goes on.
            plant.samples += 1
        effort = self._controller(x)
        if self._cycles % self.every == 0:
            self._seen = x
        if self.alive and (self._seen is x or self.repeat):
            names = getattr(self.config.model, 'joints', self.config.model.state_names)
            fields = self._seen[: len(names)], self._seen[len(names) :]
            backend.assembler.add(message(EPOCH + self.now, names, *fields), self.now)
            backend.step(self.now)
        if self.alive:
            backend.tick(self.now)
        if self.arbiter.alarm != (self.alarms[-1][1] if self.alarms else ''):
            self.alarms.append((self.t, self.arbiter.alarm))
        interval = plant.interval()
        if self._point is not None and not self.braked:
            plant.command(self.wiring(effort, plant.x))
            plant.advance(interval)
        self.now, self._cycles = self.now + interval, self._cycles + 1

    def _controller(self, x):
        """Return what ros2_control's controller writes in this cycle."""
        while self._coming and self._coming[0][0] <= self.now:
            self._began, self._point = self._coming.pop(0)
        if self._point is None or self._gains is None:
            return self._point and self._point.effort
        (effort, target, lasting), (p, d, timeout) = self._point, self._gains
        if not lasting and self.now - self._began > timeout * 1e9:
            pose = x * (np.arange(len(x)) < len(effort))
            effort, target, _ = self._point = 0 * effort, pose, True
        position, velocity = (target - x).reshape(2, -1)
        return effort + p * position + d * velocity

    def _receive(self, command):
        self.sent.append((self.t, command.effort))
        period = 1e9 / self.config['rate']
        sent = self.now + round(period * (0.3 + (self._random.random() < self.late)))
        self._coming += [(sent, command)] * self.heard
        return sent

    def _answer(self, sample):
        self.sample, estimate = sample, self.estimator.update(sample)
        torque = self.learner.act(sample.tag, estimate)
        self.backend.holding.theta = estimate.theta
        if self.arbiter.policy is not None:
            if self.telling and sample.tag.sample % self.telling == 0:
                self.arbiter.policy.adopt(packed(self.learner.learner, sample.tag.resets))
        else:
            self._torques.append((sample.tag.stamp, lambda: torque))
        self.learner.learn()
        while len(self._torques) > self.tardy:
            self.arbiter.receive_torque(*self._torques.pop(0))
