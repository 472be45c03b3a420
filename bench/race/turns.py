"""Lets several processes share the machine in short turns, one at a time.

A shared machine's speed changes by a fifth from one second to the next, which swamps a difference of a few per cent
between whole runs. Runs that take turns meet the same moods.
"""

import os
import select
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from race.allocators import TimedOut

# Seconds: long beside refilling the caches, short beside the machine's moods.
TURN = 0.04

Process = subprocess.Popen[bytes]


@contextmanager
def watching(leader: int) -> Iterator[int]:
    """Gives a descriptor that is readable once the leader has ended. Nothing of its group outlives the watch."""
    ending = os.pidfd_open(leader)
    try:
        yield ending
    finally:
        os.close(ending)
        with suppress(ProcessLookupError):
            os.killpg(leader, signal.SIGKILL)


def run_straight_through(start: Callable[[], Process], limit: float) -> float:
    """Like Turnstile.run, in one turn."""
    began = time.perf_counter()
    with watching(start().pid) as ending:
        if not select.select([ending], [], [], limit)[0]:
            raise TimedOut
        return time.perf_counter() - began


class Turnstile:
    """Each process has a thread that waits here, and they are served in order of arrival."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queue: deque[int] = deque()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._changed:
            self._queue.append(threading.get_ident())
            self._changed.wait_for(lambda: self._queue[0] == threading.get_ident())
        try:
            yield
        finally:
            with self._changed:
                self._queue.popleft()
                self._changed.notify_all()

    def run(self, start: Callable[[], Process], limit: float) -> float:
        """`start` makes the leader of a new process group. Returns the seconds that the group was let run."""
        seconds, leader, ending = 0.0, 0, -1
        with ExitStack() as stack:
            while seconds < limit:
                with self._turn():
                    began = time.perf_counter()
                    if leader:
                        os.killpg(leader, signal.SIGCONT)
                    else:
                        leader = start().pid
                        ending = stack.enter_context(watching(leader))
                    has_ended = select.select([ending], [], [], TURN)[0]
                    if not has_ended:
                        os.killpg(leader, signal.SIGSTOP)
                    seconds += time.perf_counter() - began
                if has_ended:
                    return seconds
        raise TimedOut
