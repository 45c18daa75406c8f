"""The checkpoints that earlier releases wrote, against the schema."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from btmbrl_ros import Controller, load_config, simulate
from btmbrl_ros.checkpoints import schema
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.learning.supervisor import Supervisor
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.sim.resume import SimulationCheckpointer

SAMPLES = sorted((Path(__file__).resolve().parents[1] / 'data').glob('*.npz'))
#: Where a sample's run differs from its preset; see `data/make_samples.py`.
CHANGES = {'arm': {'goal': [1, -0.5, 2, 1], 'plant.payload': 0.6}}


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request, tmp_path):
    """The configuration that loads a copy of a sample, and the sample's arrays."""
    preset = request.param.stem.removesuffix('_v1')
    if preset == 'arm':
        pytest.importorskip('pinocchio')
    path = shutil.copy(request.param, tmp_path)
    with np.load(path) as file:
        arrays = {key: file[key] for key in file.files if key != 'header.json'}
    return load_config(preset, {**CHANGES.get(preset, {}), 'checkpoint.load': path}), arrays


def test_every_array_of_a_sample_is_restored_and_written_again_unchanged(sample, tmp_path):
    config, arrays = sample
    config = load_config(config, {'checkpoint.save': tmp_path / 'again.npz'})
    checkpointer = SimulationCheckpointer(
        config, build_plant(config), ControlLoop(config), pytest.fail
    )
    assert checkpointer.resumed and checkpointer.save()
    with np.load(tmp_path / 'again.npz') as again:
        assert set(again.files) == {*arrays, 'header.json'}
        for key, array in arrays.items():
            np.testing.assert_array_equal(again[key], array, err_msg=key)
            assert (again[key].dtype, again[key].shape) == (array.dtype, array.shape), key


def test_a_simulation_goes_on_from_a_sample(sample):
    config, arrays = sample
    result = simulate(config, 0.2, warn=pytest.fail)
    assert result.t[0] == arrays['simulation.plant.now'] / 1e9 >= 1
    assert result.x[0].tolist() == arrays['simulation.plant.x'].tolist()
    assert result.inside and result.cost > arrays['simulation.plant.score.cost']
    # With the weights or θ̂ in the wrong place, the torque would jump.
    last = arrays['simulation.controller.u']
    assert np.abs(result.u[0] - last).max() < 0.05 * np.abs(last).max()


def test_a_controller_starts_from_a_sample(sample):
    config, arrays = sample
    controller = Controller(config)
    assert controller.theta.tolist() == arrays['estimator.law.theta'].tolist()
    assert controller.theta.tolist() != list(config['theta.initial'])
    for key in ('learner.law.actor', 'learner.law.critic', 'learner.law.gamma_inverse'):
        assert arrays[key].any() and np.array_equal(controller.state()[key], arrays[key])
    assert np.isfinite(controller.step(0.0, config['plant.x0'])).all()


def test_weights_are_not_restored_without_their_goal():
    controller = Controller(load_config('two_state'))
    state = controller.state()
    del state['learner.goal']
    with pytest.raises(KeyError, match='goal'):
        controller.restore(state)


def test_a_renamed_attribute_keeps_its_key_and_cannot_go_unnoticed(monkeypatch):
    supervisor = Supervisor()
    supervisor.rollbacks = 3
    state = schema.dump(supervisor)
    supervisor.count = 0
    del supervisor.rollbacks
    with pytest.raises(AttributeError):
        schema.restore(supervisor, state)
    monkeypatch.setitem(schema.SUPERVISOR, 'rollbacks', 'count')
    schema.restore(supervisor, state)
    assert supervisor.count == schema.dump(supervisor)['rollbacks'] == 3
