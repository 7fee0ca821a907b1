"""The life that a form stands for."""

from alt_jax.model.competing import Competing
from alt_jax.model.exposure import Rescaled, Restarted
from alt_jax.model.lives import Form, Lifetime
from alt_jax.model.schedule import Schedule
from alt_jax.model.tampering import Tampered
from alt_jax.numerics.derivatives import Coordinates


def lifetime(form: Form, point: Coordinates, schedule: Schedule) -> Lifetime:
    if len(form.causes) == 1:  # a target may leave out all the others
        return lifetime(form.causes[0].form, form.causes[0].of(point), schedule.part(0))
    if form.causes:
        return Competing(form, point, schedule, lifetime)
    if form.tamper is not None:
        return Tampered(form, point, schedule)
    return (Rescaled if form.rescales_time else Restarted)(form, point, schedule)
