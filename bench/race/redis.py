"""The redis-server workload: one client on loopback streams commands as fast as the server takes them."""

import random
import socket
import subprocess
import time
from functools import cache, partial

from race.launcher import Launcher, Run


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


def drive(port: int, server: subprocess.Popen[bytes]) -> str:
    while server.poll() is None:
        with socket.socket() as client:
            if client.connect_ex(("127.0.0.1", port)) != 0:
                time.sleep(0.001)
                continue
            client.sendall(commands())
            with client.makefile() as replies:
                answer = replies.readline() + replies.readline()
            client.sendall(encode("SHUTDOWN", "NOSAVE").encode())
            return answer
    return ""


def run(launcher: Launcher) -> Run:
    commands()  # outside the timing
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]
    return launcher.run(command, client=partial(drive, port))
