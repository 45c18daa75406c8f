"""Other people's bags. They are written here by `rosbags` and `mcap`, not by our writer."""

import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from btmbrl_ros.bags import cdr
from btmbrl_ros.bags.bag import Bag, is_bag
from btmbrl_ros.bags.joint_log import JointLog
from btmbrl_ros.errors import InputError

rosbag2 = pytest.importorskip('rosbags.rosbag2')
mcap_writer = pytest.importorskip('mcap.writer')

SHARED = Path(__file__).resolve().parents[3] / 'shared' / 'data' / 'bags'
PERIOD = 10_000_000
STORAGES = ('MCAP', 'SQLITE3')


def joint_state(k, names=('b', 'a', 'other'), stamp=None, frame='', fields=3):
    """Joint `a` is at k, `b` at −k; velocities are twice that, and efforts three times."""
    types = cdr.typestore().types
    stamp = divmod(k * PERIOD if stamp is None else stamp, 10**9)
    header = types['std_msgs/msg/Header'](types['builtin_interfaces/msg/Time'](*stamp), frame)
    values = np.array([{'a': k, 'b': -k}.get(name, 0.5) for name in names], dtype=float)
    columns = [values * (i + 1) if i < fields else np.zeros(0) for i in range(3)]
    message = types[cdr.JOINT_STATE](header, list(names), *columns)
    return bytes(cdr.typestore().serialize_cdr(message, cdr.JOINT_STATE))


