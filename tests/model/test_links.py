import numpy as np
import pytest

import alt_jax as aj

K = 8.617333262e-5
ONE, TWO = [40.0, 85.0, 125.0], [(2.0, 40.0), (5.0, 85.0), (3.0, 125.0)]


def heat(celsius):
    return 0.7 / (K * (celsius + 273.15))


LAWS = [
    (aj.LogLinear(), ONE, {"b": 0.02}, lambda x: -0.02 * x),
    (aj.InversePower(), ONE, {"power": 1.5}, lambda x: -1.5 * np.log(x)),
    (aj.Arrhenius("C"), ONE, {"activation_energy": 0.7}, heat),
    (aj.Arrhenius("F"), ONE, {"activation_energy": 0.7}, lambda x: heat((x - 32) / 1.8)),
    (
        aj.Eyring("K"),
        [300.0, 350.0, 400.0],
        {"activation_energy": 0.7},
        lambda x: heat(x - 273.15) - np.log(x),
    ),
    (aj.LogLinear(), TWO, {"b_1": 0.3, "b_2": 0.02}, lambda x: -0.3 * x[0] - 0.02 * x[1]),
    *(
        (
            link,
            TWO,
            {"power": 2, "activation_energy": 0.7},
            lambda x: -2 * np.log(x[0]) + heat(x[1]),
        )
        for link in (aj.Black("C"), aj.Peck("C"), [aj.InversePower(), aj.Arrhenius("C")])
    ),
]


@pytest.mark.parametrize(
    ("link", "levels", "params", "log_scale"), LAWS, ids=[repr(law[0]) for law in LAWS]
)
def test_a_law_is_recovered_from_lives_that_follow_it_exactly(link, levels, params, log_scale):
    data = aj.Data([np.exp(1.5 + log_scale(level)) for level in levels], stress=levels)
    assert aj.fit(aj.Model(aj.Exponential(), link), data).params == pytest.approx(
        {"a": 1.5} | params
    )


def test_free_numbers_its_scales_by_increasing_level():
    fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3], stress=[90, 10, 50]))
    assert fit.params == pytest.approx({"scale_1": 2, "scale_2": 3, "scale_3": 1})


def test_the_acceleration_factor_may_fall_below_one():
    fit = aj.fit(
        aj.Model(aj.Exponential(), aj.AccelerationFactor()),
        aj.constant_stress([1, 1]).observe([[2], [8]]),
    )
    assert fit.params == pytest.approx({"scale": 2, "acceleration": 0.25})


def test_an_implausible_temperature_gets_a_warning():
    with pytest.warns(UserWarning, match="80 K"):
        aj.fit(aj.Model(aj.Exponential(), aj.Arrhenius("K")), aj.Data([5, 1], stress=[80, 120]))
