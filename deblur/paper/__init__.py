"""The experiments of Alakoya and Mewomo (2024). `scripts/reproduce.py` runs all three."""

from .restoration import example_5_3

__all__ = ["example_5_3"]
