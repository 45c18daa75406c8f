"""The gain g from each joint's torque to its logged effort, by the Gauss–Newton method.

    u = g∘(rigid torque of the links and the payload) + friction + rotor∘v̇ + offset

The last three terms are free in the units of the log, so g rests on gravity and on the coupling
between joints. The payload and the links' errors have their prior.
"""

import numpy as np

from btmbrl_ros.identification.regression import reweighted, rms
from btmbrl_ros.identification.unknowns import Unknowns
from btmbrl_ros.identification.windows import Windows
from btmbrl_ros.support.arrays import Array

#: Steps of Gauss–Newton, and rounds of reweighting in each. Empirical.
_STEPS, _ROUNDS = 6, 3
#: What is free has a deviation of so many times the logged effort: wide enough not to matter.
_FREE = 100.0
#: No equation is trusted beyond this share of its effort. Empirical.
_BEST_FIT = 0.005


def gains(data: Windows, unknowns: Unknowns, *uncertain: slice) -> tuple[Array, Array]:
    """Return g and its deviation. The bodies stay at their first guess, but for the `uncertain`."""
    parts, valid, n = unknowns.parts, data.valid, unknowns.model.inputs
    size = rms(data.drive, valid)
    own = data.regressor[..., unknowns.mask(slice(2 * n), parts.rotors, parts.offsets)]
    own = own * _FREE * size[:, None] / np.maximum(rms(own, valid[..., None]), 1e-12)
    bodies = data.regressor @ unknowns.basis[:, unknowns.mask(*uncertain)]
    payload = unknowns.guess * unknowns.mask(parts.payload)
    nominal = data.drive - data.target + data.regressor @ payload
    gain, z = np.zeros(n), np.zeros(bodies.shape[-1])
    for _ in range(_STEPS if uncertain else 1):
        rigid = nominal + bodies @ z
        scale = _FREE * size / np.maximum(rms(rigid, valid), 1e-12)
        columns = [(rigid * scale)[..., None] * np.eye(n), gain[:, None] * bodies, own]
        rows = np.concatenate([*columns, data.lead[..., None]], axis=2) * valid[..., None]
        target = (data.drive + gain * (bodies @ z)) * valid
        found, information = reweighted(rows, target, valid, _BEST_FIT * size + 1e-12, _ROUNDS)
        gain, z = scale * found[:n], found[n : n + len(z)]
    return gain, scale * np.sqrt(np.linalg.inv(information).diagonal()[:n])
