"""Logs of arms whose torques come from urdfdom and Pinocchio's inverse dynamics alone."""

import contextlib
import io
import json

import numpy as np
import pytest

from btmbrl_ros.cli.main import main

pin = pytest.importorskip('pinocchio')


def sines(n, seconds=8.0, seed=0, dt=0.01):
    """Return the times, positions, velocities and accelerations of sums of sines."""
    random, t = np.random.default_rng(seed), np.arange(0, seconds, dt)
    rates = random.uniform([[0.8], [2.5]], [[1.6], [4.0]], (2, n))
    phases = rates * t[:, None, None] + random.uniform(0, 6, (2, n))
    sizes = np.array([[0.9], [0.3]])
    waves = np.sin(phases), rates * np.cos(phases), -(rates**2) * np.sin(phases)
    return t, *((sizes * wave).sum(axis=1) for wave in waves)


def rigid(model, q, v, a):
    data = model.createData()
    return np.array([pin.rnea(model, data, *row).copy() for row in zip(q, v, a, strict=True)])


def as_built(urdf, seed=0, masses=0.0, gains=0.0, payload=0.0, noise=0.0, carried=False):
    """Return rows (t, q, v, u), and the true friction, rotors and offsets.

    `masses` and `gains` are the largest errors of the links and of the torque constants.
    `noise` is a share of each joint's torque. With `carried`, the robot carries its links itself.
    """
    model, random = pin.buildModelFromUrdf(str(urdf)), np.random.default_rng(seed)
    n, (t, q, v, a) = model.nv, sines(model.nv, seed=seed)
    for i, factor in enumerate(1 + masses * random.uniform(-1, 1, n), 1):
        link = model.inertias[i]
        model.inertias[i] = pin.Inertia(factor * link.mass, link.lever, factor * link.inertia)
    weight = rigid(model, q, 0 * v, 0 * a) * carried
    model.inertias[n] += pin.Inertia(
        payload, np.array([0.02, 0.03, 0.05]), 1e-3 * payload * np.eye(3)
    )
    shares = random.uniform(0.5, 1, (4, n)) * [[0.02], [0.03], [0.005], [0.01]]
    viscous, coulomb, rotors, offsets = truth = shares * model.effortLimit
    u = (rigid(model, q, v, a) - weight) * (1 + gains * random.uniform(-1, 1, n))
    u += viscous * v + coulomb * np.sign(v) + rotors * a + offsets
    u += noise * u.std(axis=0) * random.normal(size=u.shape)
    return np.column_stack([t, q, v, u]), truth


def identify(folder, log, urdf, *more, **values):
    """Return the exit status and the result of `btmbrl identify`, for a file or for rows."""
    if isinstance(log, np.ndarray):
        names = (f'{kind}{i + 1}' for kind in ('q', 'v', 'tau') for i in range(log.shape[1] // 3))
        header = ','.join(['time', *names])
        np.savetxt(folder / 'log.csv', log, delimiter=',', header=header, comments='')
        log = folder / 'log.csv'
    words = ['identify', log, '--config', 'arm', '--json', '--set', f'urdf={urdf}', *more]
    words += [word for name, value in values.items() for word in ('--set', f'{name}={value}')]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(list(map(str, words)))
    return status, json.loads(out.getvalue())
