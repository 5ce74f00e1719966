"""`python -m deblur`, and with it `torchrun -m deblur`."""

import sys

from .cli import main

sys.exit(main())
