"""`python -m btmbrl_ros` is the `btmbrl` command."""

from btmbrl_ros.cli.main import main

if __name__ == '__main__':
    raise SystemExit(main())
