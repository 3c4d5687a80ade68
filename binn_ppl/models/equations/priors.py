"""A user's prior, moved to the whole real line and to about unit size, where a fit can work."""

from copy import copy
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, biject_to

from binn_ppl.errors import InputError


def is_of_one_real_number(prior: Any) -> bool:
    return isinstance(prior, dist.Distribution) and not (prior.shape() or prior.is_discrete)


class Standardised(dist.Distribution):
    """The distribution of z, where ``transform(z)`` has the given prior."""

    support = dist.constraints.real
    pytree_aux_fields = ("prior", "transform")

    def __init__(self, name: str, prior: Any) -> None:
        problem = InputError(
            f"{name!r} needs a number, or a proper NumPyro prior for one real number, such as "
            f"dist.LogNormal(0, 1). It has {prior!r}."
        )
        if not is_of_one_real_number(prior):
            raise problem
        try:
            with jax.enable_x64(True):
                to_support = biject_to(prior.support)
                draws = to_support.inv(prior.sample(jax.random.key(0), (4000,)))
        except NotImplementedError as error:
            raise problem from error
        low, middle, high = np.quantile(np.asarray(draws), [0.16, 0.5, 0.84]).tolist()
        if not 0 < high - low < np.inf:
            raise problem
        self.prior, self.centre, self.spread = prior, middle, (high - low) / 2
        self.transform = ComposeTransform([AffineTransform(self.centre, self.spread), to_support])
        super().__init__()

    def placed(self, centre: float, spread: float) -> "Standardised":
        """The same with the centre and the spread that a saved fit had."""
        moved = copy(self)
        transform = ComposeTransform([AffineTransform(centre, spread), self.transform.parts[1]])
        moved.centre, moved.spread, moved.transform = centre, spread, transform
        return moved

    @property
    def is_bounded(self) -> bool:
        """Whether z is a logarithm or a logit, and so has no unit."""
        return self.prior.support is not dist.constraints.real

    @property
    def scale_name(self) -> str:
        """What z is a multiple of, in words."""
        if not self.is_bounded:
            return "the value itself"
        ends = [hasattr(self.prior.support, f"{end}_bound") for end in ("lower", "upper")]
        return "its logit" if all(ends) else "its logarithm"

    def value(self, standard: Any) -> np.ndarray:
        """``transform``, for NumPy's arrays."""
        with jax.enable_x64(True):
            return np.asarray(self.transform(np.asarray(standard, float)))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return self.transform.inv(self.prior.sample(key, sample_shape))

    def log_prob(self, value: Any, intermediates: object = None) -> Any:
        given = self.transform(value)
        return self.prior.log_prob(given) + self.transform.log_abs_det_jacobian(value, given)

    @property
    def mean(self) -> Any:
        """Roughly. It is only where a fit sets out."""
        return 0.0

    @property
    def variance(self) -> Any:
        """Roughly, too."""
        return 1.0
