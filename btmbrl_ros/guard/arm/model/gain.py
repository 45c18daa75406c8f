"""Two tests of the guard's gain M, on the band-passed torque Δu and acceleration Δv̇.

The Kalman filter learns an inertia only from accelerations, and a gain that is far too low gives
none. So a joint that slides, and answers by far less than M⁻¹Δu, has inertia *added* until it does
answer. A joint that stands still shows nothing, so silence never raises the gain.

A joint that swings both ways by far more than M⁻¹Δu *refutes* the gain, whatever the filter
believes. A push or a release swings it one way only.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.estimation.filtered import lagged, low_pass
from btmbrl_ros.estimation.observer import Mechanics
from btmbrl_ros.guard.arm.constants import CONFIDENCE, GAIN_MARGIN, GROWTH
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.sensing import Interval, Loop
from btmbrl_ros.support.arrays import SIDES, TINY, Array, clip, saturate


class Answers(NamedTuple):
    """How the joints have answered."""

    #: The last torque beyond the load, and the sum of its changes while each joint slid.
    net: Array
    sliding_net: Array
    #: F of those two and of v̇, (2, 3, n); and a slower mean of F. Δ is their difference.
    filtered: Array
    trend: Array
    #: The mean squares of the two torques, as each joint feels them, and of Δv̇, (3, n).
    power: Array
    #: Fading peaks: the two-sided one of Δv̇, and that of |M⁻¹Δu|.
    swing: Array
    drive: Array
    #: For how long each joint has been sliding, s.
    slid: Array
    #: What is added to the diagonal of the filter's inertia.
    added: Array

    @property
    def acceleration(self) -> Array:
        """F[v̇]."""
        return self.filtered[1, 2]

    @property
    def lasting(self) -> Array:
        """F[v̇], as far as its slower mean agrees."""
        mean = self.trend[2]
        return clip(self.acceleration, np.minimum(mean, 0), np.maximum(mean, 0))


def begin(added: Array) -> Answers:
    n = len(added)
    return Answers(
        net=np.zeros(n),
        sliding_net=np.zeros(n),
        filtered=np.zeros((2, 3, n)),
        trend=np.zeros((3, n)),
        power=np.zeros((3, n)),
        swing=np.zeros((2, n)),
        drive=np.zeros(n),
        slid=np.zeros(n),
        added=added,
    )


def listen(
    last: Answers,
    gain: Mechanics,
    known: Knowledge,
    loop: Loop,
    interval: Interval,
    net: Array,
    slides: Array,
) -> Answers:
    """Take in an interval, with the torque `net` beyond the load, under the last `gain`."""
    lags = interval.dt / loop.lag
    slid = (last.slid + interval.dt) * slides
    sliding_net = last.sliding_net + slides * (net - last.net)
    signals = np.stack([net, sliding_net, interval.acceleration])
    filtered = low_pass(last.filtered, signals, loop.omega, interval.dt)
    # The band lies above the loop's own, where feedback cannot hide a joint's answer.
    trend = lagged(last.trend, filtered[1], 2 * lags)
    changes = filtered[1] - trend
    torques, acceleration = changes[:2], changes[2]

    # An error of M within the gain's margin does not count as unanswered. Nor does the torque on a
    # joint that sticks, which friction takes up.
    answered = gain.inertia @ acceleration
    unanswered = torques - answered
    unanswered = unanswered - saturate(unanswered, (GAIN_MARGIN - 1) * np.abs(answered))
    counts = np.minimum(slid / loop.lag, 1)
    unanswered = counts * unanswered
    asked = acceleration + unanswered @ gain.mobility
    free = 1 / gain.mobility.diagonal()
    felt = np.stack([free * asked[0], free * asked[1] * counts, acceleration])
    power = lagged(last.power, felt**2, lags)
    return Answers(
        net=net,
        sliding_net=sliding_net,
        filtered=filtered,
        trend=trend,
        power=power,
        swing=np.maximum(np.exp(-lags) * last.swing, SIDES * acceleration),
        drive=np.maximum(np.exp(-lags) * last.drive, np.abs(gain.mobility @ torques[0])),
        slid=slid,
        added=_adapted(last.added, free, power, known, loop, lags),
    )


def refuted(answers: Answers, loop: Loop, negligible: Array) -> Array:
    """Tell for each joint whether it is far lighter than M. A `negligible` swing does not count."""
    explained = answers.drive + CONFIDENCE * loop.noise + negligible
    return answers.swing.min(axis=0) > GAIN_MARGIN * explained


def _adapted(
    added: Array, free: Array, power: Array, known: Knowledge, loop: Loop, lags: float
) -> Array:
    """Move each joint's `free` inertia toward a share of rms(Δu)/rms(Δv̇), as far as the noise lets
    that be known, and within the filter's upper bound."""
    of_torque, of_sliding_torque, of_acceleration = power
    least = np.sqrt(of_sliding_torque / (of_acceleration + loop.noise**2))
    answered = np.maximum(of_acceleration - (CONFIDENCE * loop.noise) ** 2, TINY**2)
    most = np.sqrt((of_torque + TINY) / answered)
    target = np.maximum(np.minimum(free, most / GAIN_MARGIN), least / GAIN_MARGIN)
    added = added - np.expm1(-GROWTH * lags) * np.minimum(target - free, free)
    return np.maximum(np.minimum(added, known.heaviest / GAIN_MARGIN - known.free), 0)
