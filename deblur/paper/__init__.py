"""The three experiments of Alakoya and Mewomo (2024), for `scripts/reproduce.py`. Not part of the public interface."""
