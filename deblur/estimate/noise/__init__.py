"""The noise, and what else sets the weight of the prior. It is measured anew for each solve, so gradients pass."""
