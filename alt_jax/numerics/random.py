"""Counter-based random numbers: a draw depends on its coordinates, never on its batch."""

import hashlib

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.compilation import stored
from alt_jax.numerics.elementary import log

Key = tuple[Array, Array]


def root_key(seed: int, name: str) -> np.ndarray:
    """Two 32-bit words from a seed of any size and the name of a stream."""
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4").astype(np.uint32)


def uniforms(key: np.ndarray, name: str, numbers: range) -> np.ndarray:
    """Numbers in (0, 1) from the stream `name` of a key, on the host. Each depends on its place."""
    stream = np.random.Philox(key=root_key(int(key[0]) << 32 | int(key[1]), name).astype(np.uint64))
    stream.advance(numbers.start)  # by blocks of four words
    return ((stream.random_raw(4 * len(numbers))[::4] >> np.uint64(12)) + 0.5) / 2**52


def derive(key: Key, first: Array, second: Array) -> Key:
    """Threefry-2x32 (Salmon et al. 2011) of two counters, whatever JAX's PRNG settings."""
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


def exponential(key: Key) -> Array:
    """A standard exponential from 52 bits of a key. It is never 0 or infinite."""
    high, low = (word.astype(jnp.uint64) for word in key)
    one_to_two = (high << 20) | (low >> 12) | jnp.uint64(0x3FF << 52)
    return -log(stored(lax.bitcast_convert_type(one_to_two, jnp.float64) - (1 - 2.0**-53)))
