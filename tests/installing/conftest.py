"""Installs pacmalloc by the manual's commands, from a copy of the project that is then deleted."""

import os
import shlex
import shutil

import pytest

from support.manual import commands_in, sections_of
from support.running import CHECKOUT, copy_project, run

USING = sections_of(CHECKOUT / "docs/using.md")


class Overlay:
    """A view of the system whose changes go to a folder, and in which the checkout is empty."""

    def __init__(self, folder):
        self.mounts = [f"mount -t tmpfs none {shlex.quote(str(CHECKOUT))}"]
        for name in ("etc", "usr", "var"):
            for part in ("upper", "work"):
                (folder / name / part).mkdir(parents=True)
            layers = f"lowerdir=/{name},upperdir={folder / name}/upper,workdir={folder / name}/work"
            self.mounts.append(f"mount -t overlay none -o {layers} /{name}")

    def run(self, line, **options):
        return run("unshare", "--mount", "bash", "-ec", "\n".join([*self.mounts, line]), **options)


class Prefix:
    def __init__(self, folder):
        (library,) = folder.glob("lib*/**/libpacmalloc.a")
        self.variables = {
            "PATH": f"{folder}/bin:{os.environ['PATH']}",
            "PKG_CONFIG_PATH": f"{library.parent}/pkgconfig",
            "CMAKE_PREFIX_PATH": str(folder),
            "LD_LIBRARY_PATH": str(library.parent),
        }

    def run(self, line, **options):
        return run("bash", "-ec", line, env=self.variables, **options)


def install_commands(heading):
    return [line.removeprefix("sudo ") for line in commands_in(USING[heading])]


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    project = copy_project(folder / "project")
    run("bash", "-c", install_commands("Install")[0], cwd=project)
    shutil.move(project / "build", folder)
    shutil.rmtree(project)
    return folder


@pytest.fixture(scope="session")
def deb(packages, tmp_path_factory):
    system = Overlay(tmp_path_factory.mktemp("overlay"))
    if (trial := system.run("true", status=None)).returncode != 0:
        pytest.skip(f"needs root and overlayfs: {trial.stderr}")
    system.run(install_commands("Install")[1], cwd=packages, input="y\n")
    return system


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    project = copy_project(folder / "project")
    for line in install_commands("Install without packages"):
        if line != "ldconfig":
            run("bash", "-c", line.replace("/usr/local", str(folder / "installed")), cwd=project)
    shutil.rmtree(project)
    return Prefix(folder / "installed")


@pytest.fixture(params=["deb", "prefix"])
def installed(request):
    return request.getfixturevalue(request.param)
