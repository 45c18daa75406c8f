"""A model of your own: an inverted pendulum, whose gravity term and damping are unknown.

btmbrl simulate examples/own_model.yaml
python examples/own_model.py
"""

from pathlib import Path

import numpy as np

import btmbrl_ros


class Pendulum(btmbrl_ros.Model):
    """x = (angle from upright, speed); acceleration = θ₁ sin(angle) − θ₂ speed + u."""

    states, inputs, parameters = 2, 1, 2
    compiles = True  # Optional. It needs `like=x` below; see docs/compiled.md.

    def terms(self, x):
        """Return f₁, f₂ and g of ẋ = f₁ + f₂θ + gu, for each row of x."""
        f1 = np.zeros((len(x), 2), like=x)
        f2 = np.zeros((len(x), 2, 2), like=x)
        g = np.zeros((len(x), 2, 1), like=x)
        f1[:, 0] = x[:, 1]
        f2[:, 1, 0] = np.sin(x[:, 0])
        f2[:, 1, 1] = -x[:, 1]
        g[:, 1, 0] = 1.0
        return f1, f2, g


if __name__ == '__main__':
    config = btmbrl_ros.load_config(Path(__file__).with_suffix('.yaml'))
    run = btmbrl_ros.simulate(config, duration=5.0)
    print(f'inside the limits: {run.inside}; angle: {run.x[-1, 0]:.2f}')
    print('gravity term and damping:', run.theta[-1].round(1))
