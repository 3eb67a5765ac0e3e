"""Counter-based random numbers: a draw depends on its key and its index, and on nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Key = tuple[jax.Array, jax.Array]
_MOST_BERNOULLI_TRIALS = 32
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def threefry(key: Key, left: jax.Array, right: jax.Array) -> Key:
    """Threefry-2x32 with 20 rounds, bit for bit JAX's default generator.

    Written out because JAX keeps the rounds in a loop on a CPU, where they do not vectorise.
    """
    words = [key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)]
    left, right = left + words[0], right + words[1]
    for group in range(1, 6):
        for turn in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << turn) | (right >> (32 - turn))) ^ left
        left, right = left + words[group % 3], right + words[(group + 1) % 3] + np.uint32(group)
    return left, right


def replicate_key(seed: jax.Array, replicate: jax.Array) -> Key:
    return threefry((seed[0], seed[1]), jnp.uint32(0), replicate.astype(jnp.uint32))


def bits(key: Key, stream: int | jax.Array, index: jax.Array) -> Key:
    """Two independent 32-bit words for each index."""
    return threefry(key, jnp.asarray(stream).astype(jnp.uint32), index.astype(jnp.uint32))


def uniform(word: jax.Array, dtype: type = np.float32) -> jax.Array:
    """Inside (0, 1), and finest near 0, where rare events are decided."""
    return jnp.minimum((word.astype(dtype) + 0.5) * 2.0**-32, 1 - float(jnp.finfo(dtype).epsneg))


def binomial(
    key: Key, stream: int, index: jax.Array, trials: jax.Array, chance: jax.Array, most: int
) -> jax.Array:
    """Successes in `trials`, which are at most `most`. Streams from 1 up do not overlap."""
    offset = stream * _MOST_BERNOULLI_TRIALS
    if most > _MOST_BERNOULLI_TRIALS:
        own = jax.random.wrap_key_data(
            jnp.stack(bits(key, offset, jnp.uint32(0))), impl="threefry2x32"
        )
        wide = trials.astype(float), jnp.broadcast_to(chance, trials.shape).astype(float)
        return jax.random.binomial(own, *wide, dtype=float).astype(jnp.int32)

    def two_more(step: jax.Array, successes: jax.Array) -> jax.Array:
        for half, word in enumerate(bits(key, offset + step, index)):
            success = (uniform(word, np.float64) < chance) & (2 * step + half < trials)
            successes += success.astype(jnp.int32)
        return successes

    return lax.fori_loop(jnp.int32(0), jnp.int32((most + 1) // 2), two_more, jnp.zeros_like(trials))
