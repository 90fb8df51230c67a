import pytest

from testbed.errors import InputError
from tests.testbed.scenarios import load

TEXT = """\
[network]
links = [{ from = "origin", to = "Hub", rate = "16Mbit" }]
[sites.Hub]
capacity = "1MB"
[workload]
kind = "trace"
file = "Mine.csv"
columns = { object = "Film" }
[strategy]
name = "local"
eviction = "lru"
"""
WORDS = "network links from rate sites capacity workload kind trace object strategy name local eviction lru"


@pytest.mark.parametrize("case", [str.upper, str.title])
def test_keys_and_fixed_words_read_in_any_case(tmp_path, case):
    text = TEXT
    for word in WORDS.split():
        text = text.replace(word, case(word))
    scenario = load(tmp_path, "sites.Hub.weight=2", text=text)
    assert scenario == load(tmp_path, "sites.Hub.weight=2", text=TEXT)
    assert (list(scenario.sites), scenario.workload.file.name) == (["Hub"], "Mine.csv")


def test_two_spellings_of_one_key_are_refused(tmp_path):
    with pytest.raises(InputError, match="Seed: unknown key"):
        load(tmp_path, text="seed = 1\nSeed = 2\n" + TEXT)
