"""The request path, as events in and commands out."""

import random
from dataclasses import dataclass

import pytest

from solvers.cache.commands import REFUSE, SERVE, Asker, Cancel, Decide, Drop, Fetch, Join, Pass, Phase, Store
from solvers.cache.core import COPIES_AT_ONCE, NEAR_BYTES, Cache
from solvers.cache.rules import CacheRules
from solvers.messages import Order
from solvers.net.network import Link, Network, Site
from solvers.online.local import Local, NoCaching
from solvers.online.nearest import Nearest
from solvers.strategy import KEEP, OnlineStrategy
from tests.solvers.cache.test_contents import catalogue_of, rules_of

VIEWER, PEER = Asker(1, "measured"), Asker(0, "measured", is_peer=True)
LARGE = 10 * NEAR_BYTES


@dataclass
class Choosy(Local):
    def keeps(self, site, obj, viewer, source, rng):
        return obj % 2 == 0


def core_of(*arguments, **keys):
    return Cache(rules_of(*arguments, **keys), 1, lambda fetch: 0)


def taken(core):
    return [core.commands.popleft() for _ in range(len(core.commands))]


def kinds(core):
    return [type(command) for command in taken(core)]


def test_a_miss_is_fetched_once_and_stored_and_makes_room():
    core = core_of(10)
    fetch, second = core.asked(0, VIEWER, 0), core.asked(0, VIEWER, 0)
    assert (type(fetch), type(second), second.fetch, second.claims) == (Fetch, Join, fetch, False)
    assert core.asked(0, PEER, 0) is REFUSE
    core.arrived(fetch, 1)
    assert (kinds(core), core.asked(0, PEER, 1)) == ([Store], SERVE)
    core.arrived(core.asked(1, VIEWER, 2), 2)
    assert (kinds(core), core.fetches) == ([Drop, Store], {})


def test_two_relays_that_a_late_directory_sends_to_each_other_do_not_both_wait():
    sites = [Site("origin"), Site("upper", 10), Site("lower", 10)]
    links = [Link(*ends, 1e6) for pair in ((0, 1), (1, 2)) for ends in (pair, pair[::-1])]
    (strategy := Nearest()).prepare(Network(sites, links, 0), catalogue_of([10]))
    arrived_bytes = 0
    upper, lower = (Cache(CacheRules(strategy), site, lambda fetch: arrived_bytes) for site in (1, 2))
    for core in (upper, lower):
        assert type(core.asked(0, Asker(core.site, "measured"), 0)) is Fetch
    assert type(upper.asked(0, Asker(2, "measured", True, 2), 0)) is Join
    assert lower.asked(0, Asker(1, "measured", True, 1), 0) is REFUSE
    arrived_bytes = 1
    assert type(lower.asked(0, Asker(1, "measured", True, 1), 0)) is Join


def test_a_strategy_whose_answer_varies_is_asked_while_others_may_still_join():
    core = core_of(10, Choosy())
    core.arrived(fetch := core.asked(0, VIEWER, 0), 1)
    assert (kinds(core), type(core.asked(0, VIEWER, 1))) == ([Decide], Join)
    core.decided(fetch, KEEP, 1)
    assert kinds(core) == [Store]


def test_a_fetch_cannot_arrive_twice():
    core = core_of(10)
    core.arrived(fetch := core.asked(0, VIEWER, 0), 1)
    with pytest.raises(KeyError):
        core.arrived(fetch, 2)


@pytest.mark.parametrize(
    ("failures", "from_origin"),
    [
        ([("broken", 0)], True),
        ([("broken", 0), ("broken", 0)], None),
        ([("broken", 3), ("broken", 3)], False),
        ([("broken", 3)] * 4, None),
        ([("broken", 3)] * 3 + [("broken", 4)], False),
        *(([(cause, 3)], None) for cause in ("silent origin", "rejected", "fault")),
    ],
)
def test_a_fetch_falls_back_to_the_origin_and_goes_on_for_as_long_as_bytes_come(failures, from_origin):
    core = core_of(10)
    fetch = core.asked(0, VIEWER, 0)
    answer = [core.failed(fetch, *failure) for failure in failures][-1]
    assert (None if answer is REFUSE else answer.from_origin) == from_origin
    assert (0 in core.fetches) == (from_origin is not None)


