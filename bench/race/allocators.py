"""The allocators in a race."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

OURS = "pacmalloc"
GLIBC = "glibc"

# glibc is preloaded like the rest, because some programs are linked to another allocator, as Debian's redis is.
DEBIAN_LIBRARIES = {
    GLIBC: "libc.so.6",
    "jemalloc": "libjemalloc.so.2",
    "mimalloc": "libmimalloc.so.2",
    "tcmalloc": "libtcmalloc_minimal.so.4",
}


class BenchError(Exception):
    """Something that the user can put right."""


class RunFailed(BenchError):
    """A program ended with a bad status."""


class TimedOut(Exception):
    """A run was ended at its time limit."""


@dataclass(frozen=True)
class Allocator:
    name: str
    library: Path
    options: str = ""  # for PACMALLOC_CONF
    tool: tuple[str, ...] = ()  # a command that runs the program, and does its own preloading
    tuning: tuple[tuple[str, str], ...] = ()  # environment variables that set a peer's own options
    is_rival: bool = False  # counts as a peer although it is in our library

    @property
    def is_pacmalloc(self) -> bool:
        """Another build or setting of ours may race too, and is no peer."""
        return not self.is_rival and (self.name == OURS or self.library.name.startswith("libpacmalloc"))


def debian_peers() -> list[Allocator]:
    listing = subprocess.run(["/sbin/ldconfig", "-p"], capture_output=True, text=True, check=True).stdout
    peers = []
    for name, library in DEBIAN_LIBRARIES.items():
        found = re.search(rf"\t{re.escape(library)} \(.*64.*\) => (.*)", listing)
        if not found:
            raise BenchError(f"{library} is not installed")
        peers.append(Allocator(name, Path(found[1])))
    return peers


def parse_peer(argument: str) -> Allocator:
    name, _, path = argument.partition("=")
    library = Path(path).expanduser().absolute()
    if not re.fullmatch(r"[\w.+-]+", name) or not library.is_file():
        raise BenchError(f'"{argument}" is not NAME=path/to/lib.so, with a plain name and a file that exists')
    if re.search("[ :]", str(library)):
        raise BenchError(f"cannot preload from a path with a space or a colon: {library}")
    return Allocator(name, library)
