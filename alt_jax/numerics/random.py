"""Counter-based random numbers: a draw depends on its coordinates, never on its batch."""

import hashlib

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry2x32_p

from alt_jax.numerics.elementary import log

Key = tuple[Array, Array]


def root_key(seed: int, name: str) -> np.ndarray:
    """Two 32-bit words from a seed of any size and the name of a stream."""
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4").astype(np.uint32)


def derive(key: Key, first: Array, second: Array) -> Key:
    """The Threefry hash of two counters. JAX's PRNG settings have no effect on it."""
    words = (jnp.asarray(word).astype(jnp.uint32) for word in (*key, first, second))
    high, low = threefry2x32_p.bind(*jnp.broadcast_arrays(*words))
    return high, low


def exponential(key: Key) -> Array:
    """A standard exponential from 52 bits of a key. It is never 0 or infinite."""
    high, low = (word.astype(jnp.uint64) for word in key)
    one_to_two = (high << 20) | (low >> 12) | jnp.uint64(0x3FF << 52)
    return -log(lax.bitcast_convert_type(one_to_two, jnp.float64) - (1 - 2.0**-53))
