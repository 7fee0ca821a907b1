"""A formula means what was typed, or is refused with the form that does."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.inference.estimators.solution import prepare

K, V = np.array([1.0, 2, 4, 5]), np.array([3.0, 5, 9, 10])
STRESS = {"k": K, "v": V, "m": ["a", "b", "a", "b"]}


def terms(text, stress=STRESS):
    link = text if isinstance(text, aj.Formula) else aj.Formula(text)
    data = aj.Data([1, 2, 3, 4], stress=stress)
    found = prepare(aj.Model(aj.Exponential(), link), [data], None)[0].design.terms
    return dict(zip(found.names, found.tested.T, strict=True))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("1/k", 1 / K),
        ("log(k) + 1/k", 1 / K),
        ("11605/(k + 273.15) + log(v)", 11605 / (K + 273.15)),
        ("k/v", K / V),
        ("log(k)/log(v)", np.log(K) / np.log(V)),
        ("k/2", K / 2),
        ("k - 400", K - 400),
        ("log(v) + k - 400", K - 400),
        ("k + 273", K + 273),
        ("k - v", K - V),
        ("1 - k", 1 - K),
        ("-k", -K),
        ("v - (k + 1)", V - (K + 1)),
        ("(k - 1):v", K - 1),
        ("2*k", 2 * K),
        ("k*k", K * K),
        ("k:k", K * K),
        ("(k)**2", K**2),
        ("log(k)^2", np.log(K) ** 2),
        ("k**0.5", K**0.5),
        ("k^v", K**V),
        ("(1/k)**2", K**-2),
    ],
)
def test_arithmetic_is_refused_with_a_form_that_does_it(text, meant):
    with pytest.raises(aj.InputError, match="For arithmetic, write") as refusal:
        terms(text)
    structure = re.search(r"write (I\(.*\))\.$", str(refusal.value))[1]
    assert_allclose(terms(structure)[structure], meant)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("k - 1", "k"),
        ("1 + k", "a k"),
        ("0 + m/k", "m[a] m[b] m[a]:k m[b]:k"),
        ("k/m", "a k k:m[T.b]"),
        ("k*v - k:v", "a k v"),
        ("(k + v)**2", "a k v k:v"),
        ("k*v*m - k:v:m - v:m - 1", "k v m[a] m[b] k:v k:m[T.b]"),
    ],
)
def test_the_algebra_of_terms_stays(text, names):
    assert list(terms(text)) == names.split()


@pytest.mark.parametrize(
    "heading",
    [
        *["Stress (N/mm²)", "Current (µA)", "µA", "yield", "lambda", "None", "T [°C]", "1", "."],
        *['5" pipe', "it's", "a\\", "two\nlines", "a`b", "f(x", "{x}", "a + b ~ c", "温度", "%RH"],
    ],
)
def test_any_heading_works_in_backticks(heading):
    quoted, stress = f"`{heading.replace('`', '``')}`", {heading: K, "v": V}
    found = terms(f"{quoted} + log({quoted}):v + {{{quoted}**2}} + center({quoted})", stress)
    assert_allclose(list(found.values())[1:], [K, K**2, K - 3, np.log(K) * V])
    inside = heading if heading == "温度" else quoted
    assert list(found)[1::3] == [heading, f"log({inside}):v"]


def test_headings_that_differ_only_in_signs_are_told_apart():
    found = terms("center(`V+`) + center(`V-`) + I(`V+` / `V-`)", {"V+": K, "V-": V})
    assert_allclose(list(found.values())[1:], [K - K.mean(), V - V.mean(), K / V])


def test_an_error_names_the_heading_as_it_was_typed():
    with pytest.raises(aj.InputError, match=r"write I\(1 / `T \(K\)`\)"):
        aj.Formula("1/`T (K)`")
    with pytest.raises(aj.InputError, match=r"'T \(k\)'. Did you mean 'T \(K\)'"):
        terms("log(`T (k)`)", {"T (K)": K})


def test_a_pickled_formula_that_is_now_refused_keeps_its_terms():
    """These bytes are what release 370d4cc pickles for `Formula("k/v")`."""
    old = (
        b"\x80\x04\x95<\x00\x00\x00\x00\x00\x00\x00\x8c\x15alt_jax.model.formula\x94\x8c\x07Formula"
        b"\x94\x93\x94)\x81\x94}\x94\x8c\x07formula\x94\x8c\x03k/v\x94sb."
    )
    assert list(terms(pickle.loads(old))) == ["a", "k", "k:v"]


@pytest.mark.parametrize("formula", ["lot", "C(number)"])
def test_categories_have_a_stated_limit(formula):
    def lots(size):
        stress = {"lot": [f"L{k}" for k in range(size)], "number": np.arange(size)}
        model = aj.Model(aj.Exponential(), aj.Formula(formula))
        return aj.log_likelihood(model, aj.Data(np.ones(size), stress=stress))

    with pytest.warns(UserWarning, match="201 coefficients, and the limit is 1,000"):
        lots(201)
    with pytest.raises(aj.InputError, match="50,000 coefficients, and the limit is 1,000"):
        lots(50_000)
