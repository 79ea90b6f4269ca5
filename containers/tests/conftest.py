"""Images on stand-in bases, so that nothing is pulled. All have a tag of this run's own.

Set IMAGE_TAG, and perhaps NATS_IMAGE, to test images that you already have instead.
"""

import io
import os
import platform
import secrets
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from containers.tests.engine import ROOT, Project, docker, run

BASE = ROOT / "build/containers/base.tar"
IMAGES = ("asbc-sensor", "asbc-concentrator", "asbc-stand-in-nats", "asbc-stand-in-base")


def debian_with_python():
    if not BASE.exists():
        BASE.parent.mkdir(parents=True, exist_ok=True)
        unfinished = BASE.with_name("unfinished.tar")
        options = [
            f"--dpkgopt=path-exclude=/usr/share/{each}/*" for each in ("doc", "man", "locale")
        ]
        options.append("--include=python3-venv,python-is-python3,passwd,libstdc++6")
        run("mmdebstrap", "--variant=essential", *options, "bookworm", unfinished)
        unfinished.rename(BASE)
    return BASE


def nats_server_alone():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", dereference=True) as tar:
        tar.add(shutil.which("nats-server", path=Path(sys.executable).parent), "nats-server")
    return packed.getvalue()


@pytest.fixture(scope="session")
def images():
    """The variables that make the compose files use them."""
    if "IMAGE_TAG" in os.environ:
        yield {}
        return
    tag = f"test-{secrets.token_hex(4)}"
    *built, nats, base = names = [f"{image}:{tag}" for image in IMAGES]
    stages = []
    try:
        docker("import", debian_with_python(), base)
        entry = 'ENTRYPOINT ["/nats-server"]'
        docker("import", "--change", entry, "-", nats, input=nats_server_alone())
        folder = BASE.with_name("wheels")
        python = os.environ | {"PYTHON": sys.executable}
        run("containers/gather-wheels", folder, "3.11", platform.machine(), env=python)
        try:
            run("containers/build-images", folder, base, tag)
        finally:
            stages = untagged_descendants(base)
        for image in (*built, base):
            size = int(docker("image", "inspect", "--format", "{{.Size}}", image))
            print(f"\n{image}: {size / 1e6:.0f} MB", end="")
        yield {"IMAGE_TAG": tag, "NATS_IMAGE": nats}
    finally:
        subprocess.run(["docker", "rmi", *stages, *names], capture_output=True)


def untagged_descendants(base):
    """The stages that the classic builder leaves behind."""
    root = docker("image", "inspect", "--format", "{{.Id}}", base)
    untagged = docker("images", "--quiet", "--filter", "dangling=true").split()
    return [image for image in untagged if root in docker("history", "-q", "--no-trunc", image)]


@pytest.fixture
def project(images, request):
    """The compose file that the test is given, brought up and healthy."""
    project = Project(request.param, f"asbc-test-{secrets.token_hex(4)}", images)
    failures = request.session.testsfailed
    try:
        project.up()
        yield project
    except BaseException:
        failures = None
        raise
    finally:
        if request.session.testsfailed != failures:
            print(project.compose("logs", "--no-color", "--tail", "25"))
        project.compose("down", "--volumes", "--timeout", "1")
