"""The topics, and how each message is laid out. Nothing here imports ROS.

The readers take the message objects of rclpy and of `rosbags` alike.
"""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.support.arrays import Array, finite

NANOSECONDS = 1_000_000_000
#: Rate (Hz) of the topics that are for people. rqt_plot stutters above it.
MONITOR_RATE = 10.0
#: The `frame_id` of a simulator's /joint_states, which must never pass for a real robot's.
SIMULATED = 'btmbrl_simulator'
_JOINT_STATE, _ARRAY = 'sensor_msgs/msg/JointState', 'std_msgs/msg/Float64MultiArray'
_TRAJECTORY = 'trajectory_msgs/msg/JointTrajectory'


class Topic(NamedTuple):
    """A topic. Its publisher is reliable, and keeps `depth` messages.

    If it is `latched` (transient local), a subscriber can ask for those that it has missed.
    """

    name: str
    type: str
    depth: int = 10
    latched: bool = False


# The loop's topics are latched so that a recorder loses nothing while it is being discovered.
STATE = Topic('state', _JOINT_STATE, 500, True)
BARRIER_STATE = Topic('barrier_state', _JOINT_STATE, 500, True)
ESTIMATE = Topic('estimate', _JOINT_STATE, 500, True)
TORQUE_COMMAND = Topic('torque_command', _JOINT_STATE, 500, True)
THETA = Topic('theta', _ARRAY, 1, True)
CRITIC_WEIGHTS = Topic('critic_weights', _ARRAY, 1, True)
ACTOR_WEIGHTS = Topic('actor_weights', _ARRAY, 1, True)
#: What a plant node needs to answer by itself. `drivers/local_policy.py` has the layout.
POLICY = Topic('policy', _ARRAY, 1, True)
BELLMAN_ERROR = Topic('bellman_error', 'std_msgs/msg/Float64', 1, True)
PROGRESS = Topic('progress', _ARRAY, 1, True)
#: Only while recording. `bags/guard_calls.py` has the layout.
GUARD_CALLS = Topic('guard_calls', _ARRAY, 100, True)
#: Poses along the last path, one after another.
PLANNED_PATH = Topic('planned_path', _ARRAY, 1, True)
#: JSON of the plant's values for the parameters on which the nodes must agree.
CONFIGURATION = Topic('configuration', 'std_msgs/msg/String', 1, True)
#: JSON of `units_of`.
UNITS = Topic('units', 'std_msgs/msg/String', 1, True)
GOAL = Topic('goal', _JOINT_STATE)
PATH = Topic('joint_trajectory', _TRAJECTORY)
#: The name of the action, whose type is control_msgs/action/FollowJointTrajectory.
PATH_ACTION = 'follow_joint_trajectory'
JOINT_STATES = Topic('/joint_states', _JOINT_STATE)
SIMULATED_JOINTS = Topic('joint_states', _JOINT_STATE)
#: The name of a simulator's service, whose type is std_srvs/srv/SetBool.
RANDOM_TORQUES = 'random_torques'
COMMANDS = Topic('/effort_controller/commands', _ARRAY, 1)
TRAJECTORY = Topic('/joint_trajectory_controller/joint_trajectory', _TRAJECTORY, 1)
DIAGNOSTICS = Topic('/diagnostics', 'diagnostic_msgs/msg/DiagnosticArray')


