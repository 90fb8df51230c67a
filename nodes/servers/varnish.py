"""Varnish as a site's cache."""

import json
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote, unquote

from nodes.http.protocol import CORS, object_path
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
    "side": "%{Varnish:side}x",
    "path": "%U",
    "purpose": "%{Cachebed-Purpose}i",
    "client": "%h",
    "status": "%s",
    "fetcher": "%{Cachebed-Fetcher}i",
    "served": "%{Cachebed-Served}o",
    "source": "%{Cachebed-Source}o",
    "responder": "%{Cachebed-Responder}o",
    "range": "%{Content-Range}o",
    "sent": "%{VSL:ReqAcct[5]}x",
    "fetched": "%{VSL:BereqAcct[5]}x",
    "fetch_end": "%{VSL:Timestamp:BerespBody[1]}x",
    "fetch_took": "%{VSL:Timestamp:BerespBody[3]}x",
    "end": "%{VSL:Timestamp:Resp[1]}x",
    "took": "%{VSL:Timestamp:Resp[2]}x",
    "upstream": "%{Varnish:time_firstbyte}x",
    "connection": "%{VSL:Begin[2]}x",
}
_SERVER = (
    "varnishd -F -j none -T none -a 0.0.0.0:80 -p timeout_idle=3600 -p idle_send_timeout=3600 "
    "-p send_timeout=86400 -p default_grace=0 -p vsl_space=8m "
    # Otherwise copies with a short life are outside the capacity, and a fetch may evict only fifty others.
    "-p shortlived=0 -p nuke_limit=100000000"
)
#: Optimising would take several times as long, for code that only picks a backend.
_COMPILER = "cc_command=exec cc -O0 -pthread -fpic -shared -Wl,-x -o %o %s"
_LOGGER = "varnishncsa -t off -b -c -j -a"


