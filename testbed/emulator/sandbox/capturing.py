"""Starts and stops the programs that write links' frames to files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from testbed.emulator.network import access
from testbed.emulator.network.devices import link_device
from testbed.emulator.sandbox.programs import Program, in_namespace, python_module
from testbed.emulator.spec import Spec


def start_captures(spec: Spec, access_ends: Mapping[int, tuple[str, str]], logs: Path) -> list[Program]:
    """A site that has no viewers in this run has no access links to capture."""
    programs = []
    for file, site, other in spec.captures:
        if other is None and site not in access_ends:
            continue
        devices = (
            access.DEVICES if other is None else [link_device(spec.wiring.network.link_index[site, other])]
        )
        command = python_module("testbed.emulator.network.capture", logs / file, *devices)
        namespace = access_ends[site][1] if other is None else None
        programs.append(Program("capture", in_namespace(namespace, command), logs, piped=True))
        programs[-1].await_ready(spec.start_timeout_s)
    return programs


def stop_captures(programs: Sequence[Program]) -> Iterator[str]:
    """Gives what went wrong."""
    for program in programs:
        program.process.communicate()
        if program.process.returncode:
            yield f"a capture is not whole; see {program.log}"
