"""Packs this build's programs as the portable ones are packed, and installs them.

The real portable programs take long to build, so `./dev test-portable` tries those.
"""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from packages_test import ROOT, VERSION
from systems import output_of

PLAIN = {"PATH": os.environ["PATH"]}
CPU = {"x86_64": "x64", "aarch64": "arm64"}[platform.machine()]


@pytest.fixture(scope="module")
def everything(packages, tmp_path_factory):
    """Each program is a script that runs the real one, and notes the machine that it is for."""
    builds = []
    for machine in ("x86_64", "aarch64"):
        folder = tmp_path_factory.mktemp(machine)
        for name in ("promised", "promisectl"):
            real = Path(os.environ["PROMISED_PROGRAM"]).with_name(name)
            (folder / name).write_text(f'#!/bin/sh\necho {machine} $$ >ran\nexec "{real}" "$@"\n')
        (folder / "LICENSES.txt").write_text("licences")
        builds.append(f"{machine}={folder}")
    output_of(sys.executable, ROOT / "packaging/portable/pack.py", packages, *builds)
    return packages


def npm_install(folder, *words):
    (folder / "package.json").write_text("{}")
    output_of("npm", "install", "--offline", "--cache", folder / "cache", *words, cwd=folder)


def test_npm_takes_this_machines_programs_and_the_test_server_finds_them(everything, tmp_path):
    npm_install(tmp_path, *(everything / f"promised-{part}-{VERSION}.tgz"
                            for part in ("client", "server")))
    lock = json.loads((tmp_path / "package-lock.json").read_text())["packages"]
    places = [entry["resolved"] for name, entry in lock.items() if "@promised/server" in name]
    assert len(places) == 3 and all(place.startswith("file:") for place in places)
    output_of("npm", "ci", "--offline", "--cache", tmp_path / "cache", cwd=tmp_path)

    # The launcher becomes the program, so that a signal reaches that.
    launcher = subprocess.Popen([tmp_path / "node_modules/.bin/promisectl", "--version"],
                                cwd=tmp_path)
    assert launcher.wait() == 0
    assert (tmp_path / "ran").read_text() == f"{platform.machine()} {launcher.pid}\n"

    (tmp_path / "check.mjs").write_text("""
        import { startServer } from "@promised/client/testing";
        const server = await startServer();
        console.log((await server.connect().create("made")).id);
        await server.stop();""")
    elsewhere = tmp_path.parent
    for folder in (tmp_path, elsewhere):
        (folder / "ran").unlink(missing_ok=True)
        assert output_of("node", tmp_path / "check.mjs", cwd=folder, env=PLAIN) == "made\n"
        assert (folder / "ran").exists()


def test_the_launcher_names_the_package_that_is_missing(everything, tmp_path):
    npm_install(tmp_path, "--omit=optional", everything / f"promised-server-{VERSION}.tgz")
    with pytest.raises(RuntimeError, match=f"@promised/server-linux-{CPU} is missing"):
        output_of(tmp_path / "node_modules/.bin/promised", cwd=tmp_path)


@pytest.mark.parametrize("place", ["--prefix", "--target"])
def test_pip_takes_this_machines_wheel_and_the_test_server_finds_it(everything, tmp_path, place):
    output_of(sys.executable, "-m", "pip", "install", "--no-index", "--find-links", everything,
              place, tmp_path / "place", "promised-server")
    [info] = tmp_path.rglob("promised_server-*.dist-info")
    assert (info / "licenses/LICENSES.txt").read_text() == "licences"
    script = ("from promised.testing import TemporaryServer\n"
              "with TemporaryServer() as server, server.client() as client:\n"
              "    print(client.create('made').id)")
    assert output_of(sys.executable, "-c", script, cwd=tmp_path,
                     env={**PLAIN, "PYTHONPATH": str(info.parent)}) == "made\n"
    assert (tmp_path / "ran").read_text().startswith(platform.machine())
