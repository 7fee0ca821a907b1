"""Users' whole scripts, whose time in a new process is mostly compilation."""

import jax.numpy as jnp

import alt_jax as aj


def readme() -> None:
    """The README's fit, calibrated bound and study."""
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    fit.intervals("calibrated", targets={"B10": aj.Quantile(0.1, stress=130)}, side="lower")
    plan = aj.step_stress(n=40, change_times=[4], censoring=aj.TypeII(30))
    truth = {"shape": 2, "scale_1": 2.718, "scale_2": 1.649}
    options = {"replications": 200, "resamples": 999, "methods": ["wald", "student-log"]}
    aj.study(aj.Model(aj.Gamma()), plan, truth, **options, seed=0).coverage()


class ExponentiatedWeibull(aj.Distribution):
    parameters = ("shape", "power", "scale")

    def log_survival(self, time, shape, power, scale):
        return jnp.log(1 - (1 - jnp.exp(-((time / scale) ** shape))) ** power)


def paper() -> None:
    """A user's three-parameter family under steps, by maximum likelihood and Bayes."""
    from scipy import stats  # slow to import, and the other scripts have no use for it

    plan = aj.step_stress(300, [1.0], censoring=aj.TypeII(280))
    truth = {"shape": 1.0, "power": 2.0, "scale_1": 1.0, "scale_2": 0.5}
    prior = {name: stats.gamma(4, scale=value / 4) for name, value in truth.items()}
    aj.study(
        aj.Model(ExponentiatedWeibull()),
        plan,
        truth,
        replications=100,
        resamples=199,
        estimators={"ML": aj.MaximumLikelihood(), "Bayes": aj.Bayes(prior)},
        methods=["profile", "percentile", "hpd"],
        seed=0,
    ).coverage()


def causes() -> None:
    """Two causes, one limited, with a formula and a lagged rate, up to a calibrated bound."""
    link, change = aj.Formula("volts"), aj.TamperedFailureRate(lag=0.5)
    model = aj.CompetingRisks(
        {
            "wear": aj.Model(aj.Exponential(), link, change=change),
            "flaw": aj.Model(aj.LimitedPopulation(aj.Exponential()), link, change=change),
        }
    )
    levels = [{"volts": volts} for volts in (1, 2, 3)]
    plan = aj.step_stress(200, [3, 6], levels, censoring=aj.TypeI(9))
    truth = {"wear_a": 4.0, "wear_volts": -0.8}
    truth |= {"flaw_fraction": 0.3, "flaw_a": 1.5, "flaw_volts": -0.5}
    fit = aj.fit(model, aj.simulate(model, plan, truth, 1, seed=0)[0])
    targets = {"B10": aj.Quantile(0.1, stress={"volts": 0.5})}
    fit.intervals("profile", targets=targets)
    fit.intervals("calibrated", targets=targets, side="lower", plan=plan)
