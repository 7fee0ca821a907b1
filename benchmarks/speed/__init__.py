"""The speed benchmark. `make benchmark` installs the peers and runs it."""

import os

# Times of compilation are among the figures. Rows that want the cache give it a folder of its own.
os.environ.setdefault("ALT_JAX_CACHE", "0")
