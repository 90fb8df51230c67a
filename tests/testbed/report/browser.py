"""Headless Chromium, driven over its DevTools pipe."""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@dataclass
class Visit:
    errors: list
    requests: list
    value: object


class Browser:
    def __init__(self, process):
        self._process, self._ids, self._unread, self._events = process, count(1), b"", []

    def visit(self, path, expression):
        """What went wrong, what was asked for besides the page and its data, and the expression's value."""
        target = self._call("Target.createTarget", url="about:blank")["targetId"]
        session = self._call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable", session)
        self._events.clear()
        loader = self._call("Page.navigate", session, url=path.as_uri())["loaderId"]
        self._call("Page.setLifecycleEventsEnabled", session, enabled=True)
        while not any(
            (e["name"], e["loaderId"]) == ("load", loader) for e in self._seen("Page.lifecycleEvent")
        ):
            self._receive()
        answer = self._call("Runtime.evaluate", session, expression=expression, returnByValue=True)
        errors = [each["entry"]["text"] for each in self._seen("Log.entryAdded")]
        errors += map(str, self._seen("Runtime.exceptionThrown") + self._seen("Runtime.consoleAPICalled"))
        asked = [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]
        requests = [url for url in asked if url != path.as_uri() and not url.startswith("data:")]
        return Visit(errors, requests, answer["result"]["value"])

    def send(self, method, session=None, **params):
        message = {"id": next(self._ids), "method": method, "params": params}
        self._process.stdin.write(
            json.dumps(message | ({"sessionId": session} if session else {})).encode() + b"\0"
        )
        self._process.stdin.flush()
        return message["id"]

    def _call(self, method, session=None, **params):
        sent = self.send(method, session, **params)
        while (message := self._receive()).get("id") != sent:
            pass
        assert "error" not in message, message
        return message["result"]

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _receive(self):
        while b"\0" not in self._unread:
            block = os.read(self._process.stdout.fileno(), 1 << 20)
            assert block, "Chromium stopped"
            self._unread += block
        text, _, self._unread = self._unread.partition(b"\0")
        self._events.append(json.loads(text))
        return self._events[-1]


@contextmanager
def chromium(program, profile):
    # Chromium reads commands from descriptor 3, and answers on 4.
    redirected = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh"]
    command = [*redirected, program, *FLAGS, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield (browser := Browser(process))
            browser.send("Browser.close")
            process.wait(30)
        finally:
            process.kill()
