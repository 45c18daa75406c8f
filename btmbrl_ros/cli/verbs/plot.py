"""`btmbrl plot`."""

import argparse

from btmbrl_ros.bags.bag import METADATA, Bag
from btmbrl_ros.bags.preamble import RECORDED_PARAMETERS
from btmbrl_ros.cli import bag_options, options
from btmbrl_ros.cli.output import print_json, warn
from btmbrl_ros.plots import figures, traces


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bag_options.add_bag(parser)
    options.add_json(parser)
    parser.add_argument(
        '--output', metavar='DIR', help="the figures' folder; by default ./<name of the bag>_plots"
    )


def run(arguments: argparse.Namespace) -> int:
    bag = Bag(arguments.bag, warn)
    path = bag.path.resolve()
    name = (path.parent if path.name == METADATA else path).stem
    folder = figures.choose_folder(arguments.output, f'{name}_plots')
    stored = any(topic.endswith(f'/{RECORDED_PARAMETERS.name}') for topic in bag.topics)
    if stored or arguments.config or arguments.set:
        trace = traces.of_source(bag_options.source_of(arguments, bag))
    else:
        trace = traces.of_joints(bag, arguments.topic)
        bag.warn('it has no stored parameters; to see the limits, give --config')
    files = [str(file) for file in figures.draw(trace, folder)]
    if arguments.json:
        print_json({'figures': files, 'warnings': bag.warnings})
    else:
        print('\n'.join(files))
    return 0
