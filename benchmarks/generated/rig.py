"""An arm in MuJoCo behind a driver, with things that can happen to it."""

from collections import deque

import numpy as np

from btmbrl_ros.sim.mujoco_physics import MujocoPhysics
from btmbrl_ros.sim.parts import build_motors, build_sensors, true_parameters


class Rig:
    """The box is checked at each of MuJoCo's steps, of at most 0.25 ms."""

    def __init__(self, config, held=True, velocity_lag=0.0):
        self.config, self.model, self.limits = config, config.model, config.limits
        self.n, self.period = config.model.inputs, 1 / config['rate']
        self.random = np.random.default_rng([config['seed'], 1])
        self.motors, self.sensors = build_motors(config), build_sensors(config)
        self.t, self.x = 0.0, config.array('plant.x0')
        self.change(true_parameters(config))
        #: The last command, and the torque from outside as a function of the state.
        self.u = held * self.weight(self.x)
        self.outside = None
        #: The greatest share of each limit since this was last set to zero.
        self.reached = np.zeros(2 * self.n)
        self._drive = np.array([self.u, self.u])
        self._acting, self._pending = self.u, deque()
        self._lag, self._filtered, self._lost = velocity_lag, self.x[self.n :], 0
        self._middle, self._half = self.limits.middle, self.limits.width / 2
        self._delay, self._loss = config['plant.delay'], config['plant.loss']

    def change(self, theta):
        """Go on with another true θ."""
        self.theta, self._physics = theta, MujocoPhysics(self.model, theta)

    def weight(self, x):
        """Return the command that carries the arm."""
        return self.model.trim(x[None], self.theta)[0] / self.motors.gain

    def step(self, control):
        """Run control(t, x, last command) for one sample, and on through any that are lost."""
        seen = np.append(self.x[: self.n], self._filtered)
        self.u = control(self.t, self.sensors.read(seen, self.random), self.u)
        self._pending.append((self.t + self._delay, self.u))
        periods = 1
        if self._loss:
            periods = min(self.random.geometric(1 - self._loss), self.config.sampling.lost_samples)
        end = self.t + periods * self.period
        while self.t < end - 1e-9:
            while self._pending and self._pending[0][0] <= self.t + 1e-9:
                self._acting = self._pending.popleft()[1]
            until = min(end, self._pending[0][0]) if self._pending else end
            if self.outside or not self.motors.instant:
                until = min(until, self.t + 0.002)
            self._move(until - self.t)

    def run(self, control, seconds):
        """Run for so long. Return the commands and the states."""
        end, commands, states = self.t + seconds, [], []
        while self.t < end - 1e-9:
            self.step(control)
            commands.append(self.u)
            states.append(self.x)
        return np.array(commands), np.array(states)

    def shares(self, states):
        """Return the share of each limit that states take."""
        return np.abs(states - self._middle) / self._half

    def note(self, states):
        """Take in the states that the arm has gone through."""
        self.reached = np.maximum(self.reached, self.shares(states).max(axis=0))

    def _move(self, seconds):
        self._drive, torque = self.motors.follow(self._drive, self._acting, seconds)
        if self.outside:
            torque = torque + self.outside(self.x)
        states = self._physics.move(self.x, torque, seconds).states
        self.note(states)
        self.t, self.x = self.t + seconds, states[-1]
        if self._lag:
            mean = states[:, self.n :].mean(axis=0)
            self._filtered = mean + (self._filtered - mean) * np.exp(-seconds / self._lag)
        else:
            self._filtered = self.x[self.n :]