class Tag(NamedTuple):
    """Which sample a message belongs to: its stamp, and what its `frame_id` says.

    The plant writes it, and the other nodes copy it into their answers. So each `state` message
    says by itself what the goal or the path is and whether there has been a `reset`, to a node that
    starts late and to a replay alike. In a message from elsewhere, only the stamp is known.
    """

    #: Nanoseconds.
    stamp: int
    #: The stamp of the plant's first sample. The controller's time counts from it.
    origin: int | None = None
    #: How often the user has called `reset`.
    resets: int = 0
    #: Counts the samples, so that a lost one shows.
    sample: int | None = None
    goal: tuple[float, ...] | None = None
    #: How often the plant has found that its last samples were false.
    alarms: int = 0
    #: On a path, whose end is then the goal: the positions, velocities and accelerations to have.
    path: tuple[float, ...] | None = None
    #: By how many milliseconds the torques have lately missed the sample after their own.
    late: int = 0
    #: Whether the guard is measuring the arm, so that no torque of the learner's is used.
    measuring: bool = False

    def frame_id(self) -> str:
        """Return the text, such as `origin=17 resets=0 sample=3 goal=0.5,0.0`."""
        if self.goal is None:
            return ''
        goal = ','.join(map(repr, self.goal))
        text = f'origin={self.origin} resets={self.resets} sample={self.sample} goal={goal}'
        text += f' alarms={self.alarms}' if self.alarms else ''
        text += f' late={self.late}' if self.late else ''
        text += ' measuring=1' if self.measuring else ''
        return text if self.path is None else f'{text} path={",".join(map(repr, self.path))}'

    def follows(self, last: 'Tag') -> bool:
        """Tell whether this is known to be the sample after another."""
        return self.origin == last.origin and self.sample == (last.sample or 0) + 1

    def on(self, reference: Reference | None) -> 'Tag':
        """Return this tag with a reference."""
        if reference is None:
            return self
        return self._replace(path=tuple(np.concatenate(reference).tolist()))

    def reference(self) -> Reference | None:
        """Return the reference, or raise `InputError` if it does not fit the goal."""
        if self.path is None:
            return None
        values = np.array(self.path)
        if len(values) != 3 * len(self.goal or ()) or not finite(values):
            raise InputError('the path in the frame_id is not three finite numbers for each joint')
        return Reference(*values.reshape(3, -1))


class Sample(NamedTuple):
    """A `state` message. `applied` is NaN where the torque since the last sample is not known."""

    tag: Tag
    x: Array
    applied: Array


class Fields(NamedTuple):
    """The body of a JointState. Its header is `tag.stamp` and `tag.frame_id()`."""

    name: tuple[str, ...]
    position: Array
    velocity: Array
    effort: Array


_EMPTY = np.zeros(0)


