"""The ``radonops`` command in a process of its own, as ``python -m radonops`` starts it too."""

import sys

from ._startup import take_over_process
from .cli import main


def run() -> int:
    take_over_process()
    return main()


if __name__ == "__main__":
    sys.exit(run())
