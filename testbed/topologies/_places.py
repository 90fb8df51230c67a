"""Where sites are: distances on the globe, and places on a flat map."""

import math
from collections.abc import Mapping
from itertools import pairwise

from testbed.topologies._attributes import coordinate
from testbed.topologies._model import Attributes, Point

_EARTH_RADIUS_KM = 6371.0


def globe_points(nodes: Mapping[str, Attributes]) -> dict[str, Point]:
    """Longitude and latitude in degrees, for the nodes that have both."""
    return _points(nodes, ("longitude", 360), ("latitude", 90))


def distance_km(start: Point, end: Point) -> float:
    """Along the great circle, by the haversine formula."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*start, *end))
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(math.sin((lat_b - lat_a) / 2) ** 2 + across)))


def map_points(nodes: Mapping[str, Attributes]) -> dict[str, Point]:
    """The globe is cut at the widest stretch with no site. Without coordinates, `x` and `y` serve."""
    if not (globe := globe_points(nodes)):
        return _points(nodes, ("x", math.inf), ("y", math.inf))
    longitudes = sorted(longitude % 360 for longitude, _ in globe.values())
    west = max(pairwise([longitudes[-1] - 360, *longitudes]), key=lambda gap: gap[1] - gap[0])[1]
    squeeze = math.cos(math.radians(sum(latitude for _, latitude in globe.values()) / len(globe)))
    return {node: ((lon % 360 - west) % 360 * squeeze, lat) for node, (lon, lat) in globe.items()}


def _points(nodes: Mapping[str, Attributes], *axes: tuple[str, float]) -> dict[str, Point]:
    points = {}
    for node, attributes in nodes.items():
        x, y = (coordinate(attributes.get(role), most) for role, most in axes)
        if x is not None and y is not None:
            points[node] = x, y
    return points
