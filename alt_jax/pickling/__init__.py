"""Results pickle as small versioned states, so that their internals are free to change."""

from alt_jax.pickling import legacy, states

states.register()
legacy.register()
