"""Counter-based random numbers: a draw depends on its key and counters, never on its batch."""

import hashlib
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from alt_jax.engine.compilation import materialise
from alt_jax.numerics.elementary import log, polynomial

Key = tuple[Array, Array]

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]


def root_key(seed: int, name: str) -> np.ndarray:
    """Return a key of two 32-bit words, from a seed of any size and the name of a stream."""
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4").astype(np.uint32)


def stream_key(key: np.ndarray, name: str) -> np.ndarray:
    """Return the key of the stream `name` that derives from `key`."""
    return root_key(int(key[0]) << 32 | int(key[1]), name)


def uniforms(key: np.ndarray, name: str, numbers: range) -> np.ndarray:
    """Draw uniforms in (0, 1) on the host, at the positions `numbers` of a key's stream `name`."""
    stream = np.random.Philox(key=stream_key(key, name).astype(np.uint64))
    stream.advance(numbers.start)  # by blocks of four words
    return ((stream.random_raw(4 * len(numbers))[::4] >> np.uint64(12)) + 0.5) / 2**52


def derive(key: Key, first: ArrayLike, second: ArrayLike) -> Key:
    """Return a new key: Threefry-2x32 (Salmon et al. 2011) of two counters.

    It does not depend on JAX's PRNG settings.
    """
    # JAX's own Threefry is a rolled loop on a CPU, which does not fuse with the sampler.
    k0, k1, x0, x1 = (jnp.asarray(word).astype(jnp.uint32) for word in (*key, first, second))
    keys = (k0, k1, k0 ^ k1 ^ jnp.uint32(0x1BD11BDA))
    x0, x1 = x0 + k0, x1 + k1
    for block in range(1, 6):
        for bits in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            x0 = x0 + x1
            x1 = x0 ^ ((x1 << bits) | (x1 >> (32 - bits)))
        x0, x1 = x0 + keys[block % 3], x1 + keys[(block + 1) % 3] + block
    return x0, x1


def uniform(key: Key) -> Array:
    """Return a uniform number from 52 bits of a key. It is never 0 or 1."""
    high, low = (word.astype(jnp.uint64) for word in key)
    one_to_two = (high << 20) | (low >> 12) | jnp.uint64(0x3FF << 52)
    return materialise(lax.bitcast_convert_type(one_to_two, jnp.float64) - (1 - 2.0**-53))


def exponential(key: Key) -> Array:
    return -log(uniform(key))


def normal_pair(first: Key, second: Key) -> tuple[Array, Array]:
    """Draw two independent standard normal numbers, by Box and Muller's method."""
    # XLA's sine does not vectorise on a CPU, so a series takes its place.
    radius, half = jnp.sqrt(2 * exponential(first)), math.pi * (uniform(second) - 0.5)
    sine = half * polynomial(_SINE, half * half)
    cosine = jnp.sqrt(jnp.maximum(1 - sine * sine, 0.0))
    return radius * 2 * sine * cosine, radius * (1 - 2 * sine * sine)
