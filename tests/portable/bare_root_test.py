"""Installs each package of the portable programs in a bare root, and uses it there."""

import re
import shutil
from pathlib import Path

import pytest
import systems
from bare_root import run_in_root
from systems import output_of

README = (systems.BUILD.parent / "README.md").read_text()
PIP = """
    python -m venv --system-site-packages --without-pip venv
    python -m pip --python venv/bin/python install -q --no-index --find-links /packages"""
INSTALL = {
    "wheel": f"{PIP} promised promised-server; PATH=$PWD/venv/bin:$PATH\n",
    "npm": """
        echo {} >package.json
        npm install --silent --offline /packages/promised-{client,server}-[0-9]*.tgz
        PATH=$PWD/node_modules/.bin:$PATH\n""",
    "tarball": f"""{PIP} promised
        python -m tarfile --extract /packages/promised-*-linux-x86_64.tar.gz
        PATH=$(echo "$PWD"/promised-*/bin):$PATH\n""",
}
WORKERS = {"wheel": "python checkout.py", "npm": "node checkout.mjs",
           "tarball": "venv/bin/python checkout.py"}
FINISHED = "lamp in box 7, after charge;ship;"


def test_the_root_has_an_old_glibc_and_nothing_else_that_the_programs_could_lean_on(tmp_path):
    printed = run_in_root("""
        for name in cc gcc g++ clang promised; do type -P $name || true; done
        ls -d /usr/share/zoneinfo /etc/ssl 2>/dev/null || true
        python -c 'import os; print(os.confstr("CS_GNU_LIBC_VERSION"))'""", tmp_path)
    assert printed == "glibc 2.28\n"


@pytest.mark.parametrize("package", INSTALL)
def test_the_first_example_prints_the_same_with_a_kill_after_each_line(package, tmp_path):
    example = re.search(r"^```sh\n(.*?)^```", README, re.M | re.S)[1]
    lines = "".join(line + ("\nwaiter=$!" if " & " in line else "") + "\ncrash_server\n"
                    for line in example.splitlines())
    printed = run_in_root(f"{INSTALL[package]}start_server\n{lines}wait $waiter", tmp_path)
    assert re.search("# prints (.*)", example)[1] in printed


@pytest.mark.parametrize("package", INSTALL)
def test_a_durable_function_outlives_its_worker_and_its_server(package, tmp_path):
    script = f"cp /jobs/checkout.* .; start_server; crash_a_run {WORKERS[package]}"
    assert FINISHED in run_in_root(INSTALL[package] + script, tmp_path)


def test_a_schedule_has_its_zone(tmp_path):
    printed = run_in_root(INSTALL["tarball"] + """
        promisectl schedule times --cron '30 2 * * *' --zone Europe/Berlin \\
          --from 2030-03-30T00:00:00Z --count 3
        promisectl schedule times --cron @daily --zone europe/berlin 2>&1 || true
        start_server
        promisectl schedule set tick --queue q --cron '0 0 1 1 *' --zone Asia/Kolkata
        crash_server
        promisectl get tick --json""", tmp_path)
    # The clocks skip 02:30 on the second day.
    for part in ("2030-03-30T01:30:00Z", "2030-03-31T01:00:00Z", "2030-04-01T00:30:00Z",
                 "did you mean Europe/Berlin?", "-12-31T18:30:00"):
        assert part in printed


@pytest.mark.parametrize(("version", "noon"), [("2018a", "11:00"), ("2999a", "12:00")])
def test_the_newer_of_the_systems_zone_data_and_the_programs_is_used(version, noon, tmp_path):
    """Here the system's Berlin is on UTC."""
    (tmp_path / "zones/Europe").mkdir(parents=True)
    (tmp_path / "zones/Europe/Berlin").write_bytes(Path("/usr/share/zoneinfo/UTC").read_bytes())
    (tmp_path / "zones/tzdata.zi").write_text(f"# version {version}\n")
    assert f"2030-01-01T{noon}:00Z" in run_in_root(INSTALL["tarball"] + """
        TZDIR=$PWD/zones promisectl schedule times --cron '0 12 * * *' --zone Europe/Berlin \\
          --from 2030-01-01T00:00:00Z --count 1""", tmp_path)


@pytest.fixture
def certificate(tmp_path):
    output_of("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=promised",
              "-keyout", "key.pem", "-out", "cert.pem", "-addext", "subjectAltName=IP:127.0.0.1",
              cwd=tmp_path)


@pytest.mark.parametrize("bundle", ["/etc/ssl/certs/ca-certificates.crt",
                                    "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem"])
@pytest.mark.usefixtures("certificate")
def test_calls_and_posts_trust_the_authorities_where_each_distribution_keeps_them(bundle, tmp_path):
    printed = run_in_root(INSTALL["wheel"] + f"""
        export PROMISED_TLS_CA=cert.pem
        start_server --tls-cert cert.pem --tls-key key.pem --http 127.0.0.1:7412
        promisectl create hook
        url=$(promisectl callback-url hook)
        try() {{
          promisectl submit post "$1" --id "$1" --attempts 1
          promisectl work post --count 1 --post "$url"
          promisectl wait "$1" 2>&1 || true
          env -u PROMISED_TLS_CA promisectl get hook --tls --retry-for 1s || echo "exit $?"
        }}
        try untrusted
        echo THEN
        install -D cert.pem {bundle}
        try trusted""", tmp_path)
    before, after = printed.split("THEN")
    assert "certificate" in before and "exit " in before
    assert "applied" in after and "fulfilled" in after and "exit " not in after


@pytest.mark.usefixtures("certificate")
def test_a_run_outlives_a_kill_over_tls_and_on_postgres_with_tls_and_a_password(tmp_path):
    with systems.postgres() as url:
        def sql(*statements):
            return output_of(systems.postgres_program("psql"), "-At", url,
                             *(f"--command={each}" for each in statements)).strip()

        data = Path(sql("show data_directory"))
        for name, own in (("cert.pem", "server.crt"), ("key.pem", "server.key")):
            shutil.chown(shutil.copy(tmp_path / name, data / own), data.owner())
        (data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 scram-sha-256\n")
        sql("alter role bench password 'secret'", "alter system set ssl = on",
            "select pg_reload_conf()")
        address = systems.free_address()
        printed = run_in_root(
            INSTALL["wheel"] + """
                cp /jobs/checkout.py .
                start_server --tls-cert cert.pem --tls-key key.pem
                crash_a_run python checkout.py
                promisectl status --json""", tmp_path, network=True,
            variables={"PROMISED_LISTEN": address, "PROMISED_SERVER": address,
                       "PROMISED_TLS_CA": "cert.pem", "PGPASSWORD": "secret",
                       "PROMISED_POSTGRES": url + "?sslmode=verify-full&sslrootcert=cert.pem"})
    assert FINISHED in printed
    assert '"store":"postgres"' in printed
