import json
import subprocess
import sys
import textwrap
import urllib.request


def status_of(server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{server.http_url}/v1/status") as response:
        return json.load(response)


def run_program(server, text, namespace="default"):
    """Returns what it prints. It must end by itself, and with no warning."""
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", textwrap.dedent(text)],
        env={"PROMISED_SERVER": server.address, "PROMISED_NAMESPACE": namespace},
        capture_output=True, text=True, timeout=50)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout
