"""Hinge (rectified linear) features, the learned part of the default critic.

φ(s) = max(0, aᵀs − b),   b > 0
"""

import numpy as np

from btmbrl_ros.support.arrays import Array

#: The knees b of the features along each axis, in s. Empirical.
_AXIS_KNEES = (0.3, 0.9, 1.6)
#: The most elements of s that an oblique feature mixes. Empirical.
_MOST_COORDINATES = 4
#: Knees of the braking features in the velocity's s, and the position's s beyond which they stop
#: growing. Empirical.
_BRAKING_KNEES, _NEAREST = (0.03, 0.6, 1.3), 5.0


class Hinges:
    """The features φ, on the first `used` elements of s.

    All are zero around the goal, so no weights can upset the Riccati solution there. Some lie
    along each axis; `oblique` more mix a few elements of s each, in seeded random directions.
    For each of `joints`, hinges on the speed toward a wall are multiplied by e^|s| of the position,
    which grows as the inverse of the distance to that wall: they can learn to brake in time.
    """

    def __init__(self, states: int, used: int, oblique: int, joints: int, seed: int) -> None:
        axes = [(i, sign, b) for b in _AXIS_KNEES for sign in (1, -1) for i in range(used)]
        braking = [
            (joints + i, sign, b) for b in _BRAKING_KNEES for sign in (1, -1) for i in range(joints)
        ]
        self.labels = (
            *(f'brake {_label(*hinge)}' for hinge in braking),
            *(_label(*hinge) for hinge in axes),
            *(f'ridge{k + 1}' for k in range(oblique)),
        )
        self.size, self._braking = len(self.labels), len(braking)
        random, identity = np.random.default_rng(seed), np.eye(states)
        directions = [sign * identity[i] for i, sign, _ in braking + axes]
        for _ in range(oblique):
            count = random.integers(min(2, used), min(_MOST_COORDINATES, used) + 1)
            mix = (
                random.standard_normal(count) @ identity[random.choice(used, count, replace=False)]
            )
            directions.append(mix / np.linalg.norm(mix))
        self._directions = np.array(directions).T
        knees = 0.02 + _AXIS_KNEES[-1] * random.random(oblique) ** 2
        self._knees = np.array([*(b for _, _, b in braking + axes), *knees])
        self._walls = np.roll(self._directions[:, : self._braking], -joints, axis=0)

    def __call__(self, s: Array) -> Array:
        """Return the features (…, size) of states (…, n)."""
        features = s @ self._directions
        features -= self._knees
        np.maximum(features, 0, out=features)
        if self._braking:
            features[..., : self._braking] *= np.exp(np.minimum(s @ self._walls, _NEAREST) - 2)
        return features


def _label(index: int, sign: int, knee: float) -> str:
    return f's{index + 1}{">" if sign > 0 else "<"}{sign * knee:g}'
