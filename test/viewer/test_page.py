"""The page in headless Chromium, on live nodes and on a recording."""

import contextlib
import json
import os
import re
import shutil
import signal

import pytest

pytest.importorskip('rclpy', reason='the nodes need ROS 2')
pytest.importorskip('viser')
pytest.importorskip('playwright')

from arms import two_joints
from playwright import sync_api
from rig import PATIENCE, Rig, children
from sensor_msgs.msg import JointState

import btmbrl_ros

NAME = '<img src=x onerror=alert(1)>{1+1}'
VIEW = '--view', '--view-address', '0'


@pytest.fixture(scope='module')
def browser():
    program = shutil.which('chromium') or shutil.which('chromium-browser')
    if program is None and not os.environ.get('BTMBRL_REQUIRE_ROS'):
        pytest.skip('chromium is not on the PATH')
    flags = '--enable-unsafe-swiftshader', '--host-resolver-rules=MAP * ~NOTFOUND,EXCLUDE 127.0.0.1'
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


@contextlib.contextmanager
def opened(browser, rig, process):
    """Give the page. It must ask nothing of any other server, and meet no error."""
    address = re.compile(r'http://\S+')
    url = rig.wait(lambda: address.search(process.log() + process.output()), 3 * PATIENCE)[0]
    page, faults = browser.new_page(viewport={'width': 1100, 'height': 600}), []
    page.set_default_timeout(2e3 * PATIENCE)
    page.on('pageerror', lambda error: faults.append(error.message))
    page.on('dialog', lambda dialog: faults.append(dialog.message))
    page.on('request', lambda each: faults.append(each.url))
    page.on('console', lambda line: 'Security Policy' in line.text and faults.append(line.text))
    page.goto(url)
    page.wait_for_selector('#gauges')
    yield page
    page.close()
    assert [each for each in faults if not each.startswith(('data:', 'blob:'))] == [f'{url}/']


def press(page, name):
    page.get_by_role('button', name=name, exact=True).dispatch_event('click')


def enter(page, number, value):
    field = page.locator('input[inputmode=decimal]').nth(number)
    field.fill(str(value))
    field.blur()


def test_a_simulated_arm_is_commanded_from_the_page_and_outlives_it(browser):
    pytest.importorskip('pinocchio')
    urdf = two_joints(kind='prismatic')
    urdf = urdf.replace('name="a"', 'name="' + NAME.replace('<', '&lt;') + '"')
    settings = {'urdf': json.dumps(urdf), 'rate': 250, 'plant.lockstep': True, 'max_payload': 1}
    with Rig() as rig:
        run = rig.run('arm', settings, *VIEW, '--json')
        with opened(browser, rig, run) as page:
            page.locator('#gauges').get_by_text(NAME).wait_for()
            page.locator('.u-legend').get_by_text(f'{NAME} torque').first.wait_for()
            enter(page, 1, 0.25)
            rig.repeat(lambda: press(page, 'Go to this goal'), lambda: '0.25]' in run.log(), 2)
            rig.logs(run, 'arrived after')
            page.locator('#gauges').get_by_text(re.compile(r'0\.2[456] m')).wait_for()
            enter(page, 2, 0.5)
            rig.repeat(lambda: press(page, 'Change the payload'), lambda: '0.5 kg' in run.log(), 2)
            rig.wait(lambda: rig.next('/btmbrl/state').effort[0] < -9.81 * 0.45)
            page.get_by_role('checkbox').dispatch_event('click')
            page.locator('#gauges').get_by_text('guard').first.wait_for()
            press(page, 'Stop')
            page.get_by_text('Stopped: braking and holding until').wait_for()
        os.kill(children(run)['viewer'], signal.SIGKILL)
        rig.logs(run, 'the others go on')
        rig.next('/btmbrl/joint_states', count=5)
        run.terminate()
        assert rig.ended(run) == 0
        assert json.loads(run.output())['inside']


def test_on_hardware_it_only_watches_though_its_own_parameters_do_not_say_so(browser):
    with Rig() as rig:
        rig.robot([1.0, -1.0, 0.0, 0.0], 100.0)
        rig.run('manipulator', {'rate': 100, 'autostart': False}, '--hardware')
        words = '--address=0 --ros-args -p preset:=manipulator'
        run = rig.python('-m', 'btmbrl_ros.viewer', *words.split())
        with opened(browser, rig, run) as page:
            page.locator('#gauges').get_by_text('-1.00 rad').wait_for()
            page.get_by_text('This page only watches').wait_for()
            assert not page.get_by_role('button', name=re.compile('Start|Go to')).count()
        assert rig.node.get_client_names_and_types_by_node('viewer', '/btmbrl') == []


def test_a_click_that_has_waited_does_not_start_a_real_robot(browser):
    with Rig() as rig:
        rig.robot([1.0, -1.0, 0.0, 0.0], 100.0)
        settings = {'rate': 100, 'autostart': False}
        run = rig.run('manipulator', settings, '--hardware', *VIEW, '--view-control')
        with opened(browser, rig, run) as page:
            page.get_by_role('button', name='Start').wait_for()
            assert not page.get_by_role('checkbox').count()
            os.kill(viewer := children(run)['viewer'], signal.SIGSTOP)
            press(page, 'Start')
            rig.pause(1.2)
            os.kill(viewer, signal.SIGCONT)
            page.get_by_text('Not sent: the page was held up').wait_for()
            press(page, 'Stop')
            rig.logs(run, 'stopped: braking')
        assert ']: started' not in run.log()


def test_a_recording_has_a_slider_for_the_time(browser, tmp_path):
    pytest.importorskip('mcap')
    config = btmbrl_ros.load_config('two_state', {'record.directory': tmp_path / 'bag'})
    x = btmbrl_ros.simulate(config, 1).x
    with Rig() as rig:
        replay = rig.python('-m', 'btmbrl_ros', 'replay', tmp_path / 'bag', *VIEW)
        with opened(browser, rig, replay) as page:
            page.locator('#gauges').get_by_text(f'{x[-1, 0]:.2f}').wait_for()
            enter(page, 0, 0)
            page.locator('#gauges').get_by_text(f'{x[0, 0]:.2f}').wait_for()
        replay.send_signal(signal.SIGINT)
        assert rig.ended(replay) == 0


def test_a_watch_has_the_first_sample_and_a_robots_topic_is_left_to_it():
    from btmbrl_ros.viewer.watch import Watch

    with Rig() as rig:
        robot = rig.node.create_publisher(JointState, '/joint_states', 1)
        node = type(rig.node)('view', namespace='/btmbrl', context=rig.context)
        with rig.listening('/joint_states') as heard:
            plant = rig.start('plant', {'preset': 'demo'}, '--awaited=view')
            for name in ('estimator', 'learner'):
                rig.start(name, {'preset': 'demo'})
            watch = Watch(node)
            rig.wait(lambda: watch.poll() or '/joint_states has another publisher' in plant.log())
            rig.next('/btmbrl/joint_states', count=50)
        line = watch.timeline
        rig.wait(lambda: watch.poll() or (line.actor.rows and line.cost.rows and line.units))
        node.destroy_node()
        assert not heard and rig.node.count_publishers(robot.topic_name) == 1
    assert (line.x.times[0], line.x.rows[0].tolist()) == (0, [-2.4, -2, 0, 0])
    assert line.actor.times[0] == line.critic.times[0] == 0
    assert line.theta.rows[0].tolist() == [5] * 4 and line.units['x']['joint1 velocity'] == 'rad/s'
