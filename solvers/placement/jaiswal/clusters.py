"""Algorithm 3, CLUSTER: sites that ask for the same objects share a linear program."""

import numpy as np

from solvers.model import Bools, Floats, Ints


def cluster(asked: Bools, most: int) -> list[Ints]:
    """Merge the two clusters with the highest Jaccard coefficient, while any overlap and fit within `most`.

    `asked` has each site's request set as a row. Of equal pairs, the one with the lowest rows is merged.
    """
    count = len(asked)
    packed = np.packbits(asked, axis=1)
    sets = np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8)))).view(np.uint64)
    label, members = np.arange(count), np.ones(count, dtype=np.int64)

    def similarities(one: int) -> Floats:
        both, either = (np.bitwise_count(each).sum(axis=1) for each in (sets & sets[one], sets | sets[one]))
        allowed = (members > 0) & (members + members[one] <= most)
        allowed[one] = False
        return np.where(allowed, both / np.maximum(either, 1), 0.0)

    similarity = np.zeros((count, count))
    for site in range(count):
        similarity[site] = similarities(site)
    # No row holds more than its ceiling, which is lowered only when the row is next looked at.
    ceiling = similarity.max(axis=1, initial=0)
    while ceiling.any():
        one = int(ceiling.argmax())
        other = int(similarity[one].argmax())
        if similarity[one, other] < ceiling[one]:
            ceiling[one] = similarity[one, other]
            continue
        sets[one] |= sets[other]
        label[label == other] = one
        members[one], members[other] = members[one] + members[other], 0
        similarity[other] = similarity[:, other] = 0
        similarity[one] = similarity[:, one] = similarities(one)
        ceiling = np.maximum(ceiling, similarity[one])
    return [np.flatnonzero(label == one) for one in np.flatnonzero(members)]


def with_idle_caches(clusters: list[Ints], idle: Ints, demand: Floats, most: int) -> list[Ints]:
    """Each cache with no request set joins the cluster with room that has the most demand a member."""
    joined = [each.tolist() for each in clusters]
    totals = np.array([demand[each].sum() for each in clusters])
    members = np.array([len(each) for each in clusters])
    for site in idle.tolist():
        if (members < most).any():
            best = int(np.where(members < most, totals / members, -1).argmax())
            joined[best].append(site)
            members[best] += 1
    return [np.array(each) for each in joined]
