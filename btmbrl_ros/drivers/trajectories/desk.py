"""The loop's side of the topic and the action: which path the arm takes, and which goal ends.

Reading a path is slow, so a reader does it elsewhere. The two exchange the letters below.
"""

from collections.abc import Callable
from typing import NamedTuple

from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.trajectories.goal import Feedback, Outcome, PathGoal, Request
from btmbrl_ros.drivers.trajectories.messages import Code, Refusal, Trajectory, count_points
from btmbrl_ros.errors import InputError
from btmbrl_ros.paths.points import LONGEST
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.topics import NANOSECONDS, PATH


class Goal(NamedTuple):
    """From the reader: a new goal of the action, by its ID."""

    key: bytes
    request: Request | Refusal


class Cancel(NamedTuple):
    """From the reader: the client has cancelled a goal."""

    key: bytes


class News(NamedTuple):
    """To the reader: how a goal fares."""

    key: bytes
    content: Feedback | Outcome


#: The reader answers the bytes of each topic message with a `Trajectory` or a `Refusal`. If it is
#: the one who listens to the topic, it hands those bytes in first. None says that it has ended.
Letter = bytes | Trajectory | Refusal | Goal | Cancel | None
_NO_READER = 'the process that reads paths has ended; restart the plant node'


class PathDesk:
    """Call `watch` at each turn of the loop, and `receive` with each letter from the reader.

    `clock` gives the time of the stamps, and `refused` is told why a path is not followed.
    """

    def __init__(
        self,
        arbiter: CommandArbiter,
        sampling: Sampling,
        clock: Callable[[], int],
        send: Callable[[bytes | News], None],
        refused: Callable[[str], None],
    ) -> None:
        self._arbiter, self._sampling, self._clock = arbiter, sampling, clock
        self._send, self._refused = send, refused
        #: Why no path can be read, or ''.
        self.failure = ''
        # The topic's newest message, if it waits for the reader; whether the reader has one; and
        # whether that one still counts. What was sent before a stop must not act after it.
        self._waiting = b''
        self._reading = self._wanted = False
        self._goal: PathGoal | None = None
        self._key = b''
        # The arbiter's counts as last seen, and the time of its next sample on `clock`.
        self._interruptions = self._samples = self._next = 0

    def submit(self, data: bytes) -> None:
        """Take a serialised message of the topic. One without points cancels."""
        self.watch()
        try:
            count = count_points(data)
        except InputError as error:
            self._refused(str(error))
            return
        if not count:
            self._arbiter.follower.cancel()
            self.abandon(f'an empty message on {PATH.name} cancelled it')
        elif self.failure:
            self._refused(f'path: {self.failure}')
        else:
            self._waiting = data
            self._read_next()

    def watch(self) -> None:
        """Take in what has happened to the arm since the last call."""
        arbiter = self._arbiter
        if self._interruptions != arbiter.interruptions:
            self._interruptions = arbiter.interruptions
            self.abandon(arbiter.interruption)
        if self._samples == arbiter.samples:
            return
        self._samples = arbiter.samples
        self._next = self._clock() + round(self._sampling.period * NANOSECONDS)
        if self._goal is not None and (outcome := self._goal.observe()) is not None:
            self._end(outcome)

    def receive(self, letter: Letter) -> None:
        """Act on a letter from the reader."""
        self.watch()
        if letter is None:
            self.failure = _NO_READER
            if self._goal is not None:  # Nobody could cancel it any more.
                self._goal.cancel()
        elif isinstance(letter, bytes):
            self.submit(letter)
        elif isinstance(letter, Cancel):
            if self._goal is not None and letter.key == self._key:
                self._goal.cancel()
        elif isinstance(letter, Goal):
            self._take_goal(*letter)
        else:
            if self._wanted:
                self._follow(letter, f'a path on {PATH.name} replaced it')
            self._reading = self._wanted = False
            self._read_next()

    def give_feedback(self) -> None:
        """Tell the client of a running goal where the arm is."""
        if self._goal is not None and self._goal.feedback is not None:
            self._send(News(self._key, self._goal.feedback))

    def abandon(self, cause: str) -> None:
        """End the goal, and forget the messages that are not yet followed."""
        if self._wanted:
            self._refused(f'path: before it began, {cause}')
        self._waiting, self._wanted = b'', False
        if self._goal is not None:
            self._end(self._goal.ended(cause))

    def _read_next(self) -> None:
        if self._waiting and not self._reading:
            self._reading = self._wanted = True
            self._send(self._waiting)
            self._waiting = b''

    def _take_goal(self, key: bytes, request: Request | Refusal) -> None:
        path = request if isinstance(request, Refusal) else request.trajectory
        start = self._follow(path, 'a new goal replaced it')
        if isinstance(start, Refusal):
            self._send(News(key, Outcome('aborted', start.code, f'refused {start.text}')))
        else:
            assert isinstance(request, Request)
            noise = self._sampling.velocity_noise
            self._key, self._goal = key, PathGoal(request, self._arbiter, start, noise)

    def _follow(self, path: Trajectory | Refusal, cause: str) -> float | Refusal:
        """Replace the present path, and return the new one's start. Or else change nothing."""
        if isinstance(path, Trajectory):
            start, end = self._start(path.stamp), path.curve.times[-1]
            try:
                if start > LONGEST:
                    raise InputError(f'path: its stamp is {start:.3g} s ahead; check its clock')
                self._arbiter.follow(path.curve, start)
            except InputError as error:
                code = Code.OLD_HEADER_TIMESTAMP if start + end < 0 else Code.INVALID_GOAL
                path = Refusal(code, str(error))
            else:
                if self._goal is not None:
                    self._end(self._goal.ended(cause))
                return start
        self._refused(path.text)
        return path

    def _start(self, stamp: int) -> float:
        """Return the seconds from the next sample to a path's time 0."""
        now = self._clock()
        sample = min(max(self._next, now), now + round(self._sampling.period * NANOSECONDS))
        return (stamp - sample) / NANOSECONDS if stamp else 0.0

    def _end(self, outcome: Outcome) -> None:
        self._send(News(self._key, outcome))
        self._goal = None
