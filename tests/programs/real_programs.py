"""Unmodified programs with repeatable output. Each function takes `run`, which starts a command, and returns text."""

import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

PYTHON = """
import hashlib, json, re, subprocess, zlib
from concurrent.futures import ThreadPoolExecutor
def work(seed):
    table = {str(n * seed): [n, "x" * (n % 700), {"k": n / 7}] for n in range(6000)}
    text = zlib.decompress(zlib.compress(json.dumps(table).encode())).decode()
    return hashlib.sha1(repr(sorted(json.loads(re.sub("x{9}", "y", text)).items())).encode()).hexdigest()
print(*ThreadPoolExecutor(4).map(work, range(1, 9)), subprocess.check_output(["echo", "child"]))
"""

SQL = """
CREATE TABLE t(id INTEGER PRIMARY KEY, name TEXT, body TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 40000)
INSERT INTO t SELECT i, printf('%x', i * 2654435761 % 9973), printf('%.*c', i % 900, 'b') FROM n;
CREATE INDEX by_name ON t(name, body);
UPDATE t SET body = body || name WHERE id % 3 = 0;
DELETE FROM t WHERE id % 5 = 0;
SELECT name, count(*), length(group_concat(body)) FROM t GROUP BY name ORDER BY 3, 1;
PRAGMA integrity_check;
"""

PERL = r"""
use threads;
print $_->join, "\n" for map { threads->create(sub {
    my %table;
    push @{$table{$_ * $_[0] % 5003}}, "v" x ($_ % 300) for 1 .. 30000;
    (my $text = join ",", map { "$_=@{$table{$_}}" } sort keys %table) =~ s/v{7}/w/g;
    unpack "%32C*", $text;
}, $_) } 1 .. 3;
"""

CPLUSPLUS = """
#include <map>
#include <string>
#include <vector>
std::map<std::string, std::vector<int>> tally(const std::vector<std::string> &words) {
    std::map<std::string, std::vector<int>> result;
    for (const auto &word : words) result[word + "!"].push_back(word.size());
    return result;
}
"""


def random_lines(seed, count):
    generator = random.Random(seed)
    return "".join(f"{generator.getrandbits(generator.randrange(8, 200)):x}\n" for _ in range(count))


def python3(run, _directory):
    return run("/usr/bin/python3", "-c", PYTHON, env={"PYTHONMALLOC": "malloc"}).stdout


def sqlite3(run, _directory):
    return run("sqlite3", ":memory:", input=SQL).stdout


def perl(run, _directory):
    return run("perl", "-e", PERL).stdout


def gxx(run, _directory):
    return run("g++", "-O2", "-frandom-seed=1", "-S", "-o-", "-xc++", "-", input=CPLUSPLUS).stdout


def sort(run, directory):
    (directory / "lines").write_text(random_lines(1, 400000))  # enough that sort starts its threads
    return run("sort", "--parallel=4", directory / "lines").stdout


def git(run, directory):
    variables = {"GIT_CONFIG_GLOBAL": "/dev/null", "GIT_CONFIG_SYSTEM": "/dev/null"}
    for role in ("AUTHOR", "COMMITTER"):
        variables |= {f"GIT_{role}_NAME": "test", f"GIT_{role}_EMAIL": "test", f"GIT_{role}_DATE": "1000000000 +0000"}

    def command(*arguments):
        return run("git", *arguments, cwd=directory, env=variables).stdout

    command("init", "-q", "-b", "main")
    for version in range(4):
        for number in range(12):
            (directory / str(number)).write_text(random_lines(number, 1500) + random_lines(version + 100, 100))
        command("add", ".")
        command("commit", "-qm", f"Version {version}")
    command("repack", "-adfq", "--threads=4")
    return command("fsck") + command("log", "-p") + command("blame", "3") + command("grep", "--threads=4", "abc")


def connect(path, server):
    while not server.done():
        client = socket.socket(socket.AF_UNIX)
        if client.connect_ex(str(path)) == 0:
            return client
        client.close()
        time.sleep(0.02)
    raise AssertionError(server.result().stderr)


def redis_server(run, directory):
    generator = random.Random(1)
    commands = []
    for number in range(8000):
        key, value = generator.randrange(500), "v" * generator.randrange(1, 1500)
        commands += [f"APPEND s{key} {value}", f"HSET h{key % 9} {number} {value}", f"ZADD z {number} {key}"]
        commands += [f"UNLINK s{key} h{key}"] if number % 40 == 0 else []
    commands += ["DEBUG DIGEST", "DEBUG RELOAD", "DEBUG DIGEST", "ZRANGE z 0 -1"]
    # The saving child discards the pages of each table that it has written, and so truly leaks the entries.
    commands += ["DEL z " + " ".join(f"h{key}" for key in range(9)), "BGSAVE", *commands[:6000], "ECHO end", ""]
    options = ["--port", 0, "--unixsocket", "socket", "--enable-debug-command", "yes", "--save", ""]
    with ThreadPoolExecutor() as pool:
        server = pool.submit(run, "redis-server", *options, cwd=directory)
        with connect(directory / "socket", server) as client, client.makefile() as replies:
            threading.Thread(target=client.sendall, args=["\r\n".join(commands).encode()]).start()
            output = "".join(iter(lambda: replies.readline() or "end\n", "end\n"))
            client.sendall(b"SHUTDOWN NOSAVE\r\n")
            server.result()
    return output


PROGRAMS = [python3, sqlite3, git, perl, gxx, sort, redis_server]
