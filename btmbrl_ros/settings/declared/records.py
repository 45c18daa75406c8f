"""Parameters of checkpoints and recordings."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('checkpoint.load', str, None, 'A checkpoint to start from. It may be missing only if it is '
      'also `checkpoint.save`.'),
    P('checkpoint.save', str, None, 'The file that keeps what is learned, written at intervals '
      'and at exit.'),
    P('checkpoint.interval', float, 30.0, 'Wall-clock time between checkpoints.', 's', 0.01, 1e6),
    P('checkpoint.resume', bool, True, '`simulate` takes the plant from the checkpoint too, if '
      'the parameters are the same. Otherwise it starts at `plant.x0` with what was learned.'),
    P('record.directory', str, None, 'The bag to record, which must not exist. `--record` and '
      '`record:=` set it.'),
    P('record.storage', str, 'mcap', 'Storage of the bag: `mcap`, or `sqlite3` for Humble.',
      choices=('mcap', 'sqlite3')),
)
