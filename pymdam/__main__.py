"""``python -m pymdam``."""

import sys

from pymdam.cli import main

if __name__ == "__main__":
    sys.exit(main())
