import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from testbed.errors import InputError
from testbed.scenario import load_scenario
from testbed.scenario.load import MAX_FILE_BYTES
from testbed.scenario.overrides import Change, apply_change
from tests.testbed.scenarios import TRACE, ZIPF, build, load


def link(tail, head):
    return f'{{ from = "{tail}", to = "{head}", rate = "1Mbit" }}'


def refusal(folder, *overrides, text=ZIPF):
    with pytest.raises(InputError) as caught:
        build(folder, *overrides, text=text)
    message = str(caught.value)
    assert message.startswith(f"{folder / 'scenario.toml'}: ")
    assert "\n" not in message
    return message


def test_defaults(tmp_path):
    scenario = load(tmp_path)
    assert scenario.path == tmp_path / "scenario.toml"
    assert (scenario.seed, scenario.scale, scenario.strategy.name) == (1, 1, "local")
    assert (scenario.player.buffer_s, scenario.player.timeout_s, scenario.network.queue_s) == (0.5, 30, 0.05)
    assert scenario.catalogue.bitrate_bps == 4e6
    assert [link.reverse_rate_bps for link in scenario.network.links] == [2e6, 20e6, 20e6]


def test_a_scenario_is_frozen(tmp_path):
    with pytest.raises(ValidationError, match="frozen"):
        load(tmp_path).player.buffer_s = 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    clean = load(tmp_path)
    clean.path.write_bytes(ZIPF.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(clean.path) == clean


def test_overrides(tmp_path):
    scenario = load(
        tmp_path,
        "seed=2",
        "seed = 3",
        "catalogue.objects=1e6",
        "network.links.1.rate=5 Mbit/s",
        "network.links.1.to=a.b=c",
        'sites."a.b=c".weight=2',
        "sites.Zürich.capacity=1MB",
        "'player'.buffer=\"1s\"",
    )
    assert (scenario.seed, scenario.catalogue.objects, scenario.player.buffer_s) == (3, 10**6, 1)
    assert scenario.network.links[1].rate_bps == scenario.network.links[1].reverse_rate_bps == 5e6
    assert scenario.sites["a.b=c"].weight == 2
    assert scenario.sites["Zürich"].capacity_bytes == 10**6


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("seed", "--set .* a dotted key, = and a value"),
        ("a..b=1", "--set .* a dotted key"),
        ("seed=", "value is missing"),
        ("seed=[1", "not a TOML value"),
        ("workload.rate.x=1", "workload.rate is a value"),
        ("network.links.3.rate=1Mbit", 'list of 3 and has no item "3"'),
        ("network.links.-1.rate=1Mbit", "counting from 0"),
        ("netwrok.origin=a", 'netwrok .*unknown key. Did you mean "network"'),
        ("caches.capcity=1MB", 'caches.capcity \\(changed by --set\\): unknown key. Did you mean "capacity"'),
        ("caches.capacity_bytes=1MB", 'Did you mean "capacity"'),
        ("caches.seed=1", "belongs in the top level"),
        ("caches.weight=1", r"belongs in \[sites.NAME\]"),
        ("network.links.0.dealy=1ms", 'network.links.0.dealy.*Did you mean "delay"'),
        ("strategy.evicton=lru", 'strategy.evicton.*Did you mean "eviction"'),
        ("strategy.eviction=3", "strategy.eviction.*text in quotes"),
        ("strategy.demand=guessed", "strategy.demand.*'known' or 'observed'"),
        ("strategy.epoch=0", "strategy.epoch.*larger"),
        ("format=2", "format.*not a known format"),
        ("format=true", "format.*not a known format"),
        ("seed=true", "seed.*true is not allowed"),
        ("seed=-1", "seed.*whole number from 0"),
        ("seed=1.5", "seed.*whole number"),
        ("scale=0", "scale.*a number from"),
        ("scale=inf", "scale.*inf is not allowed"),
        ("workload.alpha=nan", "workload.alpha.*nan is not allowed"),
        ('workload.alpha="0.8"', "without quotes"),
        ("workload.rate=0", "workload.rate"),
        ("workload.kind=zipff", 'Did you mean "zipf"'),
        ("workload.kind=[]", "workload.kind.*not a kind"),
        ("workload.limit=5", 'workload.limit.*only to kind = "trace"'),
        ("workload=3", "workload.*a table"),
        ("workload.requests=100_000_000", "workload.requests.*100,000,000 together"),
        ("catalogue.objects=1e12", "catalogue.objects.*to 8,388,606"),
        ("catalogue.size=0", "catalogue.size.*larger"),
        ("catalogue.size=100PB", "more than 9000 PB"),
        ("catalogue={}", "catalogue.objects.*missing"),
        ("catalogue={objects=1}", "catalogue.size.*missing"),
        ("caches.capacity=20", "caches.capacity.*no unit"),
        ("network.links.0.rate=0", "network.links.0.rate.*carries nothing"),
        ("network.links.0.rate=-1", "network.links.0.rate.*negative"),
        ("network.links.1.rate=nan", "network.links.1.rate.*not a rate"),
        ("network.links.1.rate=5", "network.links.1.rate.*no unit"),
        ("network.links.0.loss=1", "network.links.0.loss"),
        ("network.links.1.to=7", "network.links.1.to.*in quotes"),
        ('network.links.1.to=""', "network.links.1.to.*empty"),
        ("network.links.1.to=hub", 'network.links.1.*joins "hub" to itself'),
        ("network.links.1.to=origin", "already joined by network.links.0.*reverse_rate"),
        ("network.links.1.from=island", 'no path from "island", "a" to the origin'),
        ('network.links.1={from="hub",to="a"}', "network.links.1.rate.*missing"),
        ("network.links=[]", "no links"),
        ("network.links=a", "network.links.*a list"),
        ("network.origin=orign", 'network.origin.*Did you mean "origin"'),
        ("sites.Zurich.weight=2", 'sites.Zurich.*on no link. Did you mean "Zürich"'),
        ("sites.origin.capacity=1MB", "sites.origin.capacity.*no cache and no viewers"),
        ("sites.origin.weight=1", "sites.origin.weight.*no cache and no viewers"),
        ("sites={hub={weight=0},a={weight=0},'Zürich'={weight=0}}", "no viewers"),
        ('caches={capacity=0,budget="1GB"}', "caches.budget.*set to 0"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, override, expected):
    assert re.search(expected, refusal(tmp_path, override))


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("workload.alpha=1", 'workload.alpha.*only to kind = "zipf"'),
        ("catalogue.size=1MB", "catalogue.size.*workload.default_size"),
        ("catalogue.objects=5", "catalogue.objects.*its own objects"),
        ('workload={kind="trace"}', "workload.file.*missing"),
        ("seed=1", "workload.file: .*trace.csv: No such file"),
    ],
)
def test_a_mistake_in_a_trace_scenario(tmp_path, override, expected):
    assert re.search(expected, refusal(tmp_path, override, text=TRACE))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "network: missing"),
        ("format = 2\nnew_key = 1\n", "format: 2 is not a known format"),
        (ZIPF.replace("objects", "objets"), 'catalogue.objets: unknown key. Did you mean "objects"'),
        ("[caches]\ncapacity = 20MB\n", "line 2.*in quotes"),
        ("[caches]\n[caches]\n", "line 2.*once"),
        ("[sites.Zürich]\n", 'line 1.*sites."New York"'),
        ('[workload]\nfile = "C:\\Users\\a.log"\n', "line 2.*forward slashes"),
        ("[caches]\ncapacity = \u201c20MB\u201d\n", "line 2.*curly quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * (MAX_FILE_BYTES + 1), "at most 10 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_file_is_refused(tmp_path, text, expected):
    assert re.search(expected, refusal(tmp_path, text=text))


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="path of a scenario file"):
        load_scenario(tmp_path / name)


def test_any_text_names_a_site_and_a_ring_is_a_network(tmp_path):
    names = ["origin", "hub", "neighbourhood-cache-12", "edge1", "core1", "Zürich", "a b;c"]
    ring = ", ".join(link(*pair) for pair in zip(names, [*names[1:], names[0]], strict=True))
    network = build(tmp_path, f"network.links=[{ring}]").network
    assert [site.name for site in network.sites] == names
    assert network.hops(names.index("a b;c"), network.origin) == 1


def test_an_override_takes_out_its_alternative_but_no_key_of_a_plug_in():
    tables = {"workload": {"requests": 5}, "strategy": {"requests": 5}}
    for table in list(tables):
        apply_change(tables, Change((table, "duration"), "1h", "--set"))
    assert tables == {"workload": {"duration": "1h"}, "strategy": {"requests": 5, "duration": "1h"}}


def test_the_manuals_example_loads(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "tutorial.md").read_text(encoding="utf-8")
    example = re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]
    assert len(build(tmp_path, text=example).network.caches) == 3
