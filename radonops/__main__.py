"""``python -m radonops`` is the ``radonops`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
