"""The command that opens the app in a browser, for one user or for a classroom."""

import errno
import ipaddress
import itertools
import os
import re
import socket
import sys
import threading
import webbrowser
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from explorer.support.errors import InputError
from explorer.support.process import one_blas_thread
from explorer.support.typed import POSITIVE, parse_value, prefixing

_USUAL_PORT = 5006
_USUAL_MOST_PROCESSES, _MOST_PROCESSES = 6, 60  # each takes about 0.4 GB
_WINDOWS_FORBIDS = 10013  # WSAEACCES
_EVERYWHERE = ("0.0.0.0", "::")
_CAPS = {
    "max-nodes": ("mesh_nodes", 1, "nodes per mesh"),
    "max-upload": ("upload_bytes", 10**6, "MB per upload"),
    "max-runs": ("study_runs", 1, "runs per study"),
    "max-seconds": ("solve_seconds", 1.0, "seconds per solve"),
}


def serve_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `serve`."""
    parser.add_argument(
        "--port", type=int, metavar="N", help=f"default: {_USUAL_PORT}, or the next free one"
    )
    parser.add_argument("--address", metavar="A", help="default: 127.0.0.1, this computer only")
    parser.add_argument("--no-browser", action="store_true")
    parser.add_argument(
        "--classroom", action="store_true", help="listen on the local network, with caps"
    )
    parser.add_argument(
        "--processes",
        type=int,
        metavar="N",
        help=f"default: 1, or for a classroom one per core, up to {_USUAL_MOST_PROCESSES}",
    )
    parser.add_argument("--password", help="shared by all; or set COEFFICIENT_EXPLORER_PASSWORD")
    parser.add_argument(
        "--lessons", nargs="+", default=[], metavar="FILE", help="more lessons to offer"
    )
    parser.add_argument(
        "--allow-origin",
        action="append",
        default=[],
        metavar="HOST[:PORT]",
        help="a name that visitors use, such as a proxy's",
    )
    parser.add_argument(
        "--prefix", default="", metavar="PATH", help="serve under this path, behind a proxy"
    )
    for flag, (_, _, meaning) in _CAPS.items():
        parser.add_argument(f"--{flag}", metavar="N", help=f"for each visitor: {meaning}")


def serve(arguments: Namespace) -> None:
    """Open the app in a browser."""
    from explorer.app.dispatcher import Dispatcher
    from explorer.app.host import CLASSROOM, Policy
    from explorer.app.server import (
        Deployment,
        cookie_secret,
        make_server,
        serve_from_a_pipe,
        warm_up,
    )
    from explorer.app.teaching.checking import check_plots
    from explorer.app.teaching.lessons import MERGED, built_in_lessons, load_lesson

    count = _process_count(arguments)
    policy = CLASSROOM if arguments.classroom else Policy()
    for flag, (name, unit, _) in _CAPS.items():
        if (text := getattr(arguments, flag.replace("-", "_"))) is not None:
            cap: Any = {name: type(unit)(unit * parse_value(f"--{flag}", POSITIVE, text))}
            policy = replace(policy, **cap)
    lessons = dict(built_in_lessons())
    for path in map(Path, arguments.lessons):  # a copy under its first name must not hide that
        free = (f"{path.stem}-{k}" if k > 1 else path.stem for k in itertools.count(1))
        lessons[next(name for name in free if name not in lessons | MERGED)] = own = load_lesson(
            path
        )
        with prefixing(str(path)), one_blas_thread():
            check_plots(own)
    address = arguments.address or ("0.0.0.0" if arguments.classroom else "127.0.0.1")
    port = _free_port(address, arguments.port)
    hosts = visitor_hosts(address)
    names = {*hosts, "localhost", "127.0.0.1"}
    if address in _EVERYWHERE:
        names |= {socket.gethostname().lower(), f"{socket.gethostname().lower()}.local"}
    origins = [f"{name}:{port}" for name in sorted(names) if ":" not in name]
    origins += _proxy_origins(arguments.allow_origin)
    prefix = f"/{arguments.prefix.strip('/')}".rstrip("/")
    password = arguments.password or os.environ.get("COEFFICIENT_EXPLORER_PASSWORD")
    site = Deployment(
        port=port,
        prefix=prefix,
        origins=origins,
        policy=policy,
        lessons=lessons,
        password=password,
        cookie_secret=cookie_secret(password),
        is_classroom=arguments.classroom,
        is_shared=is_shared(arguments, password),
    )
    if count == 1:
        server = make_server(site, address, port)
        warm_up(site.is_classroom)
        server.start()
        listen = server.io_loop.start
    else:
        listen = Dispatcher(address, port, count, partial(serve_from_a_pipe, site)).run

    links = [f"http://{host}:{port}{prefix}/" for host in hosts]
    print(
        f"Coefficient Explorer runs at {' and '.join(links)}\nPress Ctrl+C to stop it.", flush=True
    )
    if arguments.classroom:
        _print_code(links[0])
    if not arguments.no_browser:
        threading.Thread(target=webbrowser.open, args=links[:1], daemon=True).start()
    with suppress(KeyboardInterrupt):
        listen()


def is_shared(arguments: Namespace, password: str | None) -> bool:
    """Says whether anyone else may visit.

    A user's own server listens to this computer only, with no password and no proxy.
    """
    is_local = arguments.address in (None, "127.0.0.1", "localhost", "::1")
    return bool(arguments.classroom or password or arguments.allow_origin or not is_local)


def _process_count(arguments: Namespace) -> int:
    if arguments.processes is None:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        return min(cores, _USUAL_MOST_PROCESSES) if arguments.classroom else 1
    if not 1 <= arguments.processes <= _MOST_PROCESSES:
        raise InputError(f"--processes is {arguments.processes}. Give 1 to {_MOST_PROCESSES}.")
    return int(arguments.processes)


def visitor_hosts(address: str) -> list[str]:
    """Returns the addresses under which others reach a server that listens on `address`.

    Those of virtual networks come last.
    """
    if address not in _EVERYWHERE:
        return ["localhost" if ":" in address else address]
    import psutil

    running = {name for name, status in psutil.net_if_stats().items() if status.isup}
    found = [
        (name.startswith(("docker", "br-", "veth", "virbr", "vEthernet", "vmnet")), each.address)
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if name in running
        and each.family == socket.AF_INET
        and not ipaddress.ip_address(each.address).is_loopback
    ]
    return [host for _, host in sorted(found, key=lambda pair: pair[0])] or ["127.0.0.1"]


def _proxy_origins(names: list[str]) -> list[str]:
    """Returns the names of --allow-origin as browsers send them: in lower case, with no path."""
    origins = []
    for name in names:
        try:
            parts = urlsplit(name.strip() if "://" in name else f"//{name.strip()}")
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
        except ValueError:
            host = ""
        if not re.fullmatch(r"[\w.*-]+", host):
            raise InputError(f"--allow-origin is {name!r}. Give a host name, or HOST:PORT.")
        origins += [f"{host}:{port}"] if port else [f"{host}:80", f"{host}:443"]
    return origins


def _free_port(address: str, wanted: int | None) -> int:
    """Returns the wanted port if it is free; or, if none is wanted, the first free one."""
    if wanted is not None and not 0 <= wanted <= 65535:
        raise InputError(f"--port is {wanted}. Give a number up to 65535.")
    # Windows reserves whole blocks of ports, so in the end the system chooses.
    for port in [*range(_USUAL_PORT, _USUAL_PORT + 20), 0] if wanted is None else [wanted]:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        try:
            with socket.create_server((address, port), family=family) as trial:
                return int(trial.getsockname()[1])
        except OSError as error:
            is_reserved = error.errno in (errno.EACCES, _WINDOWS_FORBIDS) and wanted is None
            if not (is_reserved or error.errno == errno.EADDRINUSE):
                raise InputError(
                    f"Cannot listen on {address}, port {port}: {error.strerror}. "
                    "Check --address and --port."
                ) from error
    raise InputError(f"Port {port} is in use. Choose another with --port.")


def _print_code(link: str) -> None:
    """Prints the link as a QR code, in plain characters if the terminal lacks half blocks."""
    import segno

    code = segno.make(link, micro=False)
    try:
        "█▀▄".encode(sys.stdout.encoding or "ascii")
        code.terminal(compact=True, border=2)
    except UnicodeEncodeError:
        code.terminal(border=2)
    sys.stdout.flush()
