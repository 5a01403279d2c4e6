"""A class on loopback: real websocket clients against `serve --classroom`.

python -m benchmarks.classroom [--visitors 100] [--seconds 180] [--tabs 200] [SECTION ...]
"""

import argparse
import asyncio
import json
import re
import time
from urllib.parse import parse_qsl

import numpy as np
import psutil
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

import explorer
from benchmarks.common import print_machine, report
from explorer.pipeline.plan import settings_for
from explorer.plots.canvas import Canvas
from tests.helpers.browsing import serving

EXAMPLES = ("elliptic-1d", "bumps-2d")
SLIDERS = {"noise": "Noise δ", "alpha1": "α1 smooths D", "alpha2": "α2 smooths σ"}
CURVES = {"D": "Recovered D", "sigma": "Recovered σ"}
PAUSE, ARRIVALS, PATIENCE = 10, 60, 30  # seconds


class Visitor:
    """Speaks Bokeh's protocol, and keeps what a browser would show."""

    def __init__(self, url, query):
        self._url, self._query = url, query
        self._models, self._arrays, self._solved = {}, {}, asyncio.Event()
        self._outdated = None  # the address before the last move
        self.address, self.status, self.seen = "", "", []

    async def arrive(self, wait=True):
        page = await AsyncHTTPClient().fetch(f"{self._url}?{self._query}", request_timeout=PATIENCE)
        token = re.search(rb'"token":\s*"([^"]+)"', page.body)[1].decode()
        request = HTTPRequest(f"ws{self._url[4:]}ws", headers={"Origin": self._url.rstrip("/")})
        self._socket = await websocket_connect(
            request, subprotocols=["bokeh", token], max_message_size=10**8
        )
        self._socket.protocol.set_nodelay(True)  # as browsers do
        await self._receive()
        await self._send("PULL-DOC-REQ", {})
        while await self._receive() != "PULL-DOC-REPLY":
            pass
        ready = {
            "type": "event",
            "name": "document_ready",
            "values": {"type": "map", "entries": []},
        }
        await self._send(
            "PATCH-DOC",
            {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": ready}]},
        )
        self._listener = asyncio.create_task(self._listen())
        if wait:
            await asyncio.wait_for(self._solved.wait(), PATIENCE)

    def leave(self):
        self._listener.cancel()
        self._socket.close()

    async def _send(self, kind, content):
        for part in ({"msgid": str(time.monotonic_ns()), "msgtype": kind}, {}, content):
            await self._socket.write_message(json.dumps(part))

    async def _listen(self):
        while True:
            await self._receive()

    async def _receive(self):
        header, _, content = [json.loads(await self._socket.read_message()) for _ in range(3)]
        assert header["msgtype"] != "ERROR", content
        buffers = {}
        for _ in range(header.get("num_buffers", 0)):
            name = json.loads(await self._socket.read_message())["id"]
            buffers[name] = await self._socket.read_message()
        # Like a browser, it ignores patches that come before the document.
        if self._models or header["msgtype"] == "PULL-DOC-REPLY":
            self._read(content, buffers)
        if "Solved in" in self.status and self.address != self._outdated:
            self._solved.set()
        return header["msgtype"]

    def _read(self, node, buffers):
        if isinstance(node, list):
            for each in node:
                self._read(each, buffers)
        elif isinstance(node, dict):
            if node.get("type") == "object" and "id" in node:
                self._models[node["id"]] = node.setdefault("attributes", {})
                for name, value in node["attributes"].items():
                    self._note(node["id"], name, value, buffers)
            elif node.get("kind") == "ModelChanged":
                self._models[node["model"]["id"]][node["attr"]] = node["new"]
                self._note(node["model"]["id"], node["attr"], node["new"], buffers)
            elif node.get("kind") == "ColumnDataChanged":
                self._note(node["model"]["id"], "data", node["data"], buffers)
            self._read(list(node.values()), buffers)

    def _note(self, model, name, value, buffers):
        if name == "text" and isinstance(value, str) and "role=" in value and "status" in value:
            self.status = value
        elif name == "tags" and value and re.match(r"\w+=", str(value[0])):
            self.address = value[0]
        elif name == "data" and isinstance(value, dict):
            columns = dict(value.get("entries", []))
            array = (columns.get("image") or [columns.get("y")])[0]
            if isinstance(array, dict) and isinstance(place := array["array"]["data"], dict):
                self._arrays[model] = np.frombuffer(buffers[place["id"]], array["dtype"])

    def _shown(self, name):
        plot = [each for each in self._models.values() if each.get("name") == CURVES[name]][-1]
        sources = (each["attributes"]["data_source"]["id"] for each in plot["renderers"])
        # The last of the longest, since the mark of a blind spot is drawn after the recovery.
        return max(reversed([self._arrays.get(each, ()) for each in sources]), key=len)

    async def move(self, option, by):
        """Seconds from the move to the arrival of its result."""
        slider = next(
            key for key, each in self._models.items() if each.get("title") == SLIDERS[option]
        )
        place = self._models[slider].get("value", 0) + by
        self._models[slider]["value"], self._outdated = place, self.address
        self._solved.clear()
        started = time.perf_counter()
        await self._send(
            "PATCH-DOC",
            {
                "events": [
                    {"kind": "ModelChanged", "model": {"id": slider}, "attr": "value", "new": place}
                ]
            },
        )
        try:
            await asyncio.wait_for(self._solved.wait(), PATIENCE)
        except TimeoutError:
            fault = self._listener.done() and self._listener.exception()
            print(
                f"Lost: {option} to {place} at {self.address}; {self.status}; {fault!r}", flush=True
            )
            return np.inf
        took, asked = time.perf_counter() - started, dict(parse_qsl(self.address))
        example = asked.pop("example", "bumps-2d")
        assert getattr(settings_for(example, asked), option) == float(f"{10**place:.2g}")
        self.seen.append((example, asked, self._shown("D"), self._shown("sigma")))
        return took


async def student(url, number, seconds, pause, delay=0.0):
    """Has a seed of its own, so that nothing is answered from another's solve."""
    await asyncio.sleep(delay)
    visitor, generator = (
        Visitor(url, f"example={EXAMPLES[number % 2]}&seed={number + 1}"),
        np.random.default_rng(number),
    )
    started = time.perf_counter()
    await visitor.arrive()
    visitor.arrival, visitor.times = time.perf_counter() - started, []
    drift, end = dict.fromkeys(("noise", "alpha1", "alpha2"), 0.0), time.monotonic() + seconds
    while time.monotonic() < end:
        await asyncio.sleep(pause * generator.uniform(0.5, 1.5))
        option = str(generator.choice(list(drift)))
        by = generator.uniform(0.1, 0.4) * (-1 if drift[option] > 0.3 else 1)
        drift[option] += by
        visitor.times.append(await visitor.move(option, by))
    visitor.leave()
    return visitor


def wrong_results(visitors):
    canvases, wrong = {name: Canvas(explorer.examples()[name].domain) for name in EXAMPLES}, 0
    for example, asked, *shown in (each for visitor in visitors for each in visitor.seen):
        result = explorer.recover(example, **asked)
        expected = [canvases[example].sample(each).ravel() for each in (result.D, result.sigma)]
        wrong += any(
            np.linalg.norm(a - b) > 5e-3 * np.linalg.norm(b)
            for a, b in zip(shown, expected, strict=True)
        )
    return wrong


def percentiles(visitors):
    return np.percentile(np.concatenate([each.times for each in visitors]), [50, 95])


async def lone(url):
    """The 95th percentile of the responses, and the median wait for the first picture."""
    visitors = [await student(url, number, 4, 0.2) for number in range(500, 506)]
    (median, slow), arrival = percentiles(visitors), np.median([v.arrival for v in visitors])
    note = f"median {median:.3f}; first picture {arrival:.2f}"
    report("A lone visitor: 95th percentile, s", slow, note=note)
    return slow, arrival


def processes_of(server):
    return [first := psutil.Process(server.pid), *first.children(recursive=True)]


def megabytes(server):
    return sum(each.memory_info().rss for each in processes_of(server)) / 1e6


async def page(server, arguments):
    def seconds():
        return sum(sum(each.cpu_times()[:2]) for each in processes_of(server))

    # All scan the same code, so the recovery and its verdicts are known after the first.
    for count, pause in ((2, 6), (20, 0)):
        before = seconds()
        for _ in range(count):
            await (visitor := Visitor(server.url, "")).arrive()
            await asyncio.sleep(pause)
            visitor.leave()
    report("Opening a page: seconds of a core", (seconds() - before) / count)


async def crowd(server, arguments):
    (alone, arrival), count = await lone(server.url), arguments.visitors
    everyone = asyncio.gather(
        *(
            student(server.url, k, arguments.seconds, PAUSE, k * ARRIVALS / count)
            for k in range(count)
        )
    )
    sizes = []
    while not everyone.done():
        sizes.append(megabytes(server))
        await asyncio.sleep(1)
    median, slow = percentiles(visitors := everyone.result())
    note = f"{slow:.3f} s, median {median:.3f}"
    report(f"{count} visitors: 95th percentile ÷ a lone one's", slow / alone, most=5, note=note)
    slowest = max(each.arrival for each in visitors)
    report(
        "Slowest first picture ÷ a lone one's", slowest / arrival, most=10, note=f"{slowest:.2f} s"
    )
    report("Lost results", sum(np.isinf(each.times).sum() for each in visitors), most=0)
    note = "by quarter: " + ", ".join(f"{max(each):.0f}" for each in np.array_split(sizes, 4))
    report("Peak MB of all processes", max(sizes), most=3000, note=note)
    seen = [each for visitor in visitors for each in visitor.seen]
    report("Wrong results", wrong_results(visitors), most=0, note=f"of {len(seen)}")


async def heavy(server, arguments):
    alone, _ = await lone(server.url)
    requests = {
        "103² at α1 = 1e-14": "example=elliptic-2d&h=1/103&H=1/103&alpha1=1e-14",
        "joint in 3-D": "example=elliptic-3d&method=joint&noise=1e-4",
        "joint with tv": "example=inclusion-2d&method=joint&penalty=tv",
    }
    for number, (label, query) in enumerate(requests.items()):
        await (greedy := Visitor(server.url, query)).arrive(wait=False)
        median, slow = percentiles(
            await asyncio.gather(
                *(student(server.url, 200 + 2 * number + k, 8, 0.5) for k in (0, 1))
            )
        )
        report(
            f"Beside {label}: 95th percentile ÷ lone",
            slow / alone,
            note=f"{slow:.3f} s, median {median:.3f}",
        )
        greedy.leave()
        await asyncio.sleep(20)


async def memory(server, arguments):
    sizes = []
    for number in range(arguments.tabs):
        await student(server.url, 1000 + number, 0.01, 0.01)
        await asyncio.sleep(0.3)
        sizes.append(megabytes(server))
    quarters = [max(each) for each in np.array_split(sizes, 4)]
    note = "peak MB by quarter: " + ", ".join(f"{each:.0f}" for each in quarters)
    report(
        f"{arguments.tabs} tabs: last quarter's memory ÷ the third's",
        quarters[3] / quarters[2],
        most=1.05,
        note=note,
    )


SECTIONS = {each.__name__: each for each in (page, crowd, heavy, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--visitors", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--tabs", type=int, default=200)
    arguments = parser.parse_args()
    print_machine()
    for section in arguments.sections or SECTIONS:
        with serving("--classroom", "--address", "127.0.0.1") as server:
            asyncio.run(SECTIONS[section](server, arguments))
