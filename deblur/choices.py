"""The names that `restore` and the command line take. This module does not import torch."""

PRIORS = ("tv", "learned", "none", "points")
SOLVERS = ("itsegm", "gm", "egm", "segm", "tsegm", "cao-guo", "ma-wang", "shehu-iyiola", "yang-liu")
