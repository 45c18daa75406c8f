"""The whole controller in a loop of your own, without ROS.

    python examples/own_loop.py

`Robot` stands in for your driver. Replace it with what reads your sensors and commands your motors.
"""

import os

os.environ['OPENBLAS_NUM_THREADS'] = '1'  # Before NumPy: a pool of threads only adds latency.

import numpy as np

import btmbrl_ros


class Robot:
    """The paper's two-link arm, with friction that the controller is not told."""

    def __init__(self):
        self.x = np.array([-2.4, -2.0, 0.0, 0.0])  # Two positions, and then two velocities.
        self.torque = np.zeros(2)

    def command(self, torque):
        self.torque = torque

    def wait(self, seconds):
        for _ in range(4):
            v, c, s = self.x[2:], 0.242 * np.cos(self.x[1]), 0.242 * np.sin(self.x[1])
            inertia = [[3.473 + 2 * c, 0.196 + c], [0.196 + c, 0.196]]
            coriolis = s * np.array([-v[1] * (2 * v[0] + v[1]), v[0] ** 2])
            friction = [5.3, 1.1] * v + [8.45, 2.35] * np.tanh(v)
            acceleration = np.linalg.solve(inertia, self.torque - coriolis - friction)
            self.x = self.x + seconds / 4 * np.append(v, acceleration)


config = btmbrl_ros.load_config('demo')
controller, robot, period = btmbrl_ros.Controller(config), Robot(), 1 / config['rate']
controller.set_goal([1.0, 0.5])
for k in range(round(10 / period)):
    controller.step(k * period, robot.x, send=robot.command)
    robot.wait(period)

print('position:', robot.x[:2].round(2))
print('friction:', controller.theta.round(1))