def write(path, topics, storage='MCAP', compression=None, version=9):
    writer = rosbag2.Writer(path, version=version, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, messages in topics.items():
            connection = writer.add_connection(topic, cdr.JOINT_STATE, typestore=cdr.typestore())
            for k, data in enumerate(messages):
                writer.write(connection, 10**18 + k * PERIOD, data)
    return path


def plain(path, count=50, start=0, **options):
    return write(path, {'/joint_states': map(joint_state, range(start, start + count))}, **options)


def data_file(bag):
    return next(file for file in bag.iterdir() if file.suffix != '.yaml')


def read(path, topic=None):
    heard = []
    samples = list(JointLog(Bag(path, heard.append), ['a', 'b'], topic))
    return samples, ' '.join(heard)


def counts(samples):
    return [int(sample.position[0]) for sample in samples]


@pytest.mark.parametrize('compression', [None, 'FILE', 'MESSAGE', 'STORAGE'])
@pytest.mark.parametrize('storage', STORAGES)
def test_every_storage_and_compression_gives_the_joints_by_name(tmp_path, storage, compression):
    if (storage, compression) == ('SQLITE3', 'STORAGE'):
        compression = None
    bag = plain(tmp_path / 'bag', storage=storage, compression=compression)
    for path in (bag, bag / 'metadata.yaml', data_file(bag)):
        samples, heard = read(path)
        assert is_bag(path) and counts(samples) == list(range(50)) and not heard
    assert samples[7].t == 0.07
    assert np.array(samples[7][1:4]).tolist() == [[7, -7], [14, -14], [21, -21]]


@pytest.mark.parametrize('storage', STORAGES)
def test_a_bag_is_read_renamed_and_without_metadata(tmp_path, storage):
    bag = plain(tmp_path / 'bag', storage=storage).rename(tmp_path / 'Tuesday #2 (100%?)')
    data_file(bag).rename(bag / 'no suffix')
    assert counts(read(bag)[0]) == list(range(50))
    (bag / 'metadata.yaml').unlink()
    samples, heard = read(bag)
    assert len(samples) == 50 and 'metadata.yaml is missing' in heard
    assert [file.name for file in bag.iterdir()] == ['no suffix']


@pytest.mark.parametrize('storage', STORAGES)
def test_split_files_are_read_in_counting_order(tmp_path, storage):
    bag = tmp_path / 'split'
    bag.mkdir()
    for n in range(12):
        part = data_file(plain(tmp_path / f'part{n}', 3, 3 * n, storage=storage))
        part.rename(bag / f'split_{n}{part.suffix}')
    assert counts(read(bag)[0]) == list(range(36))
    listed = ''.join(f'    - old/split_{n}{part.suffix}\n' for n in range(12))
    (bag / 'metadata.yaml').write_text(f'x:\n  relative_file_paths:\n{listed}  version: 3\n')
    assert read(bag)[1] == ''
    (bag / f'split_4{part.suffix}').unlink()
    samples, heard = read(bag)
    assert len(samples) == 33 and 'lists 12 files, and 11' in heard


def test_the_unpacked_copy_of_a_compressed_file_is_not_read_twice(tmp_path):
    bag = plain(tmp_path / 'bag', compression='FILE')
    shutil.copy(data_file(plain(tmp_path / 'copy')), data_file(bag).with_suffix(''))
    (bag / 'metadata.yaml').unlink()
    assert len(read(bag)[0]) == 50


@pytest.mark.parametrize('frame', ['', 'x' * 5000])
@pytest.mark.parametrize('storage', STORAGES)
def test_a_file_cut_anywhere_gives_what_lies_before_the_cut(tmp_path, storage, frame):
    count = 60 if frame else 1500
    messages = [joint_state(k, frame=frame) for k in range(count)]
    whole = data_file(write(tmp_path / 'bag', {'/joint_states': messages}, storage)).read_bytes()
    for share in (0.9, *np.random.default_rng(0).uniform(0.4, 0.9, 4)):
        (tmp_path / 'cut').write_bytes(whole[: int(share * len(whole))])
        samples, heard = read(tmp_path / 'cut')
        assert counts(samples) == list(range(len(samples))) and 'cut short' in heard
        assert len(samples) > (share - 0.1) * count


def test_a_database_is_read_when_its_inner_page_is_lost(tmp_path):
    file = data_file(plain(tmp_path / 'bag', 1000, storage='SQLITE3'))
    with closing(sqlite3.connect(file)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'messages'"
        (root,) = database.execute(query).fetchone()
    with file.open('r+b') as stream:
        stream.seek((root - 1) * 4096)
        stream.write(bytes(4096))
    assert counts(read(file)[0]) == list(range(1000))


def test_messages_that_are_still_in_the_write_ahead_log_are_read(tmp_path):
    file = data_file(plain(tmp_path / 'bag', storage='SQLITE3'))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute('PRAGMA journal_mode = WAL')
        database.execute('INSERT INTO messages VALUES (NULL, 1, 0, ?)', [joint_state(50)])
        killed = shutil.copytree(file.parent, tmp_path / 'killed')
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert counts(read(killed)[0]) == list(range(51))
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


def chunked(path, count, compression):
    with path.open('wb') as stream:
        writer = mcap_writer.Writer(stream, 4096, mcap_writer.CompressionType[compression])
        writer.start('ros2')
        schema = writer.register_schema(cdr.JOINT_STATE, 'ros2msg', b'')
        channel = writer.register_channel('/joint_states', 'cdr', schema)
        for k in range(count):
            writer.add_message(channel, k, joint_state(k), k)
        writer.finish()
    return path


@pytest.mark.parametrize('compression', ['NONE', 'LZ4', 'ZSTD'])
def test_a_corrupt_chunk_is_left_out_and_never_misread(tmp_path, compression):
    file = chunked(tmp_path / 'bag.mcap', 300, compression)
    assert counts(read(file)[0]) == list(range(300))
    data = bytearray(file.read_bytes())
    data[400] ^= 0x10
    file.write_bytes(data)
    samples, heard = read(file)
    assert 'corrupt chunk' in heard and counts(samples) == list(range(300 - len(samples), 300))
    assert len(samples) > 250


@pytest.mark.parametrize('storage', STORAGES)
def test_random_damage_is_read_or_refused_but_never_a_crash(tmp_path, storage):
    whole = data_file(plain(tmp_path / 'bag', 100, storage=storage)).read_bytes()
    random, outcomes = np.random.default_rng(1), set()
    for _ in range(120):
        data = np.frombuffer(whole, np.uint8).copy()
        places = (len(data) * random.random(12) ** 3).astype(int)
        data[places] = random.integers(256, size=12)
        (tmp_path / 'hit').write_bytes(data[: random.integers(len(data) * 2)].tobytes())
        try:
            outcomes.add(bool(read(tmp_path / 'hit')[0]))
        except InputError:
            outcomes.add('refused')
    assert {True, 'refused'} <= outcomes


def test_memory_does_not_grow_with_the_bag(tmp_path):
    peaks = []
    for count in (300, 3000):
        log = JointLog(Bag(chunked(tmp_path / f'{count}.mcap', count, 'ZSTD'), pytest.fail), ['a'])
        tracemalloc.start()
        assert sum(1 for _ in log) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_time_that_loops_starts_a_new_stretch_and_repeats_are_dropped(tmp_path):
    bag = write(tmp_path / 'bag', {'/joint_states': map(joint_state, [5, 6, 6, 7, 5, 6])})
    samples, heard = read(bag)
    assert counts(samples) == [5, 6, 7, 5, 6] and 'time goes back' in heard
    assert [sample.follows for sample in samples] == [False, True, True, False, True]


def test_without_stamps_the_times_of_recording_are_used(tmp_path):
    bag = write(tmp_path / 'bag', {'/joint_states': [joint_state(k, stamp=0) for k in range(4)]})
    assert [sample.t for sample in read(bag)[0]] == [0, 0.01, 0.02, 0.03]


def test_a_second_publisher_a_changed_order_and_missing_fields(tmp_path):
    messages = [joint_state(1), joint_state(2, ['gripper']), joint_state(3, ['a', 'b'], fields=1)]
    samples, heard = read(write(tmp_path / 'bag', {'/joint_states': [*messages, b'\0\1\0\0junk']}))
    assert [sample.position.tolist() for sample in samples] == [[1, -1], [3, -3]]
    assert np.isnan([samples[1].velocity, samples[1].effort]).all() and 'decoded' in heard


def test_the_topic_is_found_by_its_joints_or_asked_for(tmp_path):
    one, two, gripper = [joint_state(1)], [joint_state(2)], [joint_state(3, ['gripper'])]
    assert counts(read(write(tmp_path / 'a', {'/joint_states': gripper, '/arm': one}))[0]) == [1]
    assert counts(read(write(tmp_path / 'b', {'/wish': one, '/r/joint_states': two}))[0]) == [2]
    twins = write(tmp_path / 'c', {'/left/joint_states': one, '/right/joint_states': two})
    with pytest.raises(InputError, match=r'/left/joint_states and /right/joint_states .* --topic'):
        read(twins)
    assert counts(read(twins, 'right/joint_states')[0]) == [2]
    with pytest.raises(InputError, match="did you mean '/left/joint_states'"):
        read(twins, '/lef/joint_states')
    with pytest.raises(InputError, match="no joint 'a'; it has gripper"):
        read(write(tmp_path / 'd', {'/joint_states': gripper}))


def test_what_is_not_a_bag_is_refused_with_the_cause(tmp_path):
    (tmp_path / 'old.bag').write_bytes(b'#ROSBAG V2.0\n')
    (tmp_path / 'empty.mcap').touch()
    write(tmp_path / 'silent', {'/joint_states': []})
    for name, cause in {
        'absent': 'No such file',
        'old.bag': 'ROS 1',
        'empty.mcap': 'not a bag',
        'silent': 'no messages',
        '.': 'did you mean .*silent',
    }.items():
        with pytest.raises(InputError, match=cause):
            Bag(tmp_path / name)


@pytest.mark.skipif(not SHARED.is_dir(), reason='../shared/data is absent')
@pytest.mark.parametrize(('name', 'count'), [('med7_at_rest', 2839), ('rover_scara', 1866)])
def test_real_bags_give_the_messages_that_rosbags_reads(name, count):
    with rosbag2.Reader(SHARED / name) as reader:
        chosen = [one for one in reader.connections if one.topic == '/joint_states']
        expected = [(time, bytes(data)) for _, time, data in reader.messages(chosen)]
    bag = Bag(SHARED / name)
    assert [message[1:] for message in bag.messages(['/joint_states'])] == expected
    assert len(expected) == count and not bag.warnings


def nameless(k, values):
    message = cdr.decode(joint_state(k, values), cdr.JOINT_STATE)
    message.name = []
    return bytes(cdr.typestore().serialize_cdr(message, cdr.JOINT_STATE))


def test_messages_without_names_are_taken_in_the_order_of_the_joints(tmp_path):
    samples, said = read(write(tmp_path / 'bag', {'/q': (nameless(k, 'ab') for k in range(5))}))
    assert samples[4].position.tolist() == [4, -4] and 'a, b in that order' in said


def test_more_values_than_joints_are_chosen_by_number_as_advised(tmp_path):
    bag = write(tmp_path / 'bag', {'/q': (nameless(k, 'xba') for k in range(5))})
    with pytest.raises(InputError, match=r'no names, and 3 positions.*--joints 1-2'):
        read(bag)
    assert list(JointLog(Bag(bag, pytest.fail), ['3', '2']))[4].effort.tolist() == [12, -12]


def test_a_second_publisher_without_names_is_passed_over(tmp_path):
    messages = (joint_state(k) if k % 2 else nameless(k, 'ba') for k in range(6))
    samples, said = read(write(tmp_path / 'bag', {'/q': messages}))
    assert [sample.position[0] for sample in samples] == [1, 3, 5] and not said
