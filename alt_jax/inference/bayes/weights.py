"""Diagnostics that tell whether importance weights can be trusted."""

import math

import numpy as np
from scipy.special import softmax

_MOST_PARETO_K = 0.7
# If no weight is above this many times the mean, the shape of their tail is only noise.
_BOUNDED = 10.0
# A region that expects fewer draws than this may well have got none.
_FEW_DRAWS = 3.0


def normalised(log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return weights that add up to 1 along the last axis, and the log of their original mean."""
    top = log_weight.max(axis=-1, keepdims=True, initial=-1e300)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.exp(log_weight - top)
        whole = weight.sum(axis=-1, keepdims=True)
        return weight / whole, (top + np.log(whole / weight.shape[-1]))[..., 0]


def effective_size(terms: np.ndarray) -> np.ndarray:
    """Return Kish's effective sample size, (Σw)² / Σw². It is NaN if all are 0 or one is ∞."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        return np.square(terms.sum(axis=-1)) / np.einsum("...d,...d->...", terms, terms)


def is_reliable(weight: np.ndarray, least_share: float) -> np.ndarray:
    """Return whether each row has that share of effective draws, and weights with a light tail."""
    reliable = effective_size(weight) >= least_share * weight.shape[1]
    unsure = reliable & (weight.max(axis=1) > _BOUNDED / weight.shape[1])
    reliable[unsure] = pareto_k(weight[unsure]) < _MOST_PARETO_K
    return reliable


def unreached(log_mass: np.ndarray, log_weight: np.ndarray, draws: int) -> np.ndarray:
    """Return the most probability that so many draws from a proposal may well have missed.

    The last axis runs over small regions. Each has a posterior probability, and a weight: the
    posterior's density over the proposal's. So it expects draws × probability / weight of them.
    """
    order = np.argsort(-log_weight, axis=-1)
    log_mass, log_weight = (np.take_along_axis(x, order, -1) for x in (log_mass, log_weight))
    with np.errstate(all="ignore"):
        hits = draws * np.exp(log_mass - log_weight)
        share = np.nan_to_num((_FEW_DRAWS - hits.cumsum(axis=-1)) / hits + 1).clip(0, 1)
        return np.nansum(share * np.exp(log_mass), axis=-1)


def pareto_k(weight: np.ndarray) -> np.ndarray:
    """Return the shape of a generalized Pareto fit to each row's tail (Zhang and Stephens)."""
    size = math.ceil(min(weight.shape[1] / 5, 3 * math.sqrt(weight.shape[1])))
    tail = np.sort(np.partition(weight, -size - 1, axis=1)[:, -size - 1 :], axis=1)
    excess, points = tail[:, 1:] - tail[:, :1], 30 + math.isqrt(size)
    with np.errstate(divide="ignore", invalid="ignore"):
        grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / 3
        thetas = 1 / excess[:, -1:] + grid / excess[:, round(size / 4) - 1, None]
        shapes = np.log1p(-thetas[..., None] * excess[:, None]).mean(axis=-1)
        grid_weights = softmax(size * (np.log(-thetas / shapes) - shapes - 1), axis=1)
        theta = (grid_weights * thetas).sum(axis=1, keepdims=True)
        return np.log1p(-theta * excess).mean(axis=1)
