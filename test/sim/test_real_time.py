"""The real-time simulator, against a clock that the test moves."""

import numpy as np
import pytest

from btmbrl_ros import load_config, summary
from btmbrl_ros.drivers.parts import build_arbiter
from btmbrl_ros.sim.backends import RealTime
from btmbrl_ros.sim.parts import build_plant

PERIOD, LONGEST = 4_000_000, 12_000_000


def run(slowness, stall=0, longest=LONGEST, latency=0):
    """Run for 0.4 s on a machine that takes so many times as long to simulate, and that stalls
    once. Return the backend, the nanoseconds between its samples, and the seconds on the clock."""
    config, stamps = load_config('manipulator', {'rate': 250, 'guard.lost_samples': 2}), []
    arbiter = build_arbiter(config, lambda sample: stamps.append(sample.tag.stamp))
    backend, now = RealTime(build_plant(config), arbiter, 0.4, True, longest), 0
    backend.begin(now)
    while not backend.done:
        arbiter.receive_torque(stamps[-1], lambda: np.zeros(2))
        before, due = backend.plant.now, backend.tick(now)
        busy = round(slowness * (backend.plant.now - before)) + stall * (len(stamps) == 10)
        now = now if backend.done else max(now + busy, due + latency)
    return backend, np.diff(stamps), now / 1e9


def test_a_machine_that_keeps_up_loses_no_time_and_a_short_stall_reaches_the_robot():
    backend, gaps, clock = run(0.5, stall=8_000_000)
    assert (
        backend.behind == 0 and gaps.max() == 10_000_000 and clock == pytest.approx(0.4, abs=0.01)
    )


@pytest.mark.parametrize(('slowness', 'stall'), [(1.2, 0), (5, 0), (0.5, 3_000_000_000)])
def test_a_slow_or_stalled_machine_falls_behind_with_no_gap_that_the_guard_cannot_cover(
    slowness, stall
):
    backend, gaps, clock = run(slowness, stall)
    assert gaps.max() <= LONGEST and gaps.mean() < 2 * PERIOD
    assert backend.behind > 0.05 and clock - backend.behind == pytest.approx(0.4, abs=0.02)
    assert backend.plant.t == 0.4


def test_where_no_sample_may_be_lost_a_late_wake_up_costs_no_time():
    backend, gaps, clock = run(0.1, longest=PERIOD, latency=1_000_000)
    assert backend.behind == 0 and set(gaps) == {PERIOD} and clock == pytest.approx(0.4, abs=0.01)


def test_the_summary_says_so():
    report = {**run(5)[0].report(), 'behind_clock': 1.6}
    assert 'fell 1.6 s behind the clock' in summary.describe(report)
    assert 'behind' not in summary.describe({**report, 'behind_clock': 0.001})
