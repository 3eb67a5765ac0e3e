"""Chances from gaps."""

from typing import Any

import jax
import numpy as np

from jaxpair.core.edges import bucket
from jaxpair.inference.precision import in_float64
from jaxpair.links.compiled import compiled
from jaxpair.links.curve import Curve
from jaxpair.links.link import Link


@in_float64
@compiled
def _chances(link: Link, gap: Any) -> jax.Array:
    return Curve(link, float).chance(gap)


def chances(link: Link, gap: np.ndarray) -> np.ndarray:
    padded = np.pad(gap.ravel(), (0, bucket(gap.size, 512) - gap.size))
    return _chances(link, padded)[: gap.size].reshape(gap.shape).copy()
