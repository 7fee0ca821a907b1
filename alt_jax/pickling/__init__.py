"""Results pickle as small versioned states, so that their internals are free to change."""

from alt_jax.custom import kind as _custom  # noqa: F401 (a result that is opened needs its kind)
from alt_jax.degradation import kind as _degradation  # noqa: F401
from alt_jax.life import kind as _life  # noqa: F401
from alt_jax.pickling import legacy, moved, states

states.register()
moved.register()
legacy.register()
