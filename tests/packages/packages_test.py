"""Installs each client's package outside the checkout, and runs its quick start from the manual."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from systems import output_of

ROOT = Path(__file__).resolve().parents[2]
VERSION = re.search(r"promised VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1]
PAGE = (ROOT / "docs/quick-starts.md").read_text()


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """Has what a commit of the checkout would have, of all that the clients are made from."""
    folder = tmp_path_factory.mktemp("repository")
    for part in ("client/python", "client/typescript", "proto/promised"):
        shutil.copytree(ROOT / part, folder / part)
    for part in (".gitignore", "package.json", "package-lock.json"):
        shutil.copy(ROOT / part, folder)
    for words in (["init"], ["add", "."], ["commit", "-m", "Add the clients"]):
        output_of("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words,
                  cwd=folder)
    return folder


def run_quick_start(program, name, folder, server, bundle=None):
    (folder / name).write_text(re.search(rf"^```\w+ {name}\n(.*?)^```", PAGE, re.M | re.S)[1])
    printed = re.search(rf" {name} +# prints (.*)", PAGE)[1]
    env = {"PATH": os.environ["PATH"], "PROMISED_SERVER": server.address,
           "PROMISED_NAMESPACE": f"bundle-{folder.name}" if bundle else folder.name}
    assert printed in output_of(program, bundle or name, cwd=folder, env=env, timeout=120)


def npm_install_and_run(package, folder, server, *flags):
    (folder / "package.json").write_text("{}")
    output_of("npm", "install", "--prefer-offline", "--no-audit", *flags, package, cwd=folder)
    assert not (folder / "node_modules/@opentelemetry/api").exists()
    run_quick_start("node", "order.mjs", folder, server)
    exported = output_of("node", "-p", """JSON.stringify(Object.keys(
        { ...require("@promised/client"), ...require("@promised/client/testing") }))""", cwd=folder)
    assert {"connect", "startServer"} <= set(json.loads(exported))
    installed = json.loads((folder / "node_modules/@promised/client/package.json").read_text())
    assert installed["version"] == VERSION
    # The declarations must need no other package's.
    shutil.copy(folder / "order.mjs", folder / "order.mts")
    output_of(ROOT / "node_modules/.bin/tsc", "--noEmit", "--strict", "--module", "node16",
              "--target", "es2022", "order.mts", cwd=folder)
    output_of(ROOT / "node_modules/.bin/esbuild", "order.mjs", "--bundle", "--platform=node",
              "--format=esm", "--outfile=bundle.mjs", cwd=folder)
    shutil.rmtree(folder / "node_modules")
    run_quick_start("node", "order.mjs", folder, server, "bundle.mjs")


def test_the_npm_tarball_serves_esm_commonjs_the_compiler_and_a_bundler(
        packages, tmp_path, promised_server):
    npm_install_and_run(packages / f"promised-client-{VERSION}.tgz", tmp_path, promised_server,
                        "--ignore-scripts")


def test_npm_installs_from_a_git_url(repository, tmp_path, promised_server):
    npm_install_and_run(f"git+{repository.as_uri()}", tmp_path, promised_server)


def install_and_run(requirement, folder, server):
    output_of(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    python = folder / "venv/bin/python"
    output_of(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile",
              "--only-binary", "h2,protobuf", *requirement)
    assert list(folder.glob("venv/lib/*/site-packages/promised/py.typed"))
    run_quick_start(python, "order.py", folder, server)


def test_the_wheel_runs_on_the_oldest_libraries_that_it_allows(packages, tmp_path, promised_server):
    project = (ROOT / "client/python/pyproject.toml").read_text()
    oldest = json.loads(re.search(r"^dependencies = (.*)", project, re.M)[1].replace(">=", "=="))
    install_and_run([packages / f"promised-{VERSION}-py3-none-any.whl", *oldest], tmp_path,
                    promised_server)


def test_pip_installs_from_a_git_url(repository, tmp_path, promised_server):
    install_and_run([f"git+{repository.as_uri()}#subdirectory=client/python"], tmp_path,
                    promised_server)
