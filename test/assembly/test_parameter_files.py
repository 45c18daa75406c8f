"""Parameter files as people save and type them, and the mistakes that they make in them."""

import codecs
import json
import random
import resource
import subprocess
import sys

import pytest
import yaml

from btmbrl_ros import InputError, load_config
from btmbrl_ros.assembly.loading import read_file
from btmbrl_ros.cli.main import main

HEAD = '/**:\n  ros__parameters:\n'
CLEAN = f"""# Réglage à 20 °C
{HEAD}    preset: manipulator
    rate: 500.0
    max_delay: 0.005
    joints: [épaule, coude]
    guard:
      enabled: true
    limits:
      effort: [100.0, 30.5]
      lower: [-6.0, -6.0, -5.0, -5.0]
"""
MEANT = {
    'preset': 'manipulator',
    'rate': 500.0,
    'max_delay': 0.005,
    'joints': ('épaule', 'coude'),
    'guard.enabled': True,
    'limits.effort': (100.0, 30.5),
    'limits.lower': (-6.0, -6.0, -5.0, -5.0),
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / 'robot.yaml'
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def body(*lines):
    return HEAD + ''.join(f'    {line}\n' for line in lines)


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    'clean': CLEAN,
    'UTF-8 mark': CLEAN.encode('utf-8-sig'),
    'UTF-16': CLEAN.encode('utf-16'),
    'UTF-16 big-endian': codecs.BOM_UTF16_BE + CLEAN.encode('utf-16-be'),
    'UTF-16 without a mark': CLEAN.encode('utf-16-le'),
    'Windows-1252': CLEAN.encode('cp1252'),
    'Shift JIS comment': '# 関節の制限\n'.encode('shift_jis') + CLEAN.encode(),
    'mark and a legacy comment': CLEAN.encode('utf-8-sig') + '# Предел\n'.encode('cp1251'),
    'CRLF': changed('\n', '\r\n'),
    'CR': changed('\n', '\r'),
    'DOS end of file': CLEAN + '\x1a',
    'whole numbers': changed('.0,', ',').replace('500.0', '500'),
    'exponent': changed('0.005', '5e-3'),
    'leading zero': changed('500.0', '0500'),
    'quoted': changed('500.0', '"500"').replace('true', "'True'"),
    'no spaces in a list': changed('[100.0, 30.5]', '[100,30.5]'),
    'block list': changed('[100.0, 30.5]', '\n      - 100\n      - 30.5'),
    'dotted': changed('guard:\n      enabled', 'guard.enabled'),
    'typeset minus': changed('-', '−'),
    'no-break spaces': changed(' ', '\xa0'),
    'document marks': f'---\n{CLEAN}...\n',
    'one node': changed('/**:', 'plant:'),
    'namespace and node': changed('/**:', '/btmbrl/plant:'),
    'any namespace': changed('/**:', '/**/learner:'),
    'nested namespace': 'btmbrl:\n ' + changed('/**:', 'plant:').replace('\n', '\n '),
    'sections that agree': CLEAN + '/**/plant:\n  ros__parameters:\n    rate: 5e2\n',
    'alias': changed('[-6.0, -6.0,', '[&low -6.0, *low,'),
    'as launch_ros writes lists': changed('[100.0, 30.5]', '!!python/tuple [100.0, 30.5]'),
    "ROS 2's own": CLEAN + '    qos_overrides./clock.subscription.depth: 1\n',
}


