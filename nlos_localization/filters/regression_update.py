"""The extended Kalman update written as a linear regression, which a robust estimator can then solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.gaussian import Gaussian, symmetric
from nlos_localization.core.square_root import square_root
from nlos_localization.filters.evidence import nlos_probabilities
from nlos_localization.filters.interface import Epoch, Update
from nlos_localization.geolocation.regression import Correction, regress


class Innovation(NamedTuple):
    """An epoch's ranges, linearized at the prior."""

    prior: Gaussian
    residuals: Array
    jacobian: Array
    spread: Array  # the residuals' covariance from the prior alone

    @classmethod
    def of(cls, prior: Gaussian, epoch: Epoch) -> Innovation:
        jacobian = epoch.jacobian(prior.mean)
        return cls(
            prior, epoch.ranges - epoch.distances(prior.mean), jacobian, jacobian @ prior.covariance @ jacobian.T
        )

    def regress(self, stddev: float, correction: Correction) -> Gaussian:
        """Hammes's (4.16)-(4.21). The unknown is the whitened change of state, so the prior is never inverted."""
        root = square_root(self.prior.covariance)
        design = np.vstack([np.eye(len(root)), self.jacobian @ root / stddev])
        observations = np.concatenate([np.zeros(len(root)), self.residuals / stddev])
        orthogonal, triangle = np.linalg.qr(design)
        inverse = np.linalg.inv(triangle)
        change = regress(design, observations, correction, inverse @ orthogonal.T)
        posterior_root = root @ inverse
        return Gaussian(self.prior.mean + root @ change, symmetric(posterior_root @ posterior_root.T))

    def report(self, belief: Gaussian, stddev: float) -> Update:
        return Update(belief, self.residuals, nlos_probabilities(self.residuals, self.spread.diagonal() + stddev**2))
