"""The commands `up` and `exec`."""

import os
import shlex
import signal
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from testbed.cli.options import (
    Captures,
    NoReport,
    Overrides,
    Overwrite,
    Plugins,
    ScenarioPath,
    strategy_names,
    with_captures,
)
from testbed.errors import EmulatorError, InputError
from testbed.plugins import blaming_plugins

if TYPE_CHECKING:
    from testbed.emulator.spec import Spec
    from testbed.experiment import Experiment
    from testbed.results.record import Record

app = typer.Typer()

_SITES_SHOWN = 12
_PLAYABLE = (".m3u8", ".mpd", ".mp4", ".webm", ".mkv")


@app.command()
@blaming_plugins()
def up(
    scenario: ScenarioPath,
    strategy: Annotated[
        str | None,
        typer.Option(
            "--strategy",
            metavar="NAME",
            help="Use this in place of strategy.name.",
            autocompletion=strategy_names,
        ),
    ] = None,
    overrides: Overrides = None,
    plugins: Plugins = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="What exec knows it by. The default is the scenario's."),
    ] = None,
    logs: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the logs here.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every request, for --logs.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep your players' requests here, as results.")
    ] = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
    capture: Captures = None,
) -> None:
    """Boot the network and keep it up for your own programs, until Ctrl-C."""
    _require_linux()
    from testbed.cli import terminal
    from testbed.cli.comparison import Comparison
    from testbed.emulator.live.up import keep_up
    from testbed.jobs import refusal_as_input_error, save
    from testbed.results.folders import fresh_logs, new_output_folder

    # A closed terminal unwinds as SIGTERM does, unless nohup says to stay.
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
    comparison = Comparison(
        None, scenario, [strategy] if strategy else [], with_captures(overrides, capture), plugins or []
    )
    experiment, [choice] = comparison.experiment, comparison.choices
    known_as = name or scenario.stem

    def announce(spec: "Spec") -> None:
        print(_instructions(known_as, choice.name, spec), flush=True)

    def keep(played: "tuple[Experiment, Record] | None") -> None:
        assert out
        if not played:
            return terminal.tell("No viewer asked for anything, so there are no results.")
        terminal.show_summaries([save(played[0], choice, played[1], out / choice.name)], out, as_json=False)

    terminal.tell(f"Starting {known_as}")
    with (
        refusal_as_input_error(experiment, choice),
        comparison.writing(out, overwrite, no_report) if out else nullcontext(),
    ):
        logs = logs or (out and fresh_logs(out / choice.name))
        if not logs and (keys := experiment.scenario.emulator) and keys.capture:
            logs = new_output_folder(scenario)
            terminal.tell(f"The captures and logs go to {logs}")
        keep_up(experiment, choice, known_as, logs, verbose, announce, keep if out else None)


@app.command("exec")
def execute(
    site: Annotated[str, typer.Argument(metavar="SITE", help="Where the viewer is.")],
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="Any program.")],
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Which testbed, if several are up.")
    ] = None,
    access: Annotated[bool, typer.Option("--access", help="Run behind the site's access link.")] = False,
) -> None:
    """Run a program as a viewer at one site of a testbed that is up."""
    _require_linux()
    from testbed.emulator.live.execute import execute_at

    if not command[0]:
        raise InputError("the command is empty. Name a program after --.")
    execute_at(name, site, command, access)


def _require_linux() -> None:
    if sys.platform != "linux":
        from testbed.emulator.sandbox.programs import NEEDS_LINUX

        raise EmulatorError(NEEDS_LINUX)


def _instructions(name: str, strategy: str, spec: "Spec") -> str:
    from nodes.files import FolderCatalogue
    from solvers.net.addresses import site_address
    from testbed.emulator.live.rendezvous import entries
    from testbed.emulator.spec import METRICS_PORT

    network, hosts = spec.wiring.network, spec.wiring.hosts
    sudo = ["sudo", str(Path(sys.argv[0]).absolute())] if "SUDO_USER" in os.environ else ["cachebed"]
    which = ["--name", name] if len(entries()) > 1 else []
    start = shlex.join([*sudo, "exec", *which, network.sites[spec.wiring.cache_hosts[-1]].name, "--"])
    examples = ["curl -s -D - -o /dev/null http://localhost/objects/1"]
    if isinstance(spec.catalogue.served, FolderCatalogue):
        names = [*spec.catalogue.served.live_manifests, *spec.catalogue.served.paths]
        playable = next((each for end in _PLAYABLE for each in names if each.lower().endswith(end)), None)
        examples = [
            "curl -s http://localhost/",
            f"curl -s -D - -o /dev/null http://localhost/{quote(playable or names[0])}",
            *([f"ffplay http://localhost/{quote(playable)}"] if playable else []),
        ]
    examples += ["curl -s http://localhost/metrics", f"curl -s http://localhost:{METRICS_PORT}/metrics"]
    sites = [f"{network.sites[site].name} ({site_address(site)})" for site in hosts[:_SITES_SHOWN]]
    more = f" and {len(hosts) - _SITES_SHOWN} more" if len(hosts) > _SITES_SHOWN else ""
    live, served = spec.catalogue.live, spec.catalogue.served
    offered = f"{live.first_key:,} objects, besides what is live" if live else f"{len(served):,} objects"
    return "\n".join(
        [
            f"{name} is up, with strategy {strategy} and {offered}.",
            f"Sites: {', '.join(sites)}{more}",
            "In another terminal, run any program as a viewer:",
            *(f"  {start} {example}" for example in examples),
            "The header Cachebed-Source-Name says where the bytes came from. Ctrl-C stops the testbed.",
        ]
    )
