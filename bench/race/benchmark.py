"""What a benchmark is, and the usual ways to run one."""

from collections.abc import Callable
from dataclasses import dataclass

from race.allocators import OURS
from race.entrants import Entrants, everyone
from race.launcher import Launcher, Run

Runner = Callable[[Launcher], Run]


@dataclass(frozen=True)
class Benchmark:
    group: str
    name: str
    run: Runner
    shown: tuple[str, ...]  # the figures for the table; if none are named, all
    entrants: Entrants = everyone
    baseline: str = ""  # if there is one, the figures are shown as ratios to that entrant's
    subject: str = OURS  # the entrant that is compared with its peers
    on_request: bool = False  # runs only when it is named, and not for its group or a wildcard
    takes_turns: bool = False  # not for a program that times itself, or that is about what happens in time
    warm_up: Runner | None = None  # a shorter run of the same program; without one, a whole run
    rounds: int = 3
    time_limit: float = 30  # seconds, for each command that it runs


def program(*command: object, **variables: str) -> Runner:
    return lambda launcher: launcher.run(command, variables)


def own_program(name: str, *arguments: object) -> Runner:
    return lambda launcher: launcher.run([launcher.programs / name, *arguments])


def scenario(*arguments: object) -> Runner:
    return own_program("scenarios", *arguments)