def stamp_of(message: Any) -> int:
    """Return the stamp of a message in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec) * NANOSECONDS + int(stamp.nanosec)


def tag_of(message: Any) -> Tag:
    """Return the tag of a stamped message."""
    try:
        said = dict(word.split('=') for word in message.header.frame_id.split())
        counts = int(said['origin']), int(said['resets']), int(said['sample'])
        goal = tuple(map(float, said['goal'].split(',')))
        path = tuple(map(float, said['path'].split(','))) if 'path' in said else None
        alarms, late = (int(said.get(name, 0)) for name in ('alarms', 'late'))
        return Tag(stamp_of(message), *counts, goal, alarms, path, late, 'measuring' in said)
    except (KeyError, ValueError):
        return Tag(stamp_of(message))


def with_taken(frame_id: str, count: int) -> str:
    """Return the `frame_id` of an estimate that answers its state and those just before it."""
    return frame_id if count == 1 else f'{frame_id} taken={count}'


def taken(message: Any) -> int:
    """Return that count."""
    digits = message.header.frame_id.partition(' taken=')[2]
    return int(digits) if digits.isdecimal() and len(digits) < 10 else 1


def array_label(labels: tuple[str, ...]) -> str:
    """Return the label of the one dimension of a weight or θ̂ message."""
    return ','.join(labels)


def units_of(model: Model) -> dict[str, dict[str, str]]:
    """Return, for x, u and θ, the name and the unit of each element."""
    return {
        'x': dict(zip(model.state_names, model.state_units, strict=False)),
        'u': dict(zip(model.input_names, model.input_units, strict=False)),
        'theta': dict(zip(model.parameter_names, model.parameter_units, strict=False)),
    }


class Layout:
    """Writes and reads the messages of one model. A message that does not fit is `InputError`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._names = model.joints if isinstance(model, Arm) else model.state_names
        self._estimate_names = (
            *model.parameter_names,
            *(f'deviation of {name}' for name in model.parameter_names),
            *(f's of {name}' for name in model.state_names),
            *(f'goal of {name}' for name in model.goal_names),
            *(f'effort of {name}' for name in model.input_names),
            *('excitation', 'full rank', 'stopped'),
            *model.extra_names,
        )

    def state(self, x: Array, applied: Array = _EMPTY) -> Fields:
        """Lay out `state` or, with s for x and no torque, `barrier_state`."""
        n = len(self._names)
        return Fields(self._names, x[:n], x[n:], applied)

    def read_state(self, message: Any) -> Sample:
        """Read `state` or `barrier_state`."""
        x = _column(message, 'position', self._names)
        if len(x) < self._model.states:
            x = np.concatenate([x, _column(message, 'velocity', self._names)])
        if len(message.effort) != self._model.inputs:
            applied = np.full(self._model.inputs, np.nan)
        elif isinstance(self._model, Arm):
            applied = _column(message, 'effort', self._names)
        else:
            applied = np.array(message.effort, dtype=float)
        return Sample(tag_of(message), x, applied)

    def estimate(self, estimate: Estimate) -> Fields:
        """Lay out `estimate`: a table of names and values (`position`), θ̂ first."""
        e = estimate
        flags = (e.excitation, e.full_rank, e.stopped)
        values = np.concatenate([e.theta, e.deviation, e.s, e.goal, e.applied, flags, e.extras])
        return Fields(self._estimate_names, values, _EMPTY, _EMPTY)

    def read_estimate(self, message: Any) -> Estimate:
        """Read `estimate`. One without the model's extras, as in the first bag layout, has none."""
        count = len(self._estimate_names) - len(self._model.extra_names)
        names = self._estimate_names[: count if len(message.position) == count else None]
        values = _column(message, 'position', names)
        values, extras = values[:count], values[count:]
        p, end = self._model.parameters, 2 * self._model.parameters + self._model.states
        excitation, full_rank, stopped = values[-3:].tolist()
        return Estimate(
            s=values[2 * p : end],
            goal=values[end : -3 - self._model.inputs],
            applied=values[-3 - self._model.inputs : -3],
            theta=values[:p],
            deviation=values[p : 2 * p],
            excitation=excitation,
            full_rank=bool(full_rank),
            stopped=bool(stopped),
            extras=extras,
        )

    def torque(self, u: Array) -> Fields:
        """Lay out `torque_command`."""
        return Fields(self._model.input_names, _EMPTY, _EMPTY, u)

    def read_torque(self, message: Any) -> Array:
        """Read `torque_command`. The values need not be finite."""
        return _column(message, 'effort', self._model.input_names)

    def read_goal(self, message: Any, current: Array) -> Array:
        """Read `goal`. Joints that a message with names leaves out keep their `current` goal."""
        names, given = self._model.goal_names, list(message.name)
        if not given:
            return _column(message, 'position', names)
        if not set(given) <= set(names) or len(set(given)) < len(given):
            raise InputError(f'the names {given} are not among {list(names)}, once each')
        goal = current.copy()
        goal[[names.index(name) for name in given]] = _column(message, 'position', tuple(given))
        return goal


def _column(message: Any, field: str, names: tuple[str, ...]) -> Array:
    """Return one field in the order of `names`. A message without names is in that order."""
    values, given = np.array(getattr(message, field), dtype=float), tuple(message.name)
    if len(values) != len(names):
        raise InputError(f'expected {len(names)} values of {field}, got {len(values)}')
    if not given or given == names:
        return values
    if sorted(given) != sorted(names):
        raise InputError(f'expected the names {list(names)}, got {list(given)}')
    return values[[given.index(name) for name in names]]
