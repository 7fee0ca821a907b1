"""Double-exponential quadrature (Takahasi and Mori), which tolerates singular end points."""

import numpy as np
from scipy.special import expit


def unit_rule(step: float = 0.1) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights for an integral over (0, 1)."""
    s = np.arange(-round(3.1 / step), round(3.1 / step) + 1) * step
    inner = np.pi * np.sinh(s)
    return expit(inner), step * np.pi * np.cosh(s) * expit(inner) * expit(-inner)


def exponential_rule(step: float = 0.125) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights for ∫ f(x)·e⁻ˣ dx over (0, ∞). The last node is about 400."""
    s = np.arange(-round(3.5 / step), round(6 / step) + 1) * step
    nodes = np.exp(s - np.exp(-s))
    return nodes, step * (1 + np.exp(-s)) * nodes * np.exp(-nodes)