class Varnish(CacheServer):
    programs: ClassVar[Mapping[str, str]] = {"varnishd": "varnish", "varnishncsa": "varnish"}
    #: Each file takes the C compiler up to a millisecond.
    ending, least_bytes, most_files = "vcl", 1 << 20, 10_000

    def commands(self, configuration: Path, store: Path) -> list[list[str]]:
        work, storage = str(store / "varnish"), f"malloc,{self.capacity_bytes}"
        idle = f"backend_idle_timeout={max(1.0, self.keepalive_ms / 1000)}"
        return [
            [
                *_SERVER.split(),
                "-p",
                _COMPILER,
                "-p",
                idle,
                "-n",
                work,
                "-s",
                storage,
                "-f",
                str(configuration),
            ],
            [*_LOGGER.split(), "-n", work, "-w", str(store / ACCESS_LOG), "-F", json.dumps(_FIELDS)],
        ]

    def read(self, line: Mapping[str, str]) -> Logged:
        line = {name: "" if value == "-" else value for name, value in line.items()}
        logged = Logged(unquote(line["path"]), line["purpose"])
        if line["side"] == "b":
            return logged._replace(
                responder=line["responder"],
                fetched_bytes=int(number(line["fetched"])),
                end_s=number(line["fetch_end"]),
                took_s=number(line["fetch_took"]),
            )
        return logged._replace(
            **{name: line[name] for name in ("client", "fetcher", "served", "source", "connection")},  # type: ignore[arg-type]
            status=int(number(line["status"])),
            sent_bytes=int(number(line["sent"])),
            first_byte=first_byte(line["range"]),
            end_s=number(line["end"]),
            took_s=number(line["took"]),
            upstream_s=number(line["upstream"]),
        )

    def configuration(self) -> str:
        site, timeout = self.site, f"{self.timeout_ms}ms"
        runs = [(next(keys), *route) for route, keys in groupby(range(len(self.config.files)), self.route)]
        waits = ("connect", "first_byte", "between_bytes")
        limits = " ".join(f".{wait}_timeout = {timeout};" for wait in waits)
        backends = "\n".join(
            f'backend {pool_name(address)} {{ .host = "{address}"; {limits} }}'
            for address in dict.fromkeys([self.origin_address, *(address for _, address, _ in runs)])
        )
        for_pages = " ".join(f'set resp.http.{name} = "{value}";' for name, value in CORS.items())
        names = "\n".join(
            f'    if (req.http.path == "{quote(path, safe="")}") {{ set req.http.file = "{index + 1}"; }}'
            for path, index in self.paths.items()
            if path != object_path(index)
        )
        return f"""\
# Made by cachebed for site {site}, {self.name}.
vcl 4.1;
import blob;
import std;

# The origin, and a virtual address for each source, which the switch redirects.
{backends}
backend supervisor {{ .host = "127.0.0.1"; .port = "{SUPERVISOR_PORT}"; }}

sub find_by_name {{
    set req.http.path = blob.transcode(encoding=URL, case=UPPER,
        encoded=blob.transcode(decoding=URL, encoded=req.url));
{names}
    unset req.http.path;
}}

sub route {{
{_choice(runs, 1)}
}}

sub vcl_recv {{
    if (req.url == "{READY_PATH}") {{ return (synth(204)); }}
    set req.url = regsub(req.url, "\\?.*", "");
    set req.http.host = "cachebed";
    if (req.url ~ "^/(metrics|statistics)$") {{ set req.backend_hint = supervisor; return (pipe); }}
    set req.http.file = regsub(req.url, "^/objects/", "");
    if (req.http.file !~ "^[0-9]+$") {{ call find_by_name; }}
    set req.http.keep = "no";
    if (req.http.file ~ "^[0-9]+$") {{ call route; }}
    if (!req.http.Cachebed-Viewer) {{ set req.http.Cachebed-Viewer = "{site}"; }}
}}

sub vcl_backend_fetch {{
    set bereq.http.Cachebed-Fetcher = "{site}";
    {"" if self.keepalive_ms else 'set bereq.http.Connection = "close";'}
    if (bereq.retries > 0) {{ set bereq.backend = {pool_name(self.origin_address)}; }}
}}

sub vcl_backend_error {{
    if (bereq.retries == 0) {{ return (retry); }}
}}

sub vcl_backend_response {{
    set beresp.ttl = {self.ttl_s:.3f}s;
    if (beresp.status >= 400) {{ set beresp.uncacheable = true; }}
}}

sub vcl_deliver {{
    set resp.http.Cachebed-Responder = "{site}";
    unset resp.http.Cachebed-Upstream;
    if (req.http.Origin) {{ {for_pages} }}
    set resp.http.Cache-Status = {{""{self.name}"; fwd=uri-miss"}};
    if (obj.hits > 0 && resp.is_streaming) {{
        set resp.http.Cachebed-Served = "delayed";
        set resp.http.Cache-Status = resp.http.Cache-Status + "; collapsed";
    }} else if (obj.hits > 0) {{
        set resp.http.Cachebed-Served = "local";
        set resp.http.Cachebed-Source = "{site}";
        set resp.http.Cachebed-Source-Name = "{self.name}";
        set resp.http.Cache-Status = {{""{self.name}"; hit"}};
    }} else if (resp.http.Cachebed-Served == "local") {{
        set resp.http.Cachebed-Served = "peer";
    }}
}}

{self.lines}

sub vcl_recv {{
    if (req.http.keep == "no") {{ return (pass); }}
}}
"""


def _choice(runs: list[tuple[int, str, bool]], depth: int) -> str:
    """A binary search among runs of files, each given by its first key."""
    indent, half = "    " * depth, len(runs) // 2
    if not half:
        _, address, keeps = runs[0]
        return f"{indent}set req.backend_hint = {pool_name(address)};" + ' set req.http.keep = "yes";' * keeps
    lower, upper = _choice(runs[:half], depth + 1), _choice(runs[half:], depth + 1)
    return (
        f"{indent}if (std.integer(req.http.file, 0) <= {runs[half][0]}) {{\n{lower}\n{indent}}} else "
        f"{{\n{upper}\n{indent}}}"
    )
