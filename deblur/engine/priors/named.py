"""The priors that `prior=` takes by name."""

from .base import PriorChoice
from .learned import Learned
from .none import NoPrior
from .points import Points
from .sparsity import Sparsity
from .tv import TotalVariationPrior

PRIORS: dict[str, PriorChoice] = {
    one.name: one for one in (TotalVariationPrior(), Learned(), NoPrior(), Points(), Sparsity())
}
