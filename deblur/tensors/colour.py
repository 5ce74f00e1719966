"""RGB as one plane of brightness and two of colour, which have far less detail."""

import torch
from torch import Tensor

# Orthonormal rows, so that white noise stays white.
OPPONENT = [[3**-0.5, 3**-0.5, 3**-0.5], [2**-0.5, 0.0, -(2**-0.5)], [6**-0.5, -2 * 6**-0.5, 6**-0.5]]


def to_opponent(planes: Tensor, back: bool = False) -> Tensor:
    """Turns axis 1 of real or complex planes. Any count of channels but three is left as it is."""
    if planes.shape[1] != 3:
        return planes
    if planes.is_complex():
        return torch.view_as_complex(to_opponent(torch.view_as_real(planes), back))
    matrix = torch.tensor(OPPONENT, dtype=planes.dtype, device=planes.device)
    return torch.bmm((matrix.T if back else matrix).expand(len(planes), 3, 3), planes.flatten(2)).view(planes.shape)


def to_rgb(planes: Tensor) -> Tensor:
    return to_opponent(planes, back=True)
