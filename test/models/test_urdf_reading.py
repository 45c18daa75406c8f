"""Descriptions as they come: each is read as meant, or refused with the cause and the remedy."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from arms import (
    KINOVA,
    LIMIT,
    PANDA,
    UR5,
    XARM,
    case,
    example,
    joint,
    link,
    load,
    robot,
    two_joints,
)

from btmbrl_ros import InputError
from btmbrl_ros.launching.arguments import changes_of
from btmbrl_ros.models.urdf import inertias, markup
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.description import Description

pytest.importorskip('pinocchio')

CLEAN = '<?xml version="1.0"?>\n<!-- Größe in m² -->\n' + two_joints()
MIMIC = LIMIT + '<mimic joint="left" multiplier="-1"/>'
FINGERS = (
    link('L', 0.02),
    link('R', 0.02),
    joint('left', 'B', 'L', 'prismatic', more='<limit lower="0.01" upper="0.04"/>'),
    joint('right', 'B', 'R', 'prismatic', more=MIMIC),
)


def fingerprint(config):
    model = config.model
    terms = model.rigid(np.full((1, model.states), 0.3), config.array('theta.initial'))
    limits = [config[f'limits.{name}'] for name in ('lower', 'upper', 'effort')]
    return model.joints, limits, [term.tolist() for term in terms]


def test_the_shipped_arm_is_geared_and_has_no_goal():
    config = load()
    theta, x0 = config.array('theta.initial'), config.array('plant.x0')
    assert config['goal'] is None
    assert config['limits.lower'][2] > 0
    assert (np.minimum(x0 - config['limits.lower'], config['limits.upper'] - x0) > 1).all()
    assert config.model.rigid(x0[None], theta).inertia[0, 3, 3] == pytest.approx(1e-4, rel=0.1)
    assert theta.tolist() == [3, 10, 3, 1, 1.5, 2, 1.5, 1] + [0] * 10


@pytest.mark.parametrize(('name', 'count'), [(UR5, 6), (PANDA, 7), (KINOVA, 6), (XARM, 7)])
def test_published_arms_load_with_the_preset_unchanged(name, count):
    config = load(example(name))
    assert len(config['joints']) == count
    assert config['theta.upper'][2 * count] == 1


def test_limits_and_friction_prior_come_from_the_description():
    config = load(two_joints(more=LIMIT + '<dynamics damping="2" friction="0.001"/>'))
    assert config['limits.lower'] == (-2, -2, -3, -3)
    assert config['limits.effort'] == (30, 30)
    assert config['theta.lower'][:4] == (0, 1, 0, 0)
    assert config['theta.upper'][:4] == pytest.approx((4.5, 4.5, 2.4, 2.4))
    assert config.model.notes == ()


def test_fingers_are_locked_within_their_range_and_the_user_is_told():
    model = load(two_joints(*FINGERS)).model
    assert model.joints == ('a', 'b')
    assert model.chain.locked == {'left': 0.01, 'right': -0.01}
    assert "'left' at 0.01, 'right' at -0.01" in model.notes[0]
    extra = model.trim(np.zeros((1, 4)), np.zeros(14)) - load(two_joints()).model.trim(
        np.zeros((1, 4)), np.zeros(14)
    )
    assert extra[0] == pytest.approx(-0.04 * 9.81 * np.array([0.5, 0.3]))


def test_limits_wider_than_the_description_are_pointed_out():
    notes = load(two_joints(), {'limits.effort': [30, 31]}).model.notes
    assert notes == ("limits.effort allows 'b' more than the description does",)


def test_a_continuous_joint_works_with_given_limits():
    urdf = two_joints(kind='continuous', more='<limit effort="5" velocity="1"/>')
    config = load(urdf, {'limits.lower': [-1, -9, -1, -1], 'limits.upper': [1, 9, 1, 1]})
    assert fingerprint(config)[2] == fingerprint(load(two_joints()))[2]


def test_a_bound_left_out_is_zero_as_the_format_says():
    config = load(two_joints(more='<limit upper="1" effort="5" velocity="1"/>'))
    assert (config['limits.lower'][1], config['limits.upper'][1]) == (0, 1)


REFUSED = {
    "continuous joint 'b' no position range.*limits.b.lower": two_joints(
        kind='continuous', more=''
    ),
    "'b' no effort limit.*limits.b.effort": two_joints(more=LIMIT.replace('"30"', '"0"')),
    "'b' no effort limit": two_joints(more=LIMIT.replace('effort', 'efort')),
    "'b' no velocity limit": two_joints(more=LIMIT.replace('"3"', '"inf"')),
    "'b' no position range": two_joints(more=LIMIT.replace('"-2"', '"2"')),
    "'b'.*'uper'.*'upper'": two_joints(more=LIMIT.replace('upper', 'uper')),
    "'b'.*<limit> is given twice": two_joints(more=LIMIT + LIMIT.replace('30', '3')),
    '\'b\'.*effort="nan"': two_joints(more=LIMIT.replace('30', 'nan')),
    '\'b\'.*effort="1,5"': two_joints(more=LIMIT.replace('30', '1,5')),
    "'b' mimics 'a'.*name the other joints": two_joints(more=LIMIT + '<mimic joint="a"/>'),
    "'b' is floating": two_joints(kind='floating'),
    "'revolut'.*'revolute'": two_joints(kind='revolut'),
    "'b'.*<axis xyz> is zero": two_joints(axis='0 0 0'),
    "'b'.*negative friction": two_joints(more=LIMIT + '<dynamics damping="-1"/>'),
    "branches at the link 'A'.*a, b, c": two_joints(link('C'), joint('c', 'A', 'C')),
    "'c' moves no inertia.*'C'": two_joints('<link name="C"/>', joint('c', 'B', 'C')),
    "'C'.*negative": two_joints(link('C', -1), joint('c', 'B', 'C')),
    "'c': there is no link 'C'": two_joints(joint('c', 'B', 'C')),
    "'B' is the child of both": two_joints(joint('c', 'base', 'B')),
    "'c' is part of a loop": two_joints(link('C'), joint('c', 'C', 'C')),
    "'base' and 'C' are not connected": two_joints(link('C')),
    "two links are named 'A'": two_joints(link('A')),
    'no moving joint': robot(),
    'not a URDF.*<sdf>': '<sdf/>',
    'not well-formed XML.*line 2': '<robot>\n<link></robot>',
    'xacro macros': two_joints('<xacro:include filename="other.xacro"/>'),
    'entities': '<!DOCTYPE r [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><robot name="&b;"/>',
    'nested deeper': '<a>' * 1000,
    'limit of 200000 elements': '<robot>' + '<a/>' * markup.MAX_ELEMENTS + '</robot>',
    'limit of 1000 links': robot(*(f'<link name="{i}"/>' for i in range(1000))),
    'absent.urdf: cannot be read': 'absent.urdf',
    'only local files': 'ftp:///arm.urdf',
}


@pytest.mark.parametrize('message', REFUSED)
def test_refusals_name_the_cause_in_one_line(message):
    with pytest.raises(InputError, match=message) as refusal:
        load(REFUSED[message])
    assert '\n' not in str(refusal.value)


@pytest.mark.parametrize(
    ('joints', 'message'),
    [(['a', 'bb'], "did you mean 'b'"), (['a', 'a'], 'twice'), (['a', 'right'], "mimics 'left'")],
)
def test_bad_joint_lists_are_refused(joints, message):
    with pytest.raises(InputError, match=message):
        load(two_joints(*FINGERS), {'joints': joints})


FORMS = {
    'bom': CLEAN.encode('utf-8-sig'),
    'utf-16': CLEAN.replace('"1.0"?', '"1.0" encoding="UTF-16"?').encode('utf-16'),
    'code page': CLEAN.encode('cp1252'),
    'crlf': CLEAN.replace('\n', '\r\n').encode(),
    'blank first line': b'\n  ' + CLEAN.encode(),
    'dashes in a comment': CLEAN.replace('Größe', '---- <joint> --').encode(),
    'exponents': CLEAN.replace('"30"', '" 3e1 "').replace('0.2 0 0', '.2\t0\n0').encode(),
    'other tags': two_joints(
        '<gazebo><sensor:camera/></gazebo><transmission><joint name="a"/></transmission>'
    )
    .replace('</link>', '<visual><mesh filename="package://gone/a.stl"/></visual></link>')
    .encode(),
}


@pytest.mark.parametrize('form', FORMS)
def test_files_as_people_save_them(form, tmp_path):
    (tmp_path / 'arm.urdf').write_bytes(FORMS[form])
    assert fingerprint(load(tmp_path / 'arm.urdf')) == fingerprint(load(CLEAN))


def test_addresses_are_resolved(tmp_path, monkeypatch):
    path = tmp_path / 'share' / 'my_arm' / 'an arm.urdf'
    path.parent.mkdir(parents=True)
    path.write_text(two_joints())
    monkeypatch.setenv('AMENT_PREFIX_PATH', f'{tmp_path / "other"}:{tmp_path}')
    assert load('package://my_arm/an arm.urdf').model.joints == ('a', 'b')
    assert load(path.as_uri()).model.joints == ('a', 'b')


def test_a_xacro_file_is_expanded(tmp_path):
    pytest.importorskip('xacro')
    text = two_joints('<xacro:include filename="more.xacro"/>').replace('"30"', '"${15*2}"')
    prefix = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'
    (tmp_path / 'arm.xacro').write_text(text.replace('name="r"', f'name="r" {prefix}'))
    with pytest.raises(InputError, match=r'xacro failed.*more\.xacro'):
        load(tmp_path / 'arm.xacro')
    (tmp_path / 'more.xacro').write_text('<robot/>')
    config = load(tmp_path / 'arm.xacro')
    assert fingerprint(config) == fingerprint(load(CLEAN))
    assert fingerprint(load(config.model.description)) == fingerprint(config)


def test_damaged_descriptions_load_or_are_refused():
    random = np.random.default_rng(0)
    words = re.findall(r'"[^"]*"|[^"]+', two_joints(*FINGERS))
    values = [i for i, word in enumerate(words) if word[0] == '"']
    pool = [words[i] for i in values] + ['""', '"1e300"', '"-1"', '"0 0 0"', '"fixed"', ''] * 5
    refused = 0
    for _ in range(300):
        changed = list(words)
        changed[random.choice(values)] = random.choice(pool)
        try:
            config = load(''.join(changed))
        except InputError:
            refused += 1
        else:
            assert np.isfinite(config['limits.effort'] + config['theta.upper']).all()
    assert 0 < refused < 300


def test_a_wrist_beside_a_camera_mount_is_not_taken_for_fingers():
    wrist = link('C', 0.2), joint('wrist', 'B', 'C'), link('D', 0.01), joint('tilt', 'B', 'D')
    with pytest.raises(InputError, match="branches at the link 'B'"):
        load(two_joints(*wrist))
    assert load(two_joints(*wrist), {'joints': ['a', 'b', 'wrist']}).model.chain.locked == {
        'tilt': 0
    }


def test_a_single_jaw_is_controlled_and_the_user_is_told():
    model = load(two_joints(link('C', 0.02), joint('jaw', 'B', 'C'))).model
    assert model.joints == ('a', 'b', 'jaw')
    assert "'jaw' is controlled" in model.notes[0]


@pytest.mark.parametrize(
    ('name', 'cause'), [('negative_inertia.urdf', 'negative'), ('inertia_kg_mm2.urdf', 'kg·m²')]
)
def test_an_impossible_inertia_is_refused_by_link(name, cause):
    with pytest.raises(InputError, match=f"link 'l2'.*{cause}"):
        load(case(name))


def with_tool(tool, parent='B'):
    return two_joints(tool, joint('t', parent, 'T', 'fixed'))


def test_products_of_inertia_and_fixed_links_count_but_the_base_does_not():
    tool = link('T').replace('ixy="0"', 'ixy="0.02"')
    with pytest.raises(InputError, match=r"link 'T'.*negative principal moment -0\.01"):
        load(with_tool(tool))
    assert load(with_tool(tool, 'base')).model.notes == ()


@pytest.mark.parametrize(
    ('tool', 'cause'),
    [
        (link('T').replace('izz="0.01"', 'izz="0.03"'), 'triangle inequality'),
        (link('T').replace('izz="0.01"', 'izz="-0.0005"'), 'negative'),
        (link('T', mass=1e-5, moment=1e-3), 'too large for the mass'),
    ],
)
def test_a_sloppy_inertia_gets_a_note(tool, cause):
    (note,) = load(with_tool(tool)).model.notes
    assert "'T'" in note and cause in note


def test_no_limb_of_a_published_robot_is_refused_for_its_inertias():
    paths = sorted(Path(example(UR5)).parents[2].rglob('*.urdf'))
    checked = 0
    for path in paths:
        chains = []
        with contextlib.suppress(InputError):
            description = Description(path.read_text(encoding='utf-8'))
            for name in description.joints:
                with contextlib.suppress(InputError):
                    chains.append(Chain(description, (name,)))
        for chain in chains[:: max(len(chains) // 4, 1)]:
            inertias.check(chain)
            checked += 1
    assert checked > len(paths)


def test_xacro_arguments_are_passed_on_and_checked(tmp_path):
    pytest.importorskip('xacro')
    with pytest.raises(InputError, match=r"argument 'name'; add name:=VALUE to xacro_args"):
        load(case('args.urdf.xacro'))
    text = case('args.urdf.xacro').read_text().replace('"20"', '"$(arg torque)"')
    (tmp_path / 'arm.xacro').write_text(text)
    config = load(tmp_path / 'arm.xacro', changes_of({'set': 'xacro_args=[name:=a, torque:=7]'}))
    assert config['limits.effort'] == (7,)
    as_recorded = load(config.model.description, {'xacro_args': config['xacro_args']})
    assert (fingerprint(as_recorded), as_recorded.model.notes) == (fingerprint(config), ())
    for given, message in (('name:=a nmae:=b', "'nmae'.*'name'"), ('name=a', 'name:=value')):
        with pytest.raises(InputError, match=f'xacro_args: .*{message}'):
            load(case('args.urdf.xacro'), {'xacro_args': given})
    assert 'no effect' in load(case('two.urdf'), {'xacro_args': 'name:=a'}).model.notes[0]