def test_a_seek_is_passed_on_and_its_file_is_fetched_afterwards():
    core = core_of(LARGE, sizes=[LARGE])
    passed = core.asked(0, VIEWER, 0, part := range(LARGE // 2, LARGE))
    assert (type(passed), passed.part, core.fetches) == (Pass, part, {})
    core.left(passed, 1)
    [cancel, whole] = taken(core)
    assert (type(cancel), type(whole), whole.part) == (Cancel, Fetch, range(LARGE))
    answers = [
        core.asked(0, VIEWER, 1, range(start, start + 1)) for start in (NEAR_BYTES, 2 * NEAR_BYTES, LARGE - 1)
    ]
    assert list(map(type, answers)) == [Join, Join, Pass]


@pytest.mark.parametrize(("admission", "commands"), [("off", []), ("wait", [Cancel])])
def test_only_a_paced_stream_ends_when_its_viewers_have_left(admission, commands):
    core = core_of(10, admission=admission)
    fetch, _ = core.asked(0, VIEWER, 0), core.asked(0, VIEWER, 0)
    core.left(fetch, 1)
    assert not core.commands
    core.left(fetch, 1)
    assert kinds(core) == commands


def naming(next_key):
    asker = Asker(1, "measured")
    asker.next_key = next_key
    return asker


def test_a_file_fetched_ahead_is_stored_only_once_claimed_and_is_given_up_in_the_end():
    core = core_of(30, prefetch=1)
    core.asked(0, naming(1), 0)
    [ahead] = taken(core)
    core.arrived(ahead, 1)
    assert (ahead.phase, kinds(core)) == (Phase.READY, [])
    assert core.asked(1, naming(2), 2).claims
    assert kinds(core) == [Decide, Fetch]
    core.asked(0, VIEWER, 10**4)
    assert (kinds(core), 2 in core.fetches) == ([Cancel], False)


def test_copies_go_a_few_at_a_time_join_a_viewers_fetch_and_stop_at_a_failure():
    core = core_of(100, OnlineStrategy())
    own = core.asked(0, VIEWER, 0)
    core.ordered(Order(range(8), fetch=range(8)), 0)
    begun = taken(core)
    assert [fetch.key for fetch in begun] == list(range(1, COPIES_AT_ONCE))
    core.failed(own, "rejected")
    [again] = taken(core)
    core.arrived(again, 0)
    assert [(type(each), each.key) for each in taken(core)] == [(Store, 0), (Fetch, COPIES_AT_ONCE)]
    core.failed(begun[0], "fault")
    assert not core.commands


def test_a_planned_copy_that_has_expired_is_fetched_again_for_a_peer_and_its_age_outlives_a_restart():
    core = core_of(30, OnlineStrategy(), ttl_s=5)
    core.contents.recover(Order([0]), [(0, 2.0)], 1)
    *answers, fetch = (core.asked(key, PEER, now_s) for key, now_s in ((1, 1), (0, 1), (0, 3)))
    core.arrived(fetch, 3)
    assert (answers, kinds(core)) == ([REFUSE, SERVE], [Store, Drop, Store])


@pytest.mark.parametrize("strategy", [Local, Choosy, NoCaching, OnlineStrategy])
@pytest.mark.parametrize("seed", range(5))
def test_whatever_happens_each_key_has_one_state_and_nothing_is_left_over(strategy, seed):
    rng, under_way, held = random.Random(seed), [], set()
    core = core_of(4 * LARGE, strategy(), [LARGE] * 12, ttl_s=50, prefetch=1)

    def obey(now_s):
        while core.commands:
            match command := core.commands.popleft():
                case Fetch():
                    under_way.append(command)
                case Decide():
                    core.decided(command.fetch, rng.choice([KEEP, None]), now_s)
                case Store() | Drop():
                    (held.add if isinstance(command, Store) else held.discard)(command.key)
        under_way[:] = [fetch for fetch in under_way if fetch.phase in (Phase.FETCHING, Phase.AHEAD)]

    for now_s in range(1500):
        if under_way and (now_s > 1000 or rng.random() < 0.5):
            fetch = rng.choice(under_way)
            if rng.random() < 0.8:
                core.arrived(fetch, now_s)
            else:
                core.failed(fetch, rng.choice(["broken", "rejected", "fault"]))
        elif now_s <= 1000 and rng.random() < 0.05:
            core.ordered(Order(keys := rng.sample(range(12), 3), fetch=keys), now_s)
        elif now_s <= 1000:
            part = rng.choice([None, range(rng.randrange(LARGE), LARGE)])
            answer = core.asked(rng.randrange(12), rng.choice([naming(rng.randrange(12)), PEER]), now_s, part)
            under_way += [answer] * isinstance(answer, Fetch)
        obey(now_s)
        assert held == core.contents.policy.sizes.keys()
        assert not (strategy.joins_fetches and held & core.fetches.keys())
    assert not core.copies
    assert {fetch.phase for fetch in core.fetches.values()} <= {Phase.READY}
