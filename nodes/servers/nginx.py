"""nginx as a site's cache."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import ClassVar

from nodes.http.protocol import CORS
from nodes.servers.base import (
    ACCESS_LOG,
    READY_PATH,
    SUPERVISOR_PORT,
    CacheServer,
    Logged,
    first_byte,
    number,
    pool_name,
)

_FIELDS = {
    "path": "$uri",
    "purpose": "$http_cachebed_purpose",
    "client": "$remote_addr",
    "status": "$status",
    "fetcher": "$http_cachebed_fetcher",
    "session": "$http_cachebed_session",
    "served": "$served",
    "source": "$source",
    "sent": "$body_bytes_sent",
    "range": "$sent_http_content_range",
    "slice": "$upstream_http_content_range",
    "responder": "$upstream_http_cachebed_responder",
    "fetched": "$upstream_response_length",
    "end": "$msec",
    "took": "$request_time",
    "upstream": "$upstream_header_time",
    "request_bytes": "$request_length",
    "connection": "$connection",
    "nth": "$connection_requests",
}
#: For a log of the user's own: the combined format, with the fields that CDNs add.
_TIMED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" '
    '"$http_user_agent" msec=$msec rt=$request_time cache=$upstream_cache_status range="$http_range"'
)
_HEADERS = {
    "Cachebed-Source": "$source",
    "Cachebed-Source-Name": "$source_name",
    "Cachebed-Served": "$served",
    "Cachebed-Upstream": "$upstream_time",
    "Cache-Status": "$cache_status",
}


class Nginx(CacheServer):
    programs: ClassVar[Mapping[str, str]] = {"nginx": "nginx"}
    ending, slices, most_files = "conf", True, 200_000

    def commands(self, configuration: Path, store: Path) -> list[list[str]]:
        return [["nginx", "-p", str(store), "-e", "stderr", "-c", str(configuration)]]

    def read(self, line: Mapping[str, str]) -> Logged:
        """A slice after the first has a line of its own, with no request. The first's comes last."""
        own_number = f"{line['connection']}{line['nth']:0>7}{self.site:05}" * self.config.logs_requests
        return Logged(
            line["path"],
            line["purpose"],
            line["client"] if line["request_bytes"] != "0" else "",
            *(
                line["fetcher"],
                line["session"] or own_number,
                int(line["status"]),
                line["served"],
                line["source"],
            ),
            sent_bytes=int(line["sent"]),
            first_byte=first_byte(line["range"]),
            slice_byte=first_byte(line["slice"]) if self._slice_bytes else None,
            responder=line["responder"] if line["served"] != "local" else "",
            fetched_bytes=int(number(line["fetched"])),
            end_s=float(line["end"]),
            took_s=float(line["took"]),
            upstream_s=number(line["upstream"]),
            connection=line["connection"],
        )

    def configuration(self) -> str:
        routes = list(self._routes())
        site, origin, timeout = self.site, self.origin, f"{self.timeout_ms}ms"
        sliced = " $slice_range" * bool(self._slice_bytes)
        listed = "\n".join(
            f'        {_quoted(key)} "{pool_name(address)} {zone}";' for key, address, zone in routes
        )
        kept = f"keepalive 4096; keepalive_requests 1000000; keepalive_timeout {self.keepalive_ms}ms; "
        pools = (
            f"upstream {pool_name(address)} {{ server {address}; {kept * bool(self.keepalive_ms)}}}"
            for address in dict.fromkeys([self.origin_address, *(address for _, address, _ in routes)])
        )
        return f"""\
# Made by cachebed for site {site}, {self.name}.
daemon off;
user root root;
worker_processes 1;
pid nginx.pid;
events {{ worker_connections 8192; }}
http {{
    log_format cachebed escape=json '{json.dumps(_FIELDS)}';
    log_format timed '{_TIMED} pop={self.name}';
    access_log {ACCESS_LOG} cachebed;
    log_subrequest on;
{_indented(f"{kind}_temp_path temporary;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))}
    proxy_cache_path cache levels=1:2 keys_zone=store:{2 + len(routes) // 4000}m
        max_size={self.capacity_bytes} inactive=10y use_temp_path=off;
    map_hash_bucket_size {64 * (8 + max(len(key.encode()) for key, _, _ in routes) // 16)};
    map_hash_max_size {2048 + 2 * len(routes)};
    variables_hash_bucket_size 128;

{_indented(pools)}
    map $route $address {{ volatile; "~^(\\S+)" $1; }}
    map $route $zone {{ volatile; "~(\\S+)$" $1; }}
    map $http_origin $for_pages {{ "" ""; default "*"; }}
    map $http_cachebed_viewer $viewer {{ "" {site}; default $http_cachebed_viewer; }}
    map "$upstream_cache_status $upstream_http_cachebed_source $upstream_http_cachebed_served" $served {{
        volatile; "~^HIT " local; "~ delayed$" delayed; "~ {origin} " origin; default peer;
    }}
    map $served $source {{ volatile; local {site}; default $upstream_http_cachebed_source; }}
    map $served $source_name {{ volatile; local "{self.name}"; default $upstream_http_cachebed_source_name; }}
    map $served $cache_status {{
        volatile; local '"{self.name}"; hit'; default '"{self.name}"; fwd=uri-miss';
    }}
    map $upstream_header_time $upstream_time {{ volatile; "~([0-9.]+)$" $1; }}

    server {{
        listen 80 backlog=4096;
        sendfile on;
        keepalive_timeout 1h;
        keepalive_requests 1000000;
        send_timeout 1h;
        proxy_http_version 1.1;
        proxy_connect_timeout {timeout};
        proxy_read_timeout {timeout};
        proxy_cache $zone;
        proxy_cache_key "$uri{sliced}";
        proxy_cache_valid 200 206 {math.ceil(self.ttl_s)}s;
        slice {self._slice_bytes};
        location = {READY_PATH} {{ return 204; }}
        location ~ ^/(metrics|statistics)$ {{
            access_log off; proxy_cache off; slice 0; proxy_pass http://127.0.0.1:{SUPERVISOR_PORT};
        }}
        location / {{
            proxy_pass http://$address;
            error_page 502 504 = @origin;
{self._location()}
        }}
        location @origin {{
            proxy_pass http://{pool_name(self.origin_address)};
{self._location()}
        }}
    }}

    # Each file's virtual address, which the switch redirects, and whether it is kept here.
    map "$uri{sliced}" $route {{
        volatile;
        default "{pool_name(self.origin_address)} off";
{listed}
    }}
}}
"""

    @property
    def _slice_bytes(self) -> int:
        return self.config.chunk_bytes if self.config.catalogue.chunks else 0

    def _location(self) -> str:
        sent = {"Cachebed-Fetcher": self.site, "Cachebed-Viewer": "$viewer", "Cachebed-Session": '""'}
        sent |= {"Connection": '""'} if self.keepalive_ms else {}
        sent |= {"Range": "$slice_range"} if self._slice_bytes else {}
        answered = _HEADERS | {"Cachebed-Responder": str(self.site)}
        lines = [f"proxy_set_header {name} {value};" for name, value in sent.items()]
        lines += [f"proxy_hide_header {name}; add_header {name} {value};" for name, value in answered.items()]
        lines += [f"proxy_hide_header {name}; add_header {name} $for_pages always;" for name in CORS]
        # One among the user's lines would otherwise take the place of ours.
        lines.append(f"access_log {ACCESS_LOG} cachebed;")
        return _indented([*lines, *self.lines.splitlines()], 3)

    def _routes(self) -> Iterator[tuple[str, str, str]]:
        """A map ignores letter case, so paths that differ only in that become patterns."""
        chunks, spellings = self.config.catalogue.chunks, Counter(path.lower() for path in self.paths)
        for path, index in self.paths.items():
            keys = chunks.covering(index, range(chunks.titles.size_bytes[index])) if chunks else [index]
            for key in keys:
                start = int(chunks.start_bytes[key]) if chunks else 0
                text = path + f" bytes={start}-{start + self._slice_bytes - 1}" * bool(chunks)
                address, keeps = self.route(key)
                yield (
                    text if spellings[path.lower()] == 1 else f"~^{re.escape(text)}$",
                    address,
                    "store" if keeps else "off",
                )


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _indented(lines: Iterable[str], depth: int = 1) -> str:
    return "\n".join("    " * depth + line for line in lines)
