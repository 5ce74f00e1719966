"""Monotone variational inequalities: find p in C with ⟨Ap, x − p⟩ ≥ 0 for every x in C.

The first axis of every point is a batch of independent problems. Algorithm and equation numbers
are those of Alakoya and Mewomo (2024).
"""

from .classic import Extragradient, ProjectedGradient, SubgradientExtragradient, TwoSubgradient
from .inertial import InertialTwoSubgradient
from .problem import Problem
from .rivals import CaoGuo, MaWang, ShehuIyiola, YangLiu
from .sets import Ball, Box, HalfSpace, Intersection, LevelSet, WholeSpace
from .solution import History, Solution, Status
from .solver import Solver, State, Update

__all__ = [
    "Ball",
    "Box",
    "CaoGuo",
    "Extragradient",
    "HalfSpace",
    "History",
    "InertialTwoSubgradient",
    "Intersection",
    "LevelSet",
    "MaWang",
    "Problem",
    "ProjectedGradient",
    "ShehuIyiola",
    "Solution",
    "Solver",
    "State",
    "Status",
    "SubgradientExtragradient",
    "TwoSubgradient",
    "Update",
    "WholeSpace",
    "YangLiu",
]
