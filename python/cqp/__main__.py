"""``python -m cqp``: the same as the ``cqp`` command."""

import sys

from cqp._cli import main

if __name__ == "__main__":
    sys.exit(main())
