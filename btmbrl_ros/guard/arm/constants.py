"""The tuned numbers of an arm's guard, with their reasons. `benchmarks/guard.py` tries a change."""

# The observer and the Kalman filter.

#: The observer's ω times `Sampling.lateness`, rad. Its loop then bears three times the right gain.
PHASE = 0.7
#: The noise that the observer may leave in an acceleration, rad/s². The motors feel it at rest.
NOISE = 0.4
#: A bound lies this many deviations from its estimate, and a surprise twice as many.
CONFIDENCE = 2.0
#: The share of a torque that no parameter explains, such as cogging.
MODEL_ERROR = 0.02
#: A surprise gives a payload all of the prior's variance back, since it may have been changed.
#: Friction gets this share, and rotors and links, which can only have been misjudged, its square.
REOPENING = 0.01
#: The gain is kept within this factor of the inertia, either way. That is well inside what `PHASE`
#: bears. An arm counts as measured once its upper bound is as close.
GAIN_MARGIN = 2.0
#: The e-folds by which the gain may change in one lag. Any faster, and it would outrun the answer.
GROWTH = 2.0
#: The rate, 1/s, at which the torque on a joint that sticks may grow. A light joint is flung by
#: what was added during the delay, but a geared one must break away early in `MEASURING_TIME`.
BREAKAWAY = 5.5
#: A velocity that changes by this many times its limit in one sample is an outlier. A reversal at
#: full speed is two.
JUMP = 3.0

# The margins.

#: The share of a speed limit that is kept free for the observer's errors.
SPEED_MARGIN = 0.12
#: The most of it that a change of the payload may take, so that half of the limit stays usable.
MOST_MARGIN = 0.4
#: The share of a position's range that is kept free at each end, for the same errors.
POSITION_MARGIN = 0.004
#: The height that is kept free above a plane's clearance, m.
PLANE_MARGIN = 0.005
#: In the reaction time, a policy may change a speed by this share of its limit, and the torque by
#: this share of what `limits.effort_rate` can take back.
PACE = 0.5
#: The share of a joint's distance from its limits that each of six others may put at risk.
RISK = 0.15
#: The share of the spare torque that the braking curves count on. The rest makes up for lag.
BRAKING_SHARE = 0.75
#: The share of a torque limit that is taken to be spare, whatever gravity leaves.
LEAST_SPARE = 0.1

# Holding and measuring.

#: A joint comes back from beyond a limit, or to its pose, at this share of its speed limit.
RETURN = 0.2
#: A link comes back from beyond a plane at no more than this, m/s, since someone may be there.
PLANE_RETURN = 0.1
#: The hold's ω times the lag of its loop, rad, which leaves it well damped.
HOLD_PHASE = 0.45
#: The hold's greatest ω, 1/s. A real arm is not rigid much beyond.
HOLD_BANDWIDTH = 40.0
#: The share of an unexplained torque that is let go of in each lag. More would yield far to a push.
RELAXATION = 0.2
#: A stroke aims at this share of `MEASURING_TRAVEL`. The rest is for overshoot.
STROKE = 0.4
#: A joint makes at least so many strokes, which the estimator needs.
STROKES = 4

# Not tuned, but promised: measuring takes at most this long, s, and aims to move no joint further
# than this, rad or m.
MEASURING_TIME = 2.0
MEASURING_TRAVEL = 0.01
