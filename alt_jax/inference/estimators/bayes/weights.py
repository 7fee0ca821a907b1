"""Whether importance weights can be trusted."""

import math

import numpy as np
from scipy.special import softmax

_MOST_PARETO_K = 0.7
# If no weight is above this many times the mean, the shape of their tail is only noise.
_BOUNDED = 10.0


def normalised(log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis: weights that add up to 1, and the logarithm of their mean before."""
    top = log_weight.max(axis=-1, keepdims=True, initial=-1e300)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.exp(log_weight - top)
        whole = weight.sum(axis=-1, keepdims=True)
        return weight / whole, (top + np.log(whole / weight.shape[-1]))[..., 0]


def effective_size(terms: np.ndarray) -> np.ndarray:
    """How many equal terms these are worth (Kish). NaN if all are 0, or one is infinite."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        return np.square(terms.sum(axis=-1)) / np.einsum("...d,...d->...", terms, terms)


def is_reliable(weight: np.ndarray, least_share: float) -> np.ndarray:
    """For each row: whether that share of the draws is effective, and their tail is light."""
    reliable = effective_size(weight) >= least_share * weight.shape[1]
    unsure = reliable & (weight.max(axis=1) > _BOUNDED / weight.shape[1])
    reliable[unsure] = pareto_k(weight[unsure]) < _MOST_PARETO_K
    return reliable


def pareto_k(weight: np.ndarray) -> np.ndarray:
    """The shape of a generalized Pareto fit to each row's tail, by Zhang and Stephens's method."""
    size = math.ceil(min(weight.shape[1] / 5, 3 * math.sqrt(weight.shape[1])))
    tail = np.sort(np.partition(weight, -size - 1, axis=1)[:, -size - 1 :], axis=1)
    excess, points = tail[:, 1:] - tail[:, :1], 30 + math.isqrt(size)
    with np.errstate(divide="ignore", invalid="ignore"):
        grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / 3
        slopes = 1 / excess[:, -1:] + grid / excess[:, round(size / 4) - 1, None]
        shapes = np.log1p(-slopes[..., None] * excess[:, None]).mean(axis=-1)
        support = softmax(size * (np.log(-slopes / shapes) - shapes - 1), axis=1)
        slope = (support * slopes).sum(axis=1, keepdims=True)
        return np.log1p(-slope * excess).mean(axis=1)
