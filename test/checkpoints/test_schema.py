"""The checkpoints that earlier releases wrote, against the schema."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from btmbrl_ros import Controller, Guard, load_config, simulate
from btmbrl_ros.assembly.path_file import at_path_start
from btmbrl_ros.checkpoints import schema
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.learning.supervisor import Supervisor
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.sim.resume import SimulationCheckpointer

SAMPLES = sorted((Path(__file__).resolve().parents[1] / 'data').glob('*.npz'))
#: Where a sample's run differs from its preset; see `data/make_samples.py`.
LOADED = {'goal': [1, -0.5, 2, 1], 'plant.payload': 0.6}
CHANGES = {
    'arm_v1': LOADED,
    'arm_v2': LOADED,
    'arm_v3': {'path.file': '../../config/arm_cycle.csv'},
    'arm_v4': LOADED,
    'arm_v5': LOADED,
}
#: What only the guard of version 1 knew of its last moments.
RETIRED = re.compile(
    r'guard\.(rule|history|runaway|x$)|fallback\.law\.(taken_over|integral|calm|held)'
)
#: What the estimator of a described arm kept of its open window, up to version 4.
OPEN_WINDOW = {'estimator.law.intervals', 'estimator.law.last_u'}
#: The memory of an arm's guard up to version 4, and what version 5 added.
OLD_ARM_GUARD = re.compile(r'guard\.(arm|observer|fallback)\.')
NEW_GUARD = re.compile(r'guard\.(arm\.|pressing)|\.waits\.')
#: What the learner's observer kept of its last sample, in earlier releases.
LAST_SAMPLE = {'learner.offset.v', 'learner.offset.coulomb', 'learner.offset.stuck'}


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request, tmp_path, monkeypatch):
    """The configuration that loads a copy of a sample, and the sample's arrays."""
    preset = request.param.stem.rpartition('_')[0]
    if preset == 'arm':
        pytest.importorskip('pinocchio')
    path = shutil.copy(request.param, tmp_path)
    with np.load(path) as file:
        arrays = {key: file[key] for key in file.files if key != 'header.json'}
    monkeypatch.chdir(request.param.parent)
    changes = {**CHANGES.get(request.param.stem, {}), 'checkpoint.load': path}
    source = f'{preset}.yaml' if Path(f'{preset}.yaml').exists() else preset
    return at_path_start(load_config(source, changes)), arrays


def test_every_array_of_a_sample_is_restored_and_written_again(sample, tmp_path):
    config, arrays = sample
    config = load_config(config, {'checkpoint.save': tmp_path / 'again.npz'})
    checkpointer = SimulationCheckpointer(
        config, build_plant(config), ControlLoop(config), pytest.fail
    )
    assert checkpointer.resumed and checkpointer.save()
    with np.load(tmp_path / 'again.npz') as again:
        old = 'simulation.controller.guard.history.ticks' in arrays
        added = {
            key
            for key in again.files
            if re.search(r'\.(path|way_back|filters|velocity_lag)\.', key)
        }
        added |= set(filter(NEW_GUARD.search, again.files))
        gone = LAST_SAMPLE | (OPEN_WINDOW if config['model'] == 'urdf' else set())
        if isinstance(config.model, Arm):
            gone |= set(filter(OLD_ARM_GUARD.search, arrays))
        assert old or {*again.files} == ({*arrays, 'header.json'} - gone) | added
        for key, array in arrays.items():
            if not (old and RETIRED.search(key)) and key not in gone:
                # The extras of version 2 follow θ, and the delay of version 5 follows them.
                # The guard's counts have gained that of blocks.
                longer = old or re.search(r'law\.(belief|rival)\.|guard\.counts', key)
                kept = again[key][(*map(slice, array.shape), ...)] if longer else again[key]
                np.testing.assert_array_equal(kept, array, err_msg=key)
                assert (kept.dtype, kept.shape) == (array.dtype, array.shape), key
        last = 'simulation.controller.guard.history.torques'
        np.testing.assert_array_equal(again[last][:3], arrays[last][:3])


def test_a_state_of_an_earlier_release_is_restored(sample):
    config, arrays = sample
    stem = 'simulation.controller.'
    state = {key.removeprefix(stem): array for key, array in arrays.items()}
    controller, guard = Controller(load_config(config, {'checkpoint.load': None})), Guard(config)
    controller.restore(state)
    guard.restore(schema.branch(state, 'guard'))
    t, x, last = arrays['simulation.plant.now'] / 1e9, arrays['simulation.plant.x'], state['u']
    assert controller.theta.tolist() == arrays['estimator.law.theta'].tolist()
    assert guard.interventions == state['guard.interventions']
    for u in (controller.step(t, x), guard.filter(t, x, last)):
        assert np.abs(u - last)[-1] < 0.05 * np.abs(last).max()


def test_a_simulation_goes_on_from_a_sample(sample):
    config, arrays = sample
    result = simulate(config, 0.2, warn=pytest.fail)
    assert result.t[0] == arrays['simulation.plant.now'] / 1e9 >= 1
    assert result.x[0].tolist() == arrays['simulation.plant.x'].tolist()
    assert result.inside and result.cost > arrays['simulation.plant.score.cost']
    # With the weights or θ̂ in the wrong place, the torque would jump.
    last = arrays['simulation.controller.u']
    assert np.abs(result.u[:50] - last).max(axis=1).min() < 0.05 * np.abs(last).max()


def test_a_controller_starts_from_a_sample(sample):
    config, arrays = sample
    controller = Controller(config)
    assert controller.theta.tolist() == arrays['estimator.law.theta'].tolist()
    assert controller.theta.tolist() != list(config['theta.initial'])
    weights = [
        key for key in arrays if re.match(r'learner\.law\.(actor|critic|gamma|library)', key)
    ]
    assert len(weights) >= 3
    for key in weights:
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
