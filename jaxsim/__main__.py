"""`python -m jaxsim`, the same as the `jaxsim` command."""

import sys

from jaxsim.cli import main

if __name__ == "__main__":
    sys.exit(main())
