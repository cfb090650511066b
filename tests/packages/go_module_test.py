"""Makes a module outside the checkout as the README says, and runs the manual's Go in it."""

import os
import re
from pathlib import Path

from systems import output_of

ROOT = Path(__file__).resolve().parents[2]
# A whole program, and the commands after it. A line of those that ends so says what it prints.
PROGRAM = re.compile(r"^```go\n(package .*?)^```\n.*?^```bash\n(.*?)^```", re.M | re.S)
CLAIM = re.compile(r"# prints (.*)")


def shell(script, folder, **variables):
    env = {key: each for key, each in os.environ.items() if not key.startswith("PROMISED_")}
    program = Path(os.environ["PROMISED_PROGRAM"])
    env |= {"PATH": f"{program.parent}:{env['PATH']}", **variables}
    return output_of("bash", "-euo", "pipefail", "-c", script, cwd=folder, env=env, timeout=400)


def test_the_manuals_programs_run_in_a_module_of_their_own(tmp_path, promised_server):
    programs = {}
    for page in ("quick-starts", "go-client"):
        for code, commands in PROGRAM.findall((ROOT / f"docs/{page}.md").read_text()):
            folder = tmp_path / f"{page}-{len(programs)}"
            folder.mkdir()
            (folder / ("main_test.go" if "go test" in commands else "main.go")).write_text(code)
            programs[folder] = commands
    assert len(programs) == 3

    (install,) = re.findall(r"^```bash\n(go mod init .*?)^```", (ROOT / "README.md").read_text(),
                            re.M | re.S)
    assert install in (ROOT / "docs/quick-starts.md").read_text()
    shell(install.replace("CHECKOUT", str(ROOT)), tmp_path)
    assert shell("gofmt -l .", tmp_path) == ""
    for folder, commands in programs.items():
        printed = shell(commands, folder, PROMISED_SERVER=promised_server.address,
                        PROMISED_NAMESPACE=folder.name)
        claims = CLAIM.findall(commands)
        assert claims and re.search(".*".join(map(re.escape, claims)), printed, re.S), printed
