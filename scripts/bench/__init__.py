"""What `scripts/benchmark.py` runs. Not part of the public interface."""
