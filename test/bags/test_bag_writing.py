"""Our bags, as read by `rosbags`, `mcap` and the rules of rosbag2's own readers."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import yaml

from btmbrl_ros import InputError, load_config, simulate
from btmbrl_ros.bags import cdr, writer
from btmbrl_ros.bags.bag import Bag

highlevel = pytest.importorskip('rosbags.highlevel')
mcap_reader = pytest.importorskip('mcap.reader')

STORAGES = ('mcap', 'sqlite3')
# As `ros2 bag record` of Jazzy stores it.
JOINT_STATE_HASH = 'RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e'


def record(path, storage='mcap'):
    changes = {'record.directory': path, 'record.storage': storage}
    return simulate(load_config('manipulator_paper', changes), 0.05)


@pytest.mark.parametrize('split', [False, True])
@pytest.mark.parametrize('storage', STORAGES)
def test_rosbags_reads_back_what_was_simulated(tmp_path, monkeypatch, storage, split):
    if split:
        monkeypatch.setattr(writer, '_FILE_BYTES', 20_000)
    result = record(tmp_path / 'bag', storage)
    assert (len(list((tmp_path / 'bag').iterdir())) > 2) == split
    types = cdr.typestore() if storage == 'sqlite3' else None  # MCAP has its own definitions.
    with highlevel.AnyReader([tmp_path / 'bag'], default_typestore=types) as reader:
        found = {one.topic: [] for one in reader.connections}
        for one, _, data in reader.messages():
            found[one.topic].append(reader.deserialize(data, one.msgtype))
        assert all(one.msgcount == len(found[one.topic]) for one in reader.connections)
    assert np.array_equal([[*m.position, *m.velocity] for m in found['/btmbrl/state']], result.x)
    assert np.array_equal([m.effort for m in found['/btmbrl/torque_command']], result.u)
    assert found['/btmbrl/critic_weights'][-1].data.tolist() == result.summary['critic_weights']
    stored = json.loads(found['/btmbrl/recorded_parameters'][0].data)['parameters']
    assert stored['learner.gamma_1'] == 125.0 and stored['theta.upper'] == [20.0] * 4


def test_the_mcap_file_has_the_index_and_the_types_that_rosbag2_needs(tmp_path):
    record(tmp_path / 'bag')
    with (tmp_path / 'bag' / 'bag_0.mcap').open('rb') as file:
        reader = mcap_reader.make_reader(file, validate_crcs=True)
        summary = reader.get_summary()
        assert reader.get_header().profile == 'ros2'
        assert summary.statistics.message_count == len(list(reader.iter_messages()))
    assert all(chunk.message_index_length for chunk in summary.chunk_indexes)
    (state,) = (one for one in summary.channels.values() if one.topic == '/btmbrl/state')
    assert state.metadata == {'offered_qos_profiles': '', 'topic_type_hash': JOINT_STATE_HASH}
    assert (state.message_encoding, summary.schemas[state.schema_id].encoding) == ('cdr', 'ros2msg')


def test_the_sqlite3_bag_has_all_that_humble_asks_for(tmp_path):
    record(tmp_path / 'bag', 'sqlite3')
    (about,) = yaml.safe_load((tmp_path / 'bag' / 'metadata.yaml').read_text()).values()
    extent = {
        'starting_time': {'nanoseconds_since_epoch': 0},
        'duration': {'nanoseconds': 49_000_000},
        'message_count': 213,
    }
    topics = about.pop('topics_with_message_count')
    assert about == {
        **extent,
        'version': 5,
        'storage_identifier': 'sqlite3',
        'compression_format': '',
        'compression_mode': '',
        'relative_file_paths': ['bag_0.db3'],
        'files': [{'path': 'bag_0.db3', **extent}],
    }
    columns = ['name', 'type', 'serialization_format', 'offered_qos_profiles']
    with closing(sqlite3.connect(tmp_path / 'bag' / 'bag_0.db3')) as database:
        assert database.execute('SELECT schema_version FROM schema').fetchall() == [(3,)]
        rows = database.execute(f'SELECT {", ".join(columns)} FROM topics ORDER BY id').fetchall()
    assert rows == [tuple(one['topic_metadata'][name] for name in columns) for one in topics]


def test_an_existing_recording_or_file_is_never_overwritten(tmp_path):
    (tmp_path / 'bag').mkdir()
    record(tmp_path / 'bag')
    before = {file: file.read_bytes() for file in (tmp_path / 'bag').iterdir()}
    for path in (tmp_path / 'bag', tmp_path / 'bag' / 'metadata.yaml'):
        with pytest.raises(InputError, match='never overwritten'):
            record(path)
    with pytest.raises(InputError, match='not a writable folder'):
        record(tmp_path / 'bag' / 'metadata.yaml' / 'inside')
    assert {file: file.read_bytes() for file in (tmp_path / 'bag').iterdir()} == before


@pytest.mark.parametrize('storage', STORAGES)
def test_a_full_disk_stops_the_recording_and_not_the_control(tmp_path, storage):
    limited = (
        'import resource, sys; from btmbrl_ros.cli.main import main;'
        'resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2);'
        'sys.exit(main(sys.argv[2:]))'
    )
    size = {'mcap': '50000', 'sqlite3': '250000'}[storage]
    words = ['simulate', 'two_state_paper', '--duration', '0.6', '--json']
    words += ['--record', tmp_path / 'bag', '--set', f'record.storage={storage}']
    done = subprocess.run(
        [sys.executable, '-B', '-c', limited, size, *words], capture_output=True, text=True
    )
    summary = json.loads(done.stdout)
    assert summary['samples'] == 600 and 'recording stopped' in summary['failure']
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1
    bag = Bag(tmp_path / 'bag', lambda _: None)
    assert 100 < len(list(bag.messages(['/btmbrl/state']))) < 600
