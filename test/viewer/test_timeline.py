"""From messages to the curves that the page and rqt draw."""

from pathlib import Path

import numpy as np
import pytest

from btmbrl_ros import load_config, simulate
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.plots.style import new_figure, weight_name
from btmbrl_ros.replay.source import Source
from btmbrl_ros.viewer.charts import Charts
from btmbrl_ros.viewer.gauges import gauges
from btmbrl_ros.viewer.playback import timeline_of
from btmbrl_ros.viewer.rqt.board import Board, charts_of
from btmbrl_ros.viewer.timeline import Series, Timeline


def recorded(path):
    return timeline_of(Source(Bag(path, pytest.fail)))


@pytest.fixture(scope='module')
def demo(tmp_path_factory):
    for extra in ('mcap', 'rosbags'):
        pytest.importorskip(extra)
    config = load_config('demo', {'record.directory': tmp_path_factory.mktemp('demo') / 'bag'})
    return config, simulate(config, 2), recorded(config['record.directory'])


@pytest.mark.parametrize('seed', range(3))
def test_a_long_series_keeps_its_ends_its_peak_and_an_even_spacing(seed):
    random, plain, peaks = np.random.default_rng(seed), Series(50), Series(50, peaks=True)
    times, values = random.uniform(0.001, 0.05, 5000).cumsum(), random.random((5000, 1))
    for t, row in zip(times, values, strict=True):
        plain.add(t, np.array([t]), ['t'])
        peaks.add(t, row, ['a'])
    t, rows = plain.until(np.inf)
    assert len(t) <= 50 and t[[0, -1]].tolist() == times[[0, -1]].tolist()
    assert rows[:, 0].tolist() == t.tolist() and np.diff(t).max() < times[-1] / 10
    assert np.max(peaks.rows) == values.max()


def test_a_recording_gives_the_run_from_its_first_sample(demo):
    config, run, line = demo
    assert line.x.at(0).tolist() == list(config['plant.x0']) and line.end == run.t[-1]
    assert line.x.at(1.0) == pytest.approx(run.x[250], abs=0.02)
    assert line.theta.rows[0].tolist() == list(config['theta.initial'])
    assert line.cost.rows[-1] == pytest.approx([run.cost])
    viscous, coulomb = Charts(line).estimates(line.end)
    assert (viscous.axis, coulomb.axis) == ('θ̂ (N·m·s/rad)', 'θ̂ (N·m)')
    assert coulomb.spread[-1] == pytest.approx(2 * np.array(run.summary['theta_deviation'][2:]))
    assert gauges(config.task, line, 1.0).count('>guard<') == 2


def test_the_weights_that_are_drawn_moved_most_and_keep_their_colours():
    line, names = Timeline(), [f'w{i}' for i in range(9)]
    charts = Charts(line)
    for t, row in enumerate([[9] * 9, [9, 10, 11, 12, 13, 14, 15, 9, 9], [9] * 8 + [50]]):
        line.actor.add(t, np.array(row, dtype=float), names)
    assert charts.weights('actor', 1)[0].names == ('w6', 'w5', 'w4', 'w3', 'w2', 'w1')
    assert charts.weights('actor', 2)[0].names == ('w6', 'w5', 'w4', 'w3', 'w2', 'w8')


@pytest.mark.parametrize(
    ('label', 'name'),
    [
        ('dV/dp1 s2', 'elbow torque ← speed'),
        ('dV/ds1 brake s2<-0.6', 'slope in angle ← braking, speed (s < -0.6)'),
        ('dV/dp1 ridge12', 'elbow torque ← mixed feature 12'),
        ('s1*s2^2', 'angle × speed²'),
    ],
)
def test_a_weight_is_named_in_words(label, name):
    assert weight_name(label, ['angle', 'speed'], ['elbow']) == name


def test_every_axis_in_rqt_has_a_unit_and_every_curve_begins_with_the_run(demo):
    pytest.importorskip('matplotlib')
    figure, line = new_figure(11, 8), demo[2]
    board, charts = Board(figure), Charts(line)
    board.draw([], 'waiting')
    for t in (0.0, 1.0, line.end):
        board.draw(charts_of(charts, t), '')
    figure.canvas.draw()
    assert len(figure.axes) == 7
    for panel in figure.axes:
        assert panel.get_xlabel() == 'time (s)' and panel.get_ylabel().endswith(')')
        assert all(each.get_xdata()[[0, -1]].tolist() == [0, line.end] for each in panel.lines)


@pytest.mark.parametrize('name', ['lockstep_mcap_v1', 'real_time_sqlite3_v1'])
def test_a_bag_of_the_first_layout_is_shown(name):
    pytest.importorskip('rosbags')
    line = recorded(Path(__file__).parents[1] / 'data' / name)
    titles = [chart.title for chart in charts_of(Charts(line), line.end)]
    assert line.end > 0.25 and len(titles) == 6 and 'Position' in titles