@pytest.mark.parametrize('content', SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(write, content):
    assert read_file(write(content)) == MEANT


def test_a_file_names_only_what_differs_from_its_preset(write):
    config, preset = load_config(write(body('limits.effort: [80, 25]'))), load_config('manipulator')
    assert {name for name in config if config[name] != preset[name]} == {'limits.effort'}


def test_joint_names_stay_text(write):
    assert load_config(write(body('joints: [on, 010]')))['joints'] == ('on', '010')


def test_a_description_is_found_beside_the_file(write):
    path = write(body('robot_description: arm.urdf'))
    assert read_file(path) == {'urdf': str(path.parent / 'arm.urdf')}


REFUSED = [
    (body('limits:', '  efort: [1, 2]'), "limits.efort: unknown.*did you mean 'limits.effort'"),
    (body('Rate: 5'), "did you mean 'rate'"),
    (body('effort: [80, 25]'), "did you mean 'limits.effort'"),
    (body('preset: manipulater'), "preset: .*did you mean 'manipulator'"),
    (body('plant.backend: hardwear'), "plant.backend: .*did you mean 'hardware'"),
    (changed('/**', 'lerner'), "'lerner': no such node; did you mean 'learner'"),
    (changed('/**', '/btmbrl/plant_node'), "no such node; did you mean 'plant'"),
    (changed('ros__', 'ros_'), "'ros_parameters' .*expected 'ros__parameters'"),
    ('a:\n plant:\n  ros_parameters:\n   rate: 5', "'ros_parameters' .*'ros__parameters'"),
    (CLEAN + 'plant:\n  ros__parameter:\n    rate: 5\n', "'ros__parameter' .*'ros__parameters'"),
    ('rate: 500\n', "'rate' must stand under '/\\*\\*:'"),
    ('limits:\n  effort: [1, 2]\n', "'limits' must stand under"),
    ('ros__parameters:\n  rate: 5\n', "must stand under '/\\*\\*:'"),
    ('# nothing\n', 'expected a parameter file'),
    (body('rate: 5', 'rate: 6'), "line 4: 'rate' is given twice"),
    (CLEAN + '    limits.effort: [1, 2]\n', 'limits.effort: given twice'),
    (CLEAN + '    limits:\n      upper: [1, 1, 1, 1]\n', "'limits' is given twice"),
    (CLEAN + 'plant:\n  ros__parameters:\n    rate: 5\n', 'rate: given twice, in two sections'),
    (body('urdf: a', 'robot_description: b'), 'urdf: given twice'),
    (CLEAN + '---\n' + CLEAN, 'more than one YAML document'),
    (body('limits.effort: [1, 2, 3]'), 'limits.effort: expected 2 values, got 3'),
    (body('limits.effort: 30'), 'limits.effort: expected 2 values, got 1'),
    (body('goal: [1]'), 'goal: expected 2 values, got 1'),
    (body('limits.effort: [.nan, 2]'), 'limits.effort: nan is not a finite number'),
    (body('limits.upper: [.inf, 1, 1, 1]'), 'limits.upper: inf is not a finite number'),
    (body('rate: 1e999'), 'rate: inf is not a finite number'),
    (body('rate: 500 Hz'), "rate: expected a number, got '500 Hz'"),
    (body('rate: -5'), 'rate: -5 is outside'),
    (body('seed: 1.5'), 'seed: expected a whole number'),
    (body('guard.enabled: flase'), 'guard.enabled: expected true or false'),
    (body('goal: [5.5, 0]'), 'goal: 5.5 for joint1 .*is not inside'),
    (body('limits.lower: [6, -1, -1, -1]'), 'limits.lower: 6 for joint1 .*is not below'),
    (body('cost.q: [1, 1, 0, 1]'), 'cost.q: .*positive definite'),
    (body('cost.r: [1, 2, 2, 1]'), 'cost.r: .*positive definite'),
    (body('rate: !!python/object/apply:os.getpid []'), 'tag .* is not allowed'),
    (body('urdf: "a\\0b"'), 'urdf: expected text'),
    (body('"a\\nb\\e[2J": 1'), 'unknown parameter'),
    (b'\x89PNG\r\n\x1a\n\0\0', 'not a text file'),
    (changed('    rate', '\trate'), 'line 5.*tab'),
    (f'```yaml\n{CLEAN}```\n', 'line 1.*Markdown fence'),
    # Each of these, read as YAML reads it, lifts a limit or leaves the preset's in force.
    (body('limits:', '  effort:'), 'limits.effort: has no value'),
    (body('limits.effort: null'), 'limits.effort: has no value'),
    (body('limits.effort: {}'), 'limits.effort: has no value'),
    (body('limits.effort: []'), 'limits.effort: the list is empty'),
    (body('limits.effort:', '- 80', '-'), 'limits.effort: expected a number, got nothing'),
    (body('limits:', 'effort: [80, 25]'), 'limits: expected names under it'),
    (body('limits:', '  effort:[80, 25]'), 'limits: expected names under it'),
    (body('guard:', '  limits:', '    effort: [8, 2]'), "indentation at 'limits.effort'"),
    (body('use_sim_time:', '  limits.effort: [80, 25]'), 'check the indentation'),
    (body('qos_overrides:', '  limits.effort: [80, 25]'), 'check the indentation'),
    (body('checkpoint.save: a', '  limits.effort:[80, 25]'), 'runs on into the next line'),
    (body('rate: 5') + '  limits:\n    effort: [8, 2]\n', "'limits' must stand under"),
    (body('rate: 5') + 'limits:\n  effort: [8, 2]\n', "'limits' must stand under"),
    (body('<<: {limits: {effort: [8, 2]}}', 'limits: {upper: [1, 1, 1, 1]}'), 'given twice'),
    (body('limits.upper: [4,5, 6,5]'), "'limits.upper' seems to have decimal commas"),
    (body('limits.effort: [80,5; 25,5]'), 'limits.effort: expected a number'),
    (body('max_delay: 0,005'), 'max_delay: .*write decimals as 4.5'),
    (body('preset: manipulator', 'model: urdf'), "model: .*use the preset 'arm'"),
    (body('preset: two_state', 'model: two_link'), "model: .*use the preset 'manipulator'"),
    (body('preset: manipulator', 'urdf: a.urdf'), "urdf: .*use the preset 'arm'"),
    (
        '/left/**:\n ros__parameters: {rate: 5}\n/right/plant:\n ros__parameters: {seed: 1}\n',
        "two namespaces, '/left' and '/right'",
    ),
]


@pytest.mark.parametrize(('content', 'cause'), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_mistake_gets_one_line_with_the_file_and_the_cause(write, capsys, content, cause):
    path = write(content)
    with pytest.raises(InputError, match=cause):
        load_config(path)
    assert main(['check', str(path), '--json']) == 2
    out, err = capsys.readouterr()
    assert out == ''
    assert err.startswith(f'btmbrl: {path}: ')
    assert err.removesuffix('\n').isprintable()


def test_lists_with_uneven_spaces_that_cannot_be_decimal_commas_are_read(write):
    said = read_file(write(body('cost.q: [1,0,0, 0,1,0]', 'goal: [-1,-2, -3,-4]', 'cost.r: [1,2]')))
    assert said == {'cost.q': (1, 0, 0, 0, 1, 0), 'goal': (-1, -2, -3, -4), 'cost.r': (1, 2)}


def test_a_model_of_your_own_gets_no_limits_from_a_preset():
    with pytest.raises(InputError, match=r'limits\.lower: must be given'):
        load_config('two_state', {'model': 'btmbrl_ros.models.two_state:TwoState'})
    with pytest.raises(InputError, match='preset: cannot be changed'):
        load_config(load_config('manipulator'), {'preset': 'manipulator_paper'})


def test_set_changes_one_parameter(write, capsys):
    words = ['--set', 'limits.effort=[80, 25]', '--set', 'rate=1e3']
    assert main(['check', str(write(CLEAN)), '--json', *words]) == 0
    said = json.loads(capsys.readouterr().out)
    assert (said['limits.effort'], said['rate'], said['max_delay']) == ([80, 25], 1000, 0.005)


@pytest.mark.parametrize(
    ('words', 'cause'),
    [
        ('check manipulatr', "did you mean 'manipulator'"),
        ('chek manipulator', "did you mean 'check'"),
        ('check manipulator --jsn', "did you mean '--json'"),
        ('check manipulator --set rate', 'expected name=value'),
        ('check manipulator --set rate=', 'expected name=value'),
        ('check manipulator --set limits.effort=""', 'limits.effort: expected a number'),
        ('check manipulator --set rat=5', "did you mean 'rate'"),
        ('check manipulator --set rate=5 --set rate=6', 'rate: given twice'),
        ('check manipulator --set limits.effort=80,25', 'lists as [1, 2]'),
        ('check manipulator --set limits.effort=[80,25', 'limits.effort: line 1'),
        ('check manipulator --set rate=nan', 'rate: nan is not a finite number'),
        ('simulate manipulator --duration -1', '--duration'),
        ('check /', 'cannot be read'),
        ('check ~no_such_user/a.yaml', 'neither a preset nor a file'),
    ],
)
def test_a_bad_command_line_gets_one_line(capsys, words, cause):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_input_past_the_limits_is_refused_under_a_cap_on_memory_and_processor_time(tmp_path):
    doubling = [f'a{i + 1}: &a{i + 1} [{", ".join([f"*a{i}"] * 9)}]' for i in range(12)]
    paper = 'preset: manipulator_paper'
    cases = {
        'larger than the limit of 4 MiB': CLEAN + '#' * (4 << 20),
        'nested more than 16 deep': body('goal: ' + '[' * 20 + ']' * 20),
        'nest': body('goal: ' + '[' * 1_000_000),
        'more than 50000 values': body('a0: &a0 1', *doubling),
        'aliases expanded': body(f'urdf: &a {"1" * 3_000_000}', f'goal: [{"*a, " * 9000}]'),
        'no anchor before it': body('goal: &a [*a]'),
        'at most 200 characters': body(f'? {"k" * 3_000_000}', ': {a: 1}'),
        'more than 10000 values': body(f'goal: [{"1, " * 10_001}]'),
        'learner.basis: more than': body(paper, f'learner.basis: [{"s1^2, " * 501}]'),
        'learner.points: 1e+09 is outside': body(paper, 'learner.points: 1e9'),
    }
    paths = [tmp_path / f'{number}.yaml' for number in range(len(cases))]
    for path, content in zip(paths, cases.values(), strict=True):
        path.write_text(content)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    script = (
        'import sys; from btmbrl_ros.cli.main import main\n'
        'for path in sys.argv[1:]: assert main(["check", path]) == 2'
    )
    command = [sys.executable, '-c', script, *paths, '/dev/zero']
    done = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True, check=True)
    for line, cause in zip(done.stderr.splitlines(), [*cases, '4 MiB'], strict=True):
        assert cause in line
        assert len(line) < 400


def test_whatever_pyyaml_writes_is_read_back(write):
    rng = random.Random(0)
    for _ in range(150):
        values = {
            'rate': rng.choice([rng.randint(1, 1000), rng.uniform(1, 1000)]),
            'guard.enabled': rng.random() < 0.5,
            'limits.effort': [10 ** rng.uniform(-8, 8) for _ in range(rng.randint(1, 40))],
            'plant.push.torque': [rng.randint(0, 99) for _ in range(rng.randint(1, 40))],
            'joints': [''.join(rng.choices('ao n1:#,[\'"é関-', k=rng.randint(1, 9))), 'null'],
        }
        tree = {}
        for name, value in values.items():
            *groups, leaf = name.split('.', rng.randint(0, 2))
            branch = tree
            for group in groups:
                branch = branch.setdefault(group, {})
            branch[leaf] = value
        text = yaml.safe_dump(
            {'/**': {'ros__parameters': tree}},
            default_flow_style=rng.choice([True, False, None]),
            indent=rng.randint(2, 8),
            line_break=rng.choice(['\n', '\r\n']),
            allow_unicode=rng.random() < 0.5,
        )
        said = read_file(write(text.encode(rng.choice(['utf-8', 'utf-8-sig', 'utf-16', 'utf-32']))))
        assert said == {n: tuple(v) if isinstance(v, list) else v for n, v in values.items()}


def test_no_slip_of_one_key_drops_a_parameter_silently(write):
    """Only a `#` can, by making a comment of its line."""
    text, rng = CLEAN.partition('\n')[2], random.Random(1)
    slips = [text[:i] + text[i + 1 :] for i in range(len(text))]
    slips += [text[:i] + text[i + 1] + text[i] + text[i + 2 :] for i in range(len(text) - 1)]
    for i in rng.choices(range(len(text)), k=1500):
        key = rng.choice(' \t\n:-.,[]{}"\'&*!?|>%~_x0')
        slips.append(text[:i] + key + text[i + rng.randint(0, 1) :])
    refused = 0
    for slip in slips:
        try:
            said = read_file(write(slip))
        except InputError:
            refused += 1
        else:
            assert said.keys() == MEANT.keys(), slip
            assert None not in said.values(), slip
    assert len(slips) / 2 < refused < len(slips)


def test_random_damage_gives_a_configuration_or_an_input_error(write):
    rng, refused = random.Random(2), 0
    for _ in range(500):
        data = bytearray(CLEAN.encode(rng.choice(['utf-8', 'utf-16'])))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data))
            data[start : start + rng.randint(0, 9)] = rng.randbytes(rng.randint(0, 4))
        try:
            read_file(write(bytes(data)))
        except InputError as error:
            assert str(error).isprintable()
            refused += 1
    assert 250 < refused < 500
