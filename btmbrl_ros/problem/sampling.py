"""How often, how late and how well the robot is measured and commanded."""

from typing import NamedTuple


class Sampling(NamedTuple):
    """What the controller assumes of the loop. Times are in seconds."""

    #: Samples a second.
    rate: float
    #: The longest that a torque takes to act.
    delay: float
    #: How many samples in a row may be lost.
    lost_samples: int
    #: The bounds on the error of a measurement, and on that of an arm's velocities.
    noise: float
    velocity_noise: float

    @property
    def period(self) -> float:
        return 1 / self.rate

    @property
    def hold(self) -> float:
        """T, the longest that one torque stays."""
        return (1 + self.lost_samples) * self.period

    @property
    def least_rate(self) -> float:
        """The slowest states that may drive a robot, Hz. The guard covers a gap of T, but its
        filters are tuned to the period. A tenth is allowed for the error of a measured rate."""
        return 0.9 * self.rate / min(1 + self.lost_samples, 2)

    @property
    def horizon(self) -> float:
        """H, the greatest age of the state for which the acting torque was chosen."""
        return self.delay + self.hold

    @property
    def lateness(self) -> float:
        """The time from a sample to the end of its torque, for a delay of half the longest."""
        return self.period + self.delay / 2

    @property
    def reaction(self) -> float:
        """ρ. With ρ ≥ e·H, a gap that closes at no more than (its late size)/ρ stays open."""
        return 3 * self.horizon

    @property
    def bandwidth(self) -> float:
        """The fastest mode of feedback, 1/s: a period and the delay cost it 0.25 rad of phase."""
        return 0.25 / (self.period + self.delay)
