"""`python -m btmbrl_ros` is the `btmbrl` command."""

import sys

from btmbrl_ros.cli.main import main

if __name__ == '__main__':
    sys.exit(main())
