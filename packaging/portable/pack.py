"""Packs the portable programs as a tarball, a wheel and npm packages.

Usage: pack.py OUT MACHINE=FOLDER...

MACHINE is x86_64 or aarch64, and FOLDER holds promised, promisectl and LICENSES.txt for it.
"""

import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
VERSION = re.findall(r"promised VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[0]
PROGRAMS = ("promised", "promisectl")
LICENCES = "LICENSES.txt"
SUMMARY = "The server and command line of promised: durable promises that separate processes share."
NPM_CPUS = {"x86_64": "x64", "aarch64": "arm64"}


def place(source: Path, target: Path, mode: int = 0o644) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    target.chmod(mode)


def place_programs(source: Path, target: Path) -> None:
    for name in PROGRAMS:
        place(source / name, target / name, 0o755)


def without_owner(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = "root"
    entry.mode = 0o755 if entry.mode & 0o100 else 0o644
    return entry


def pack_tarball(machine: str, source: Path, stage: Path, out: Path) -> None:
    """Its folder has the layout of a prefix such as /usr/local."""
    place_programs(source, stage / "bin")
    manual = stage / "share/doc/promised"
    shutil.copytree(ROOT / "docs", manual / "docs")
    place(ROOT / "README.md", manual / "README.md")
    place(source / LICENCES, manual / LICENCES)
    shutil.copytree(ROOT / "proto/promised", stage / "share/promised/proto/promised")
    for name in PROGRAMS:
        place(ROOT / "packaging/completion.bash",
              stage / "share/bash-completion/completions" / name)
    place(ROOT / "packaging/completion.zsh", stage / "share/zsh/site-functions/_promised")
    name = f"promised-{VERSION}-linux-{machine}"
    with tarfile.open(out / f"{name}.tar.gz", "w:gz", compresslevel=6) as archive:
        archive.add(stage, name, filter=without_owner)


def pack_wheel(machine: str, source: Path, stage: Path, out: Path) -> None:
    place_programs(source, stage / f"promised_server-{VERSION}.data/scripts")
    info = stage / f"promised_server-{VERSION}.dist-info"
    place(source / LICENCES, info / "licenses" / LICENCES)
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.4\nName: promised-server\nVersion: {VERSION}\nSummary: {SUMMARY}\n"
        # This classifier makes PyPI refuse an upload.
        f"License-File: {LICENCES}\nClassifier: Private :: Do Not Upload\n")
    (info / "WHEEL").write_text("Wheel-Version: 1.0\nGenerator: promised\nRoot-Is-Purelib: false\n"
                                f"Tag: py3-none-manylinux_2_28_{machine}\n")
    subprocess.run([sys.executable, "-m", "wheel", "pack", "--dest-dir", out, stage], check=True,
                   stdout=subprocess.DEVNULL)


def npm_pack(name: str, fields: dict[str, object], stage: Path, out: Path) -> None:
    manifest = {"name": name, "version": VERSION, "description": SUMMARY, "private": True, **fields}
    (stage / "package.json").write_text(json.dumps(manifest, indent=2) + "\n")
    subprocess.run(["npm", "pack", "--silent", "--pack-destination", out], cwd=stage, check=True,
                   stdout=subprocess.DEVNULL)


def pack_npm_programs(machine: str, source: Path, stage: Path, out: Path) -> None:
    place_programs(source, stage / "bin")
    place(source / LICENCES, stage / LICENCES)
    cpu = NPM_CPUS[machine]
    npm_pack(f"@promised/server-linux-{cpu}", {"os": ["linux"], "cpu": [cpu], "libc": ["glibc"]},
             stage, out)


def pack_npm_launcher(machines: list[str], stage: Path, out: Path) -> None:
    for name in PROGRAMS:
        place(Path(__file__).with_name("launcher.sh"), stage / "bin" / name, 0o755)
    # npm looks for these beside this package's own file. Given a version instead, it would ask the
    # registry, where the names are not ours.
    platforms = {f"@promised/server-linux-{cpu}": f"file:promised-server-linux-{cpu}-{VERSION}.tgz"
                 for cpu in (NPM_CPUS[machine] for machine in machines)}
    npm_pack("@promised/server", {"bin": {name: f"bin/{name}" for name in PROGRAMS},
                                  "optionalDependencies": platforms}, stage, out)


def main(out: Path, builds: list[str]) -> None:
    folders = dict(build.split("=", 1) for build in builds)
    for machine, folder in folders.items():
        for pack in (pack_tarball, pack_wheel, pack_npm_programs):
            with tempfile.TemporaryDirectory() as stage:
                pack(machine, Path(folder), Path(stage), out)
    with tempfile.TemporaryDirectory() as stage:
        pack_npm_launcher(list(folders), Path(stage), out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
