"""The arguments, options and exit statuses that commands share."""

from pathlib import Path
from typing import Annotated

import typer

FAILED, NOT_VALID = 1, 3


def strategy_names(incomplete: str) -> list[str]:
    """For the shell's completion. No plug-in is run for it."""
    from solvers.registry import STRATEGIES

    return [name for name in STRATEGIES.names() if name.startswith(incomplete)]


ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario, a TOML file.")]
Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME",
        help="Use this in place of strategy.name. Repeat to compare.",
        autocompletion=strategy_names,
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in caches.capacity=50MB."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load your own strategies or policies. Repeatable."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where results go. The default is a new folder in results/."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that --out already holds.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]
NoRequests = Annotated[
    bool, typer.Option("--no-requests", help="Write no requests.csv, which takes long for millions.")
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Write no report.html or figures. So does CACHEBED_NO_REPORT=1.")
]
Instant = Annotated[
    bool, typer.Option("--instant", help="Ignore bandwidth: each request ends before the next.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Points at once. The default is one a processor.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")]
Resumed = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. Give an earlier command's to resume it.")
]
Captures = Annotated[
    list[str] | None,
    typer.Option(
        "--capture", metavar="FROM:TO", help="Write this link's frames to a pcap file. May be repeated."
    ),
]


def with_captures(overrides: list[str] | None, links: list[str] | None) -> list[str]:
    import json

    return [*(overrides or []), *[f"emulator.capture={json.dumps(links, ensure_ascii=False)}"] * bool(links)]
