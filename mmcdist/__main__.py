"""`python -m mmcdist`."""

import sys

from mmcdist._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
