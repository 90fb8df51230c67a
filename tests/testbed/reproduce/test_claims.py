"""Verdicts follow from the figures and the rule."""

import json
import math

import pytest

from testbed.reproduce.claims import SHARE, TIMES, Claim, Rule, above, below, near, near_share, roughly


def described(values, rule, style=TIMES, quick=False):
    return Claim("Fig. 1", "It is so", "Ours", values, rule, style, "A cause").describe(quick)


@pytest.mark.parametrize(
    ("rule", "words", "inside", "outside"),
    [
        (above(1), "above 1.00 times", 1.01, 1 + 1e-13),
        (below(1), "below 1.00 times", 0.99, 1),
        (Rule(low=1), "at least 1.00 times", 1 - 1e-13, 0.99),
        (Rule(high=1), "at most 1.00 times", 1, 1.01),
        (near(2), "1.80 to 2.20 times", 2.19, 1.79),
        (roughly(2), "1.50 to 2.50 times", 1.5, 2.51),
        (near_share(0.99), "0.96 to 1.00 times", 0.961, 0.959),
    ],
)
def test_a_rule_does_what_its_words_say(rule, words, inside, outside):
    assert described([inside], rule)["rule"] == words
    assert described([inside], rule)["agrees"]
    assert not described([outside], rule)["agrees"]


def test_one_value_outside_the_rule_is_a_disagreement():
    claim = described([0.01, 0.02, 0.045], Rule(high=0.03), SHARE)
    assert (claim["agrees"], claim["ours"]) == (False, "1.0% to 4.5% (2 of 3 meet the rule)")


@pytest.mark.parametrize("values", [[], [math.nan]])
def test_a_missing_figure_never_agrees(values):
    claim = json.loads(json.dumps(described(values, above(0)), allow_nan=False))
    assert (claim["agrees"], claim["ours"]) == (False, "no figure")


def test_a_reason_is_given_only_for_a_disagreement_at_full_scale():
    assert described([0], above(1))["reason"] == "A cause"
    assert described([2], above(1))["reason"] is None
    assert described([0], above(1), quick=True)["reason"] is None
