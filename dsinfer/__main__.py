"""``python -m dsinfer``."""

import sys

from dsinfer.cli import main

if __name__ == "__main__":
    sys.exit(main())
