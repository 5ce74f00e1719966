"""What `scripts/train_prior.py` runs. Not part of the public interface."""
