"""Systems of other kinds than the presets, written as a user would and run on default settings."""

import numpy as np

from btmbrl_ros import Model, load_config


def blank(model, x):
    n, m, p = model.states, model.inputs, model.parameters
    return [np.zeros((len(x), n, *more), like=x) for more in ((), (p,), (m,))]


class Car(Model):
    """A car between hills that it is too weak to climb. The goal is a top, at zero."""

    states, inputs, parameters = 2, 1, 2

    def terms(self, x):
        f1, f2, g = blank(self, x)
        f1[:, 0], f2[:, 1, 0], f2[:, 1, 1], g[:, 1] = x[:, 1], np.sin(3 * x[:, 0]), -x[:, 1], 1.0
        return f1, f2, g


class BallAndBeam(Model):
    """The ball's place, the beam's angle and their rates. The input accelerates the beam."""

    states, inputs, parameters = 4, 1, 2
    compiles = True

    def terms(self, x):
        f1, f2, g = blank(self, x)
        f1[:, :2], g[:, 3] = x[:, 2:], 1.0
        f2[:, 2, 0], f2[:, 2, 1] = x[:, 0] * x[:, 3] ** 2 - 9.81 * np.sin(x[:, 1]), -x[:, 2]
        return f1, f2, g


class VanDerPol(Model):
    states, inputs, parameters = 2, 1, 2

    def terms(self, x):
        f1, f2, g = blank(self, x)
        f1[:, 0], g[:, 1] = x[:, 1], 1.0
        f2[:, 1, 0], f2[:, 1, 1] = -x[:, 0], (1 - x[:, 0] ** 2) * x[:, 1]
        return f1, f2, g


class Chain(Model):
    """Three integrators, behind a motor whose gain is unknown."""

    states, inputs, parameters = 3, 1, 1

    def terms(self, x):
        f1, f2, g = blank(self, x)
        f1[:, :2] = x[:, 1:]
        return f1, f2, g

    def gain_terms(self, x):
        return np.tile([[[0.0]], [[0.0]], [[1.0]]], (len(x), 1, 1, 1))


class Tanks(Model):
    """Two levels, about 1 m, of tanks in a row. It is slow, and not defined below empty."""

    states, inputs, parameters = 2, 1, 1

    def terms(self, x):
        f1, f2, g = blank(self, x)
        flow = np.sqrt(1 + x)
        f2[:, 0, 0], f2[:, 1, 0], g[:, 0] = -flow[:, 0], flow[:, 0] - flow[:, 1], 1.0
        return f1, f2, g


#: The model, the upper side of the box, the input's limit, the range of θ, and a start.
OTHERS = {
    'car': (Car, [1.7, 2.5], 1.0, [(2.0, 3.0), (0.0, 0.1)], [-1.05, 0.0]),
    'ball': (BallAndBeam, [0.5, 0.3, 1.0, 2.0], 20.0, [(0.5, 0.8), (0.0, 0.3)], [0.3, 0, 0.1, 0]),
    'oscillator': (VanDerPol, [2.0, 2.0], 3.0, [(0.5, 1.5), (0.5, 1.5)], [1.2, 0.5]),
    'chain': (Chain, [1.0, 1.0, 1.0], 2.0, [(0.5, 2.0)], [0.6, 0.1, 0.0]),
    'tanks': (Tanks, [0.8, 0.8], 0.6, [(0.15, 0.25)], [0.5, -0.5]),
}


def config_of(name, changes=None):
    """Return the configuration of one of these, or else of a preset."""
    if name not in OTHERS:
        return load_config(name, changes)
    model, box, effort, prior, start = OTHERS[name]
    lower, upper = np.array(prior).T
    given = {'model': f'other_systems:{model.__name__}', 'plant.x0': start}
    given |= {'limits.lower': -np.array(box), 'limits.upper': box, 'limits.effort': [effort]}
    return load_config({**given, 'theta.lower': lower, 'theta.upper': upper}, changes)
