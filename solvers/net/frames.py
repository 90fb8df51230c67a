"""How bytes cross a shaped link: frame sizes, and the bucket and queue that every shaper gets."""

FRAME_BYTES = 1514
#: What is left of a frame after the Ethernet, IP and TCP headers, timestamps included.
PAYLOAD_BYTES = 1448
PAYLOAD_SHARE = PAYLOAD_BYTES / FRAME_BYTES
ACK_BYTES = FRAME_BYTES - PAYLOAD_BYTES
INITIAL_WINDOW_FRAMES = 10
#: A response's status line and headers, which travel in a frame of their own.
HEADER_BYTES = 330
#: What Linux adds to the round trip, at least, before it sends a segment again.
LEAST_TIMEOUT_S = 0.2


def burst_bytes(rate_bps: float) -> int:
    """What an idle link lets through at once: two frames, or a millisecond's worth on a fast one."""
    return max(2 * FRAME_BYTES, round(rate_bps / 8 * 0.001))


def queue_bytes(rate_bps: float, queue_s: float) -> int:
    """A queue always holds two opening windows, or a slow link would drop part of every first flight."""
    return max(2 * INITIAL_WINDOW_FRAMES * FRAME_BYTES, round(rate_bps / 8 * queue_s))
