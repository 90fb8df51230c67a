"""The kinds of plug-in that came with video."""

from solvers.plugin import (
    AdaptiveStrategy,
    BitrateRule,
    Filter,
    Keep,
    register_abr,
    register_filter,
    register_strategy,
)


@register_abr("careful")
class Careful(BitrateRule):
    def choose(self, now):
        if now.buffer_s < now.segment_s / 2 or not now.segments_left:
            return now.rung
        return min(now.sustained(now.throughput_bps / 2), len(now.ladder_bps) - 1)


@register_filter("small-only")
class SmallOnly(Filter):
    largest_bytes: int = 100_000

    def on_request(self, obj, now_s):
        pass

    def admits(self, obj, size_bytes, policy, now_s):
        return self.catalogue.file_part(obj).size_bytes <= self.largest_bytes


@register_strategy("starts-only")
class StartsOnly(AdaptiveStrategy):
    uses_directory = True

    def adapt(self, measured):
        self.fetched = len(measured.fetches)

    def source(self, site, obj, holders):
        return min(holders, default=self.network.origin)

    def keeps(self, site, obj, viewer, source, rng, part):
        return part.start_s < 2 and Keep(ttl_s=60)
