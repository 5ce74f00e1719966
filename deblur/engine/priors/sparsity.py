"""The ℓ₁ norm of the paper's problem (5.2), for scenes of points on black. `engine.orthants` solves it."""

from .base import PriorChoice


class Sparsity(PriorChoice):
    name = "l1"
    takes_photons, schedule = False, "l1"

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if isinstance(noise, str):
            raise ValueError("the ℓ₁ prior goes with Gaussian noise; for photon noise, the prior is 'points'")
