"""Runs a script in a root with glibc 2.28, and no compiler, libraries, authorities or zone data.

PROMISED_TEST_ROOT may name the root folder of another distribution, which is then used instead.
"""

import os
from pathlib import Path

from systems import BUILD, output_of

TOOLS = BUILD / "conda-forge/bare_root"
GLIBC = TOOLS / "x86_64-conda-linux-gnu/sysroot"
PACKAGES = BUILD / "packages"
JOBS = Path(__file__).with_name("jobs")


def system_mounts():
    if root := os.environ.get("PROMISED_TEST_ROOT"):
        # Its /etc is left out, so that a test can put authorities there.
        return [word for name in ("bin", "lib", "lib64", "usr")
                for word in ("--ro-bind", Path(root, name), "/" + name)]
    return ["--ro-bind", GLIBC / "lib64", "/lib64", "--symlink", TOOLS / "bin/bash", "/bin/sh",
            "--symlink", TOOLS / "bin/env", "/usr/bin/env"]


def run_in_root(script, home, *, network=False, variables=()):
    """`home` is its working folder. It has a loopback of its own, unless `network` shares ours."""
    settings = {"HOME": "/home", "PATH": f"{TOOLS}/bin:/usr/bin:/bin", **dict(variables)}
    return output_of(
        "bwrap", "--die-with-parent", "--unshare-pid", *([] if network else ["--unshare-net"]),
        *system_mounts(), "--ro-bind", TOOLS, TOOLS, "--tmpfs", TOOLS / "share/zoneinfo",
        "--ro-bind", PACKAGES, "/packages", "--ro-bind", JOBS, "/jobs", "--bind", home, "/home",
        "--dev", "/dev", "--proc", "/proc", "--tmpfs", "/tmp", "--chdir", "/home", "--clearenv",
        *(word for pair in settings.items() for word in ("--setenv", *pair)),
        "bash", "-euo", "pipefail", "-c", "source /jobs/server.bash\n" + script, timeout=200)
