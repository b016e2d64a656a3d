import math

import numpy as np
import pytest
from scipy import stats

from longcart_py import DataWarning, InputError, PoS, succ_ia, succ_ia_betabinom_one, succ_ia_betabinom_two

PLAN = {"type": "cont", "nsamples": 1, "se_exp": 0.1, "mean_prior": 0.25, "sd_prior": 0.1}
INTERIM = {"type": "cont", "nsamples": 1, "N": 100, "n": 40, "mean_ia": 0.2, "sd_ia": 1}


def test_a_certain_prior_gives_power():
    assert float(PoS(**PLAN | {"sd_prior": 0})) == pytest.approx(stats.norm.cdf(2.5 - 1.96))


def test_interim_probabilities_against_simulation():
    out = succ_ia(**INTERIM, mean_exp=0.3, mean_prior=0.05, sd_prior=0.1)
    rng = np.random.default_rng(0)
    noise, unit = rng.normal(size=(2, 400_000))
    effects = {
        "cp": 0.2,
        "cp_expected": 0.3,
        "ppos": 0.2 + unit / math.sqrt(40),
        "ppos_prior": (40 * 0.2 + 100 * 0.05) / 140 + unit / math.sqrt(140),
    }
    for name, effect in effects.items():
        final = 0.4 * 0.2 + 0.6 * (effect + noise / math.sqrt(60))
        assert out[name] == pytest.approx((final > 0.196).mean(), abs=0.003)


def test_beta_binomial_on_paper():
    # After 1 of 1 under a flat prior, 0, 1 and 2 further responses have chances 1/6, 2/6 and 3/6.
    out = succ_ia_betabinom_one(3, 1, 1, succ_crit="clinical", clin_succ_threshold=2 / 3)
    assert out.predictive["density"].tolist() == pytest.approx([1 / 6, 2 / 6, 3 / 6])
    assert (out.ppos, out.as_r().ppos) == (pytest.approx(5 / 6), 0.833)
    assert "at least 0.666667" in str(out)


@pytest.mark.parametrize("options", [{"test": "z"}, {"test": "fisher"}, {"succ_crit": "clinical"}])
def test_swapping_the_arms_swaps_the_direction(options):
    up, down = ({"clin_succ_threshold": t} if "succ_crit" in options else {} for t in (0.2, -0.2))
    greater = succ_ia_betabinom_two(30, 25, 15, 10, 12, 4, "greater", **options, **up)
    less = succ_ia_betabinom_two(25, 30, 12, 4, 15, 10, "less", **options, **down)
    assert 0.1 < greater.ppos == pytest.approx(less.ppos)


def test_a_p_value_equal_to_alpha_is_not_below_it():
    # 3 of 3 against 0 of 3 has a one-sided Fisher p-value of exactly 1/20.
    assert succ_ia_betabinom_two(3, 3, 2, 2, 2, 0, test="fisher", alpha_final=0.05).ppos == 0
    assert succ_ia_betabinom_two(3, 3, 2, 2, 2, 0, test="fisher", alpha_final=0.051).ppos == pytest.approx(
        9 / 16
    )


def test_nothing_is_ignored_silently():
    calls = {
        "did not use hr_prior": lambda: PoS(**PLAN, hr_prior=0.7),
        "did not use mean_prior": lambda: succ_ia(**INTERIM, mean_prior=0.1),
        "disagree": lambda: PoS(**PLAN, Z_crit_final=3, alpha_final=0.05),
        "no effect unless": lambda: PoS(**PLAN, clin_succ_threshold=1),
        'set alternative="less"': lambda: PoS("surv", 2, D=400, hr_prior=0.7, D_prior=100),
    }
    for message, call in calls.items():
        with pytest.warns(DataWarning, match=message):
            call()


def test_bad_arguments():
    calls = {
        "needs se_exp": lambda: PoS(**PLAN | {"se_exp": None}),
        "type must be": lambda: PoS(**PLAN | {"type": "binary"}),
        "Set nsamples=2": lambda: PoS("surv", 1),
        "needs sd_prior or D_prior": lambda: PoS("surv", 2, alternative="less", D=9, hr_prior=0.7),
        "alternative must be": lambda: PoS(**PLAN, alternative="two.sided"),
        "clin_succ_threshold must be": lambda: PoS(**PLAN, succ_crit="clinical"),
        "Give Z_crit_final or alpha_final": lambda: PoS(**PLAN, Z_crit_final=None, alpha_final=None),
        r"n must be a number in \(0, 100\)": lambda: succ_ia(**INTERIM | {"n": 100}),
        "prop_ia must be": lambda: succ_ia("bin", 1, N=50, n=20, prop_ia=1),
        "null_value must be": lambda: succ_ia_betabinom_one(40, 30, 25),
        "x_con <= n_con < N_con": lambda: succ_ia_betabinom_two(9, 9, 5, 2, 5, 6),
        "more than 25,000,000 ways": lambda: succ_ia_betabinom_two(10**6, 10**6, 5, 2, 5, 2),
    }
    for message, call in calls.items():
        with pytest.raises(InputError, match=message):
            call()
