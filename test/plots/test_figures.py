"""`btmbrl plot` and `simulate --plot`."""

import json
from pathlib import Path

import numpy as np
import pytest

from btmbrl_ros import load_config, simulate, topics
from btmbrl_ros.bags import cdr
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.bags.writer import BagWriter
from btmbrl_ros.cli.main import main
from btmbrl_ros.plots import animation, figures, traces
from btmbrl_ros.replay.source import Source

pytest.importorskip('matplotlib')
pytest.importorskip('rosbags')
image = pytest.importorskip('PIL.Image')


def test_a_bag_gives_the_curves_of_the_simulation_that_it_recorded(tmp_path):
    config = load_config('manipulator_paper', {'record.directory': tmp_path / 'bag'})
    result = simulate(config, 0.15)
    trace = traces.of_source(Source(Bag(tmp_path / 'bag')))
    assert trace.states.t[::2] == pytest.approx(result.t)
    assert np.array_equal(trace.states.values[::2], result.x)
    assert np.array_equal(trace.torques.values[2::2], result.u[:-1])
    assert np.array_equal(trace.theta.values[::2], result.theta)
    assert trace.critic.values[-1].tolist() == result.summary['critic_weights']
    assert trace.critic.t[-1] == pytest.approx(0.149) and trace.critic.names[0] == 's1*s3'
    levels = [[line.get_ydata()[0] for line in p.lines[1:3]] for p in figures._states(trace).axes]
    assert sorted(levels) == [[-7, 5], [-7, 5], [-5, 7], [-5, 7]]


def test_simulate_draws_every_figure_and_overwrites_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'plots').mkdir()
    words = ['simulate', 'manipulator_paper', '--duration', '0.25', '--json', '--plot']
    assert main(words) == 0
    files = json.loads(capsys.readouterr().out)['figures']
    assert files == [f'plots_2/{name}' for name in figures.FILES if 'path' not in name]
    with image.open(files[-1]) as gif:
        assert gif.n_frames == 4
    assert main([*words, 'plots_2']) == 2
    assert 'never overwritten' in capsys.readouterr().err


def test_any_robots_bag_is_drawn_and_its_names_stay_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    writer = BagWriter('robot', 'mcap', {'/joint_states': cdr.JOINT_STATE})
    for k in range(5):
        fields = topics.Fields((r'$\nonsense$',), np.array([k]), np.zeros(0), np.zeros(0))
        writer.write('/joint_states', k, cdr.joint_state(topics.Tag(k * 10**8), fields))
    writer.close()
    assert main(['plot', 'robot']) == 0
    assert capsys.readouterr().out.split() == ['robot_plots/states.png']
    assert Path('robot_plots/states.png').read_bytes().startswith(b'\x89PNG')


def test_thinning_a_long_run_keeps_every_peak_and_the_order_of_time():
    values = np.random.default_rng(0).normal(size=(9001, 2))
    t, kept = traces.envelope((k % 5000 * 10**6, row) for k, row in enumerate(values))
    assert len(t) <= 4000 and (np.diff(t) >= 0).all() and t[-1] == pytest.approx(8.999)
    assert (kept.max(axis=0) == values.max(axis=0)).all()
    assert (kept.min(axis=0) == values.min(axis=0)).all()


def test_the_second_joint_turns_relative_to_the_first():
    points = animation.joints(np.array([np.pi / 2, -np.pi / 2]))
    assert np.allclose(points.T, [[0, 0], [0, 1], [0.8, 1]])
