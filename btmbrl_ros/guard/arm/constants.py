"""Every tuned number of an arm's guard, with its reason. `benchmarks/guard.py` measures a change."""

#: The observer's ω times `Sampling.lateness`, rad. Its loop then bears a gain that is three times
#: too high.
PHASE = 0.7
#: The noise that the observer may leave in an acceleration, rad/s². The motors feel it at rest.
NOISE = 0.4
#: The longest lag of a driver's velocities that is looked for, s.
LONGEST_LAG = 0.1
#: A bound lies this many deviations from its estimate, and a surprise twice as many.
CONFIDENCE = 2.0
#: The share of a torque that the model may miss, with the right parameters.
MODEL_ERROR = 0.03
#: A surprise gives back all the prior's variance of a payload, which may have changed, and this
#: share of that of the other unknowns, which may have been misjudged.
REOPENING = 1e-4
#: The gain is kept above this share of the inertia that a joint shows, and is refuted by a joint
#: that swings by more than its inverse. An arm is known once its bounds are as close.
ANSWER = 0.5
#: The rate, 1/s, at which the torque on a joint that sticks may grow. A light joint is flung by
#: what was added in the last `max_delay`, and measuring must end within `MEASURING_TIME`.
BREAKAWAY = 8.0
#: The share of a speed limit that is kept free for the observer's errors.
SPEED_MARGIN = 0.12
#: The most of it that the prior may take, and likewise the noise. Half the limit stays usable.
MOST_MARGIN = 0.4
#: The share of a position's range that is kept free at each end.
POSITION_MARGIN = 0.004
#: A joint comes back from beyond a limit, or to a held pose, at this share of its speed limit.
RETURN = 0.2
#: In the reaction time, a policy may change a speed by this share of its limit, and the torque by
#: this share of what `limits.effort_rate` can take back.
PACE = 0.5
#: The share of a joint's distance from its limits that one other joint may put at risk.
RISK = 0.3
#: The share of the spare torque that the braking curves count on.
BRAKING_SHARE = 0.75
#: The share of a torque limit that is taken to be spare, whatever gravity leaves.
LEAST_SPARE = 0.1
#: A velocity that changes by this many times its limit in one sample is an outlier.
JUMP = 3.0
#: Measuring takes at most this long, s, and moves no joint further than this, rad or m.
MEASURING_TIME = 2.0
MEASURING_TRAVEL = 0.01
#: The hold's ω times the lag of its loop, rad; and the greatest ω, 1/s, for want of a stiff arm.
HOLD_PHASE = 0.45
HOLD_BANDWIDTH = 40.0
#: The hold lets go of this share of an unexplained torque in each lag, and so yields to an obstacle.
RELAXATION = 0.2
#: A stroke goes to this share of that travel, and a joint makes at least so many, for the estimator.
STROKE = 0.4
STROKES = 4
#: The height that is kept free above a plane's clearance, m, and the speed of a return to it, m/s.
PLANE_MARGIN = 0.005
PLANE_RETURN = 0.1
import os, json
X = dict(brk=12, least=8,hp=2.0, g=1.5, reopen=1e-4, fr=0.03, cap=1, me=0.01, c=2, cross=0, pred=1, risk=0.15, heavy=4.0, floor=0.0) | json.loads(os.environ.get('X', '{}'))
BREAKAWAY = X['brk']
