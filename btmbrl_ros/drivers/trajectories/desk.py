"""Where paths wait while a thread reads them, and from where the loop takes them in turn."""

import importlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.trajectories.goal import PathGoal
from btmbrl_ros.drivers.trajectories.messages import Code, CodedError, Trajectory
from btmbrl_ros.errors import InputError
from btmbrl_ros.paths.points import LONGEST
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.topics import NANOSECONDS, PATH

#: Admits a message for a task, or raises `InputError`. It returns None for one that cancels.
Reader = Callable[[Task], Trajectory | None]


class _Order(NamedTuple):
    admitted: Future[Trajectory | None]
    goal: PathGoal | None
    #: The arbiter's count when it came. What was sent before a stop must not act after it.
    interruptions: int


class PathDesk:
    """Call `submit` from any thread, `serve` at each turn of the loop, and `close` at the end.

    `task` must have a model of its own, since a model serves one thread at a time. `clock` gives
    the time of the stamps, and `refused` is told why a path is not followed.
    """

    def __init__(
        self,
        arbiter: CommandArbiter,
        task: Task,
        sampling: Sampling,
        clock: Callable[[], int],
        refused: Callable[[str], None],
    ) -> None:
        self._arbiter, self._task, self._sampling = arbiter, task, sampling
        self._clock, self._refused = clock, refused
        importlib.import_module('scipy.interpolate')  # Loading it would hold up the loop.
        self._reader = ThreadPoolExecutor(1, 'paths')
        self._orders: deque[_Order] = deque()
        # The goal whose path the arm is on, and the arbiter's count when that began.
        self._goal: PathGoal | None = None
        self._interruptions = 0
        # The number of the last sample that was seen, and the time of the next on `clock`.
        self._samples = self._next = 0

    @property
    def busy(self) -> bool:
        """Whether a path is yet to be taken or refused."""
        return bool(self._orders)

    def submit(self, read: Reader, goal: PathGoal | None = None) -> None:
        """Hand in a message of the topic, or a goal with its `read`."""
        interruptions = self._arbiter.interruptions
        self._orders.append(_Order(self._reader.submit(read, self._task), goal, interruptions))

    def serve(self) -> None:
        """Judge a new sample, and take the next path if it has been read."""
        arbiter, orders = self._arbiter, self._orders
        sampled, self._samples = arbiter.samples > self._samples, arbiter.samples
        if sampled:
            self._next = self._clock() + round(self._sampling.period * NANOSECONDS)
        self._watch(sampled)
        while len(orders) > PATH.depth:  # The first is being read, and the last counts most.
            self._refuse(orders[1], InputError('path: newer ones came before it could be read'))
            del orders[1]
        if orders and orders[0].admitted.done():
            order = orders.popleft()
            try:
                self._take(order)
            except InputError as error:
                self._refuse(order, error)

    def close(self, cause: str) -> None:
        """End every goal."""
        self._end_goal(cause)
        while self._orders:
            self._refuse(self._orders.popleft(), InputError(f'path: {cause}'))
        self._reader.shutdown(wait=False)

    def _watch(self, sampled: bool) -> None:
        arbiter, goal = self._arbiter, self._goal
        if goal is None:
            return
        if self._interruptions != arbiter.interruptions:
            self._end_goal(arbiter.interruption)
            return
        if sampled:
            goal.observe()
        if goal.cancelled or (goal.outcome and goal.outcome.status == 'aborted'):
            arbiter.follower.cancel()
        if goal.outcome is not None:
            self._goal = None
        elif goal.cancelled and not arbiter.follower.active:
            self._end_goal('the arm has braked along the path')

    def _take(self, order: _Order) -> None:
        arbiter, goal = self._arbiter, order.goal
        try:
            trajectory = order.admitted.result()
        except InputError:
            raise
        except Exception as error:  # Damaged bytes, or a user's model. The loop must go on.
            raise InputError(f'path: it cannot be read ({error!r:.200})') from None
        if trajectory is None:
            arbiter.follower.cancel()
            self._end_goal(f'cancelled by an empty message on {PATH.name}')
            return
        if order.interruptions != arbiter.interruptions:
            raise InputError(f'path: before it began, {arbiter.interruption}')
        if goal is not None and goal.cancelled:
            raise InputError('path: it was cancelled before it began')
        start = self._start(trajectory)
        try:
            arbiter.follow(trajectory.curve, start)
        except InputError as error:
            old = start + trajectory.curve.times[-1] < 0
            raise CodedError(str(error), Code.OLD_HEADER_TIMESTAMP) if old else error from None
        self._end_goal('replaced by a new ' + ('goal' if goal else f'path on {PATH.name}'))
        if goal is not None:
            goal.begin(arbiter, start, self._sampling.velocity_noise)
            self._goal, self._interruptions = goal, order.interruptions

    def _start(self, trajectory: Trajectory) -> float:
        """Return the seconds from the next sample to the path's time 0."""
        if not trajectory.stamp:
            return 0.0
        now = self._clock()
        sample = min(max(self._next, now), now + self._sampling.period * NANOSECONDS)
        start = (trajectory.stamp - sample) / NANOSECONDS
        if start > LONGEST:
            raise InputError(f'path: its stamp is {start:.3g} s ahead; is it from another clock?')
        return start

    def _refuse(self, order: _Order, error: InputError) -> None:
        order.admitted.cancel()
        self._refused(str(error))
        if order.goal is not None:
            order.goal.refuse(error)

    def _end_goal(self, cause: str) -> None:
        goal, self._goal = self._goal, None
        if goal is not None:
            goal.abort(cause)
