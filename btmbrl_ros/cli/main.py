"""The `btmbrl` command: picks the verb, and turns errors and Ctrl-C into one line."""

import argparse
import contextlib
import importlib
import os
import shlex
import sys
from collections.abc import Sequence

from btmbrl_ros import __version__
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.support.process import Parser, limit_threads

#: Each verb is a module of `verbs/`, with `add_arguments(parser)` and `run(arguments) -> int`.
VERBS = {
    'run': 'start the plant, estimator and learner nodes',
    'simulate': 'run the same loop in one process, without ROS',
    'check': 'validate a configuration, and print every parameter',
    'doctor': 'listen to a robot, and say what to set or mend',
    'sweep': 'run many simulations side by side',
    'reproduce': "recompute the paper's tables and figures",
    'replay': 'run the controller over a recording, and compare',
    'identify': 'fit the unknown parameters to a bag or a CSV log',
    'plot': 'draw the figures of a recorded run',
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one verb. Exit status: 0 done, 1 the run failed or left the box, 2 bad input."""
    limit_threads()
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return _fail('interrupted', 1)


def _dispatch(words: list[str]) -> int:
    if not words or words[0].startswith('-'):
        parser = Parser(
            prog='btmbrl',
            usage='btmbrl VERB [options]',
            description='Safe model-based reinforcement learning for torque-controlled robots.',
            epilog='verbs:\n' + '\n'.join(f'  {verb:<11}{job}' for verb, job in VERBS.items()),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        parser.add_argument('--version', action='version', version=__version__)
        parser.parse_args(words)
        parser.error(f'name a verb: {", ".join(VERBS)}')
    verb = words[0]
    if verb not in VERBS:
        raise InputError(f"'{verb}' is not a verb{suggestion(verb, VERBS)}")
    module = importlib.import_module(f'btmbrl_ros.cli.verbs.{verb}')
    parser = Parser(prog=f'btmbrl {verb}', description=VERBS[verb], allow_abbrev=False)
    module.add_arguments(parser)
    try:
        arguments = _parse(parser, words[1:])
    except InputError as error:
        raise _with_correction(parser, words[1:], error) from None
    return module.run(arguments)


def _parse(parser: Parser, words: list[str]) -> argparse.Namespace:
    arguments, unknown = parser.parse_known_args(words)
    if '=' in (config := getattr(arguments, 'config', None) or '') and not os.path.lexists(config):
        raise InputError(
            f"'{config}' is neither a preset nor a file; give it with --set, and CONFIG"
        )
    if unknown:
        hint = suggestion(unknown[0].partition('=')[0], parser._option_string_actions)
        raise InputError(f"'{unknown[0]}' is not an argument of {parser.prog}{hint}")
    return arguments


def _with_correction(parser: Parser, words: list[str], error: InputError) -> InputError:
    from btmbrl_ros.cli.correction import corrected

    flags = parser._option_string_actions
    meant = corrected(words, flags, [flag for flag in flags if flags[flag].nargs != 0])
    for command in (meant, ['CONFIG', *meant]) if meant != words and '--set' in flags else ():
        with contextlib.suppress(InputError):
            _parse(parser, command)
            note = ', with a preset or a file for CONFIG' * (command is not meant)
            return InputError(f'that command is written{note}: {parser.prog} {shlex.join(command)}')
    return error


def _fail(reason: object, status: int) -> int:
    print('btmbrl:', ' '.join(str(reason).splitlines()), file=sys.stderr)
    return status
