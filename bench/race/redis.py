"""redis-server on loopback: with one client that streams commands as fast as it takes them, or many that are idle."""

import random
import resource
import socket
import time
from contextlib import ExitStack
from functools import cache, partial

from race.allocators import BenchError
from race.launcher import Client, Launcher, Run
from race.paid import Meter
from race.turns import Process

IDLE_CLIENTS = 4000


def encode(*words: object) -> str:
    return f"*{len(words)}\r\n" + "".join(f"${len(str(word))}\r\n{word}\r\n" for word in words)


@cache
def commands() -> bytes:
    generator = random.Random(1)
    stream = [encode("CLIENT", "REPLY", "OFF")]
    for number in range(70000):
        key, value = generator.randrange(60000), "v" * int(2 ** generator.uniform(3, 11))
        stream += [
            encode("SET", f"string:{key}", value),
            encode("HSET", f"hash:{key % 5000}", key, value[:100]),
            encode("ZADD", f"board:{key % 50}", number, key),
            encode("LPUSH", f"list:{key % 500}", value[:200]),
            encode("DEL", f"string:{generator.randrange(60000)}", f"list:{generator.randrange(40000)}"),
        ]
    return "".join(stream + [encode("CLIENT", "REPLY", "ON"), encode("DBSIZE")]).encode()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def connect(port: int, server: Process) -> socket.socket:
    while server.poll() is None:
        try:
            return socket.create_connection(("127.0.0.1", port))
        except ConnectionRefusedError:
            time.sleep(0.001)
    raise BenchError("redis-server ended early")


def shut_down(client: socket.socket) -> None:
    client.sendall(encode("SHUTDOWN", "NOSAVE").encode())
    client.recv(1)


def serve(launcher: Launcher, port: int, client: Client) -> Run:
    return launcher.run(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""], client=client)


def stream_commands(port: int, server: Process) -> str:
    with connect(port, server) as client:
        client.sendall(commands())
        with client.makefile() as replies:
            answer = replies.readline() + replies.readline()
        shut_down(client)
        return answer


def warm_up(launcher: Launcher) -> Run:
    commands()
    return launcher.run(["redis-server", "--version"])


def run(launcher: Launcher) -> Run:
    commands()  # outside the timing
    port = free_port()
    return serve(launcher, port, partial(stream_commands, port))


def connect_and_idle(port: int, meter: Meter, server: Process) -> str:
    """Each client stores a session of a few fields, and stays connected."""
    with ExitStack() as connections:
        replies = set()
        for number in range(IDLE_CLIENTS):
            client = connections.enter_context(connect(port, server))
            client.sendall(encode("HSET", f"session:{number}", "user", number, "token", "t" * 200).encode())
            replies.add(client.recv(100))
        meter.read(server.pid)
        shut_down(client)
    if replies != {b":2\r\n"}:
        raise BenchError(f"redis-server answered {replies}")
    return ""


def run_with_idle_clients(launcher: Launcher) -> Run:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = IDLE_CLIENTS + 100
    if hard < needed:
        raise BenchError(f"this needs {needed} open files, and `ulimit -Hn` allows {hard}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, needed), hard))
    port, meter = free_port(), Meter()
    return meter.add_figures(serve(launcher, port, partial(connect_and_idle, port, meter)))
