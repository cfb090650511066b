"""What the portable programs need and hold, and that they are the same product as Debian's."""

import json
import os
import re
import signal
import tarfile
import zipfile

import pytest
import systems
from bare_root import PACKAGES
from systems import BUILD, output_of

MACHINES = ("x86_64", "aarch64")
PROGRAMS = ("promised", "promisectl")
TOOLS = BUILD / "conda-forge/portable"
GLIBC = re.compile(r"(libc|libm|libdl|librt|libpthread|ld-linux-[\w-]+)\.so\.\d")


def built_for(machine):
    return BUILD / "portable" / machine / "programs"


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    """The arm64 programs run under qemu, on glibc 2.28."""
    emulated = tmp_path_factory.mktemp("emulated")
    for name in PROGRAMS:
        (emulated / name).write_text(
            f"#!/bin/sh\nexec qemu-aarch64-static -L '{TOOLS}/aarch64-conda-linux-gnu/sysroot' "
            f"'{built_for('aarch64') / name}' \"$@\"\n")
        (emulated / name).chmod(0o755)
    return {"debian": systems.PROGRAMS, "x86_64": built_for("x86_64"), "aarch64": emulated}


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_needs_only_glibc_2_28(machine, name):
    headers = output_of(TOOLS / f"bin/{machine}-conda-linux-gnu-objdump", "-p",
                        built_for(machine) / name)
    needed = re.findall(r"NEEDED +(\S+)", headers)
    assert needed and all(map(GLIBC.fullmatch, needed)), needed
    assert max(map(int, re.findall(r"GLIBC_2\.(\d+)", headers))) <= 28
    assert not re.search("RPATH|RUNPATH", headers)


@pytest.mark.parametrize("pattern", ["promised-*.tar.gz", "promised_server-*.whl",
                                     "promised-server-linux-*.tgz"])
def test_each_package_is_under_40_mb_and_has_the_licences(pattern, tmp_path):
    packages = list(PACKAGES.glob(pattern))
    assert len(packages) == len(MACHINES)
    for package in packages:
        assert package.stat().st_size < 40_000_000
        with (zipfile.ZipFile if package.suffix == ".whl" else tarfile.open)(package) as archive:
            archive.extractall(tmp_path / package.name)
        [file] = (tmp_path / package.name).rglob("LICENSES.txt")
        titles = " ".join(re.findall("^======== (.*)", file.read_text(), re.M))
        for part in ("grpc", "rocksdb", "libssl", "postgresql", "curl", "libstdc++", "Apache-2.0"):
            assert part in titles


@pytest.mark.parametrize("store", ["rocksdb", "postgres"])
@pytest.mark.parametrize("machine", MACHINES)
def test_the_end_to_end_tests_pass(builds, machine, store):
    variables = {"PROMISED_TEST_PROGRAMS": str(builds[machine])}
    selection = "-R ^OnPostgres" if store == "postgres" else "-E ^OnPostgres"
    output_of("sh", "-c", f"ctest -j2 -L e2e {selection} --no-tests=error --output-on-failure >&2",
              cwd=BUILD, env=os.environ | variables)


@pytest.mark.parametrize("other", [*MACHINES, *filter(None, [os.getenv("PROMISED_TEST_PROGRAMS")])])
def test_a_data_folder_moves_to_and_from_the_debian_build(builds, other, tmp_path):
    """Each build reads tables that the other wrote before a stop, and a log that a kill left."""
    def listed(server):
        lines = output_of(systems.PROMISECTL, "--server", server.address, "list", "--json")
        return [json.loads(line) for line in lines.splitlines()]

    expected = []
    for turn in range(6):
        programs = builds.get(other, BUILD / other) if turn % 2 else builds["debian"]
        address = systems.free_address()
        with systems.Server([programs / "promised", "--listen", address, "--data-dir", tmp_path],
                            address, stop=signal.SIGKILL if turn in (2, 3) else signal.SIGTERM
                            ) as server:
            assert listed(server) == expected
            operations = (operation for i in range(500) for operation in (
                {"op": "create", "id": f"{turn}/{i}", "tags": {"turn": str(turn)}},
                {"op": "resolve", "id": f"{turn - 1}/{i}", "value": "é" * i, "create": True}))
            systems.apply(address, (json.dumps(operation) + "\n" for operation in operations))
            expected = listed(server)
        assert len(expected) == 500 * (turn + 2)
        assert list(tmp_path.rglob("*.sst"))
