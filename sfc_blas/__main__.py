"""``python -m sfc_blas``, the same as ``sfc-blas``."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
