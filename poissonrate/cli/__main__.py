"""``python -m poissonrate.cli``."""

import sys

from poissonrate.cli import main

if __name__ == "__main__":
    sys.exit(main())
