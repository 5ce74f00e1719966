"""The names that `restore` and the command line take. This module does not import torch."""

PRIORS = ("tv", "learned", "none", "points", "l1")
ESTIMATED = ("auto", "shake", "defocus", "stars")  # what to look for, in place of a kernel
SOLVERS = ("itsegm", "gm", "egm", "segm", "tsegm", "cao-guo", "ma-wang", "shehu-iyiola", "yang-liu")
