"""``python -m slaq``."""

import sys

from slaq.cli import main

if __name__ == "__main__":
    sys.exit(main())
