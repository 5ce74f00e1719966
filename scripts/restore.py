"""Sharpen blurred pictures. The installed command `deblur` is the same program."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from deblur.cli import main

if __name__ == "__main__":
    sys.exit(main())
