"""The users of Jaiswal, Majumder, Naidu and Shrivastava (VIII-A): their sites, friends and objects.

Sites go by their position among those with viewers.

These are the workloads of Jaiswal, Majumder, Naidu and Shrivastava, Bulk content delivery using co-operating
end-nodes with upload/download limits, section VIII-A. In `kind = "sans"` (single association, no sharing)
each user asks for some objects at one site. In `"maws"` (multiple associations, with sharing) users visit
several sites, and also ask for what their friends share. The same requests recur in every period, but for
churn.

Known demand is the exact count of each period's requests, as the paper assumes. Where it is silent, we chose:

- Users' first sites are dealt out in proportion to `weight`, and their others drawn by weight. With one user
  a site, `sans` asks for no object twice at a site in a period, as in the paper's footnote 13.
- A user's numbers of objects and of sites are uniform around the mean: 1 to 19, and 1 to 3. The range narrows
  if there are too few objects or sites.
- Each pick is one request a period, at a random time, and always at the same one of the user's sites. So is
  each shared object for each friend. Shared objects come from the catalogue, and sharing one uploads nothing.
- Each site has `items` objects mapped to it, an arc of a circle on which the objects stand in random order. A
  local draw takes one of those evenly, or a friend from the users of one of the user's sites. Friendship is
  one-way.
- A draw that repeats one of the user's choices is made again, which flattens the law's head. After 30 tries
  it takes the first free choice: for an object, the most popular.
- The paper's "expire 5% of items from the caches" is read as a change of demand. It removes no stored copy.

A run may have 10,000 periods. Users times their mean requests a period, associations, friends or shares may
be at most 10 million.
"""

from dataclasses import dataclass

import numpy as np

from solvers.model import Floats, Ints
from testbed.scenario.keys.workload import MawsWorkload, SansWorkload
from testbed.workload.generated.choices import UNCHOSEN, Rows, choose_distinct, counts_around
from testbed.workload.sampling import Source, Stream, pick, source


@dataclass(frozen=True, eq=False)
class Associations:
    """Row i joins user `rows.owner[i]` to `site[i]`."""

    rows: Rows
    site: Ints

    def any_site(self, users: Ints, uniform: Source) -> Ints:
        return self.site[self.rows.any_of(users, uniform)]


class Preference:
    """Draws objects by popularity or, with chance `locality`, from the `mapped` objects of a site.

    The objects stand on a circle in a random order, and a site's are an arc of it.
    """

    def __init__(self, popularity: Floats, locality: float, mapped: int, sites: int, uniform: Source) -> None:
        self.objects = len(popularity)
        self._popularity, self._locality, self._mapped = popularity, locality, mapped
        self._circle = np.argsort(uniform(self.objects), kind="stable")
        self._start = (uniform(sites) * self.objects).astype(np.int64)

    def draw(self, site: Ints, uniform: Source) -> Ints:
        local, which = uniform(len(site)) < self._locality, uniform(len(site))
        on_circle = (self._start[site] + (which * self._mapped).astype(np.int64)) % self.objects
        return np.where(local, self._circle[on_circle], pick(self._popularity, which))


class Picks:
    """Objects that users have picked, each at one of its user's sites."""

    def __init__(self, count: Ints, where: Associations, preference: Preference, uniform: Source) -> None:
        self.rows = Rows.of(count)
        self.site = where.any_site(self.rows.owner, uniform)
        self.obj = np.full(len(self.rows), UNCHOSEN)
        self._preference, self._uniform = preference, uniform
        self.renew(1.0)

    def renew(self, chance: float) -> None:
        """Each pick expires with this chance, and is drawn again."""
        self.obj[self._uniform(len(self.obj)) < chance] = UNCHOSEN
        choose_distinct(self.rows, self.obj, self._preference.objects, self._draw)

    def _draw(self, rows: Ints) -> Ints:
        return self._preference.draw(self.site[rows], self._uniform)


class Population:
    """In a period, request i comes at `site[i]` for `objects()[i]`: users' own items, then their friends'."""

    def __init__(
        self, section: SansWorkload | MawsWorkload, weights: Floats, popularity: Floats, seed: int
    ) -> None:
        users, objects = section.user_count(len(weights)), len(popularity)
        for_items, for_shares = source(seed, Stream.ITEMS), source(seed, Stream.SHARES)
        where = associate(users, section.associations, weights, source(seed, Stream.ASSOCIATIONS))
        preference = Preference(
            popularity, section.locality, section.items, len(weights), source(seed, Stream.LOCAL_OBJECTS)
        )
        item_counts = counts_around(section.items, objects, users, for_items)
        self._items = Picks(item_counts, where, preference, for_items)
        self._shares = Picks(np.full(users, section.shares), where, preference, for_shares)
        friends = befriend(where, section.friends, section.locality, source(seed, Stream.FRIENDS))
        readers = np.repeat(friends, section.shares, axis=0).ravel()
        self._friends = section.friends
        self.site = np.concatenate([self._items.site, where.any_site(readers, for_shares)])

    def objects(self) -> Ints:
        return np.concatenate([self._items.obj, np.repeat(self._shares.obj, self._friends)])

    def churn(self, chance: float) -> None:
        self._items.renew(chance)
        self._shares.renew(chance)


def associate(users: int, mean: int, weights: Floats, uniform: Source) -> Associations:
    """Users' first sites are dealt out in proportion to the weights, and their others drawn by weight."""
    rows = Rows.of(counts_around(mean, len(weights), users, uniform))
    site = np.full(len(rows), UNCHOSEN)
    site[rows.first] = pick(weights, (np.arange(users) + 0.5) / users)
    choose_distinct(rows, site, len(weights), lambda waiting: pick(weights, uniform(len(waiting))))
    return Associations(rows, site)


def befriend(where: Associations, friends: int, locality: float, uniform: Source) -> Ints:
    """A row of other users for each user. With chance `locality`, a draw is from a site they share."""
    users = len(where.rows.count)
    rows = Rows.of(np.full(users, friends))
    members, member = (
        Rows.of(np.bincount(where.site)),
        where.rows.owner[np.argsort(where.site, kind="stable")],
    )

    def draw(waiting: Ints) -> Ints:
        """Counting on from the next user, so that one's own self comes out as UNCHOSEN."""
        user = rows.owner[waiting]
        near = member[members.any_of(where.any_site(user, uniform), uniform)]
        anyone = (uniform(len(user)) * users).astype(np.int64)
        return (np.where(uniform(len(user)) < locality, near, anyone) - user) % users - 1

    further = np.full(len(rows), UNCHOSEN)
    choose_distinct(rows, further, users - 1, draw)
    friend: Ints = (rows.owner + 1 + further) % users
    return friend.reshape(users, friends)
