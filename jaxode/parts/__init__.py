"""What an algorithm of your own is shown, and the parts that papers recombine.

Every part takes the `Population` or the `Outcome` as it is given. So each one follows the constraints, and
works on a population whose size changes.
"""

from jaxode.parts._archive import Archive
from jaxode.parts._best_ever import BestEver
from jaxode.parts._donors import current_to_pbest, distinct_donors, pbest_donors, rank_weighted_donors
from jaxode.parts._history import SuccessHistory, sample_controls
from jaxode.parts._means import lehmer_mean, weighted_mean
from jaxode.parts._sizes import linear_size, nonlinear_size
from jaxode.parts._views import Controls, Offspring, Outcome, PerMember, Population

__all__ = [
    "Archive",
    "BestEver",
    "Controls",
    "Offspring",
    "Outcome",
    "PerMember",
    "Population",
    "SuccessHistory",
    "current_to_pbest",
    "distinct_donors",
    "lehmer_mean",
    "linear_size",
    "nonlinear_size",
    "pbest_donors",
    "rank_weighted_donors",
    "sample_controls",
    "weighted_mean",
]
