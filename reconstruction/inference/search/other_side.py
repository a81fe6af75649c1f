"""Whether an animal that was seen from one side lay on its back or on its belly."""

from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.experiment.far_side import from_the_far_side
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.search.fitting import Fitter
from reconstruction.inference.search.iterations import Iteration, rough_iteration


@dataclass(frozen=True)
class OtherSide:
    """The evidence that the animal lay the other way up, and what that would do to its power."""

    ln_odds: float
    power_factor: float


def other_side_of(own: Iteration) -> OtherSide | None:
    """Compare the evidence for the side that was assumed with that for the opposite one."""
    sight = own.experiment.anatomy.assumed_sight
    if sight is None or not (own.terms.emitters and own.best.emitters):
        return None
    far_side = from_the_far_side(own.experiment, sight)
    other = rough_iteration(ForwardModel(far_side))
    if not (other.terms.emitters and other.best.emitters):
        return None
    # The errors are in proportion to the expected light, so both must expect the same.
    expected = np.sqrt(own.best.light * other.best.light)
    costs, powers_nw = [], []
    for each in own, other:
        likelihood = replace(each.likelihood, expected=expected)
        fit = Fitter(each.fitter.responses, likelihood).refine(each.best.emitters)
        costs.append(fit.cost + likelihood.log_determinant())
        powers_nw.append(sum(it.power_nw for it in fit.emitters))
    return OtherSide((costs[0] - costs[1]) / 2, powers_nw[1] / powers_nw[0])
