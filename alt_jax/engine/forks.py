"""Refuse to compute in a forked copy of a process in which JAX had started.

The copy has JAX's locks and queues but none of its threads, so it would wait for ever.
"""

import os
import sys

from alt_jax.errors import InputError

_forked_too_late = False


def refuse_if_forked() -> None:
    if _forked_too_late:
        raise InputError(
            "This process was forked after JAX had started, and would hang. Spawn it instead: use "
            "multiprocessing.get_context('spawn'), or give study an executor that does."
        )


def _note_fork() -> None:
    global _forked_too_late
    # JAX has no public way to ask. If this one goes, an error is safer than a hang.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _forked_too_late = bool(getattr(bridge, "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
