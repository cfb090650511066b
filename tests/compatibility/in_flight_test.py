"""What release 9775372 left unfinished must carry on. make_in_flight.py made the fixtures."""

import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path

import orders
import pytest
from deployment import PROGRAMS, Server, unique_address
from kept_stores import EXPORT, KEEP_ALL, STORES, Store, restored, run_sql
from orders import FORMAT_2, LANGUAGES, RUNS
from systems import await_true, output_of

from promised import Client

COMMANDS = orders.commands(PROGRAMS / "tests/orders_worker")
PROGRAM = PROGRAMS / "promised"


@contextlib.contextmanager
def connected(store: Store, namespace: str, *flags: str) -> Iterator[Client]:
    with (contextlib.closing(Server(*store, *flags)) as server,
          Client(server.address, namespace=namespace, retry_for=60) as client):
        yield client


def ids_of(client: Client) -> list[str]:
    return [promise.id for promise in client.list()]


def result_of(run: str) -> list[str]:
    """The lines that a run gives if only what the fixture lacks is done anew."""
    left = [step.replace("#2", "") for step in RUNS[run].steps_left]
    by = {step: "new" if step in left else "old" for step in orders.STEPS}
    approved, stock, lamp, desk, delivered = (
        f"{id} by {'old' if at < RUNS[run].signals else 'new'}"
        for at, id in enumerate(orders.signals_of(run)))

    def done(*steps: str) -> list[str]:
        return [f"{step} by {by[step]}" for step in steps]

    return [f'["quote by {by["quote"]}"]', *done("terms"), f"coupon failed by {by['coupon']}",
            *done("full price"), "the timer won", approved, stock,
            *done("charge", "mail 0", "mail 1", "mail 2"),
            f"lamp: box by {by['lamp/box']}, {lamp}", f"desk: box by {by['desk/box']}, {desk}",
            delivered, *done("close")]


@pytest.fixture(scope="module", params=(*STORES, EXPORT))
def file(request: pytest.FixtureRequest) -> Path:
    return FORMAT_2 / "in-flight" / request.param


@pytest.fixture(scope="module")
def server(file: Path) -> Iterator[Server]:
    with (restored(file, PROGRAM) as store,
          contextlib.closing(Server(*store, *KEEP_ALL)) as started):
        yield started


@pytest.mark.parametrize("language", LANGUAGES)
def test_each_run_is_finished_and_no_stored_step_is_repeated(server: Server, language: str) -> None:
    with (Client(server.address, namespace=language, retry_for=60) as client,
          orders.serving([*COMMANDS[language], "new"], server.address, language) as bodies):
        held = sorted(id for id, run in RUNS.items() if run.stage == "held")
        assert [run.id for run in client.list(stage="held")] == held
        client.configure_queue("order", paused=False)
        for id, run in RUNS.items():
            if id in held:
                client.retry(id)
            for signal in orders.signals_of(id)[run.signals:]:
                client.resolve(signal, f"{signal} by new", create=True)
        results = {}
        for id in RUNS:
            await_true(lambda id=id: client.get(id).state != "pending")
            results[id] = client.wait(id).split("\n")
            # A client may put the error's type before its message.
            results[id][2] = results[id][2].rpartition(": ")[2]
    assert results == {id: result_of(id) for id in RUNS}
    # A body that has no stored outcome may run twice, if a busy machine lets a lease lapse.
    assert set(bodies) == {f"{id}/{step}" for id, run in RUNS.items() for step in run.steps_left}


def test_retention_drops_what_it_left_behind_once_that_is_released(file: Path) -> None:
    with restored(file, PROGRAM) as store:
        with connected(store, "released", *KEEP_ALL) as client:
            assert client.get("input").value == "left behind"
        with connected(store, "released", "--retention", "1s") as client:
            await_true(lambda: ids_of(client) == ["never", "parent", "parent/child"])
            client.resolve("parent")
            await_true(lambda: ids_of(client) == ["never"])


def test_a_child_that_outlived_its_parent_is_kept_for_as_long_as_its_join(file: Path) -> None:
    with restored(file, PROGRAM) as store:
        with connected(store, "outlived", *KEEP_ALL) as client:
            assert ids_of(client) == ["dropped/box", "later", "needs-dropped", "needs-reused",
                                      "reused", "reused/box"]
            client.resolve("later", "now")
            for join in ("needs-dropped", "needs-reused"):
                assert client.wait(join, timeout=60) == ["box by old", "now"]
        with connected(store, "outlived", "--retention", "1s") as client:
            await_true(lambda: ids_of(client) == ["reused"])


@pytest.mark.parametrize("name", STORES)
def test_an_unfinished_import_is_refused_until_it_is_removed_and_made_again(name: str) -> None:
    def refusal(*flags: object) -> str:
        ended = subprocess.run([PROGRAM, *store, *flags], capture_output=True,
                               text=True, timeout=60)
        assert ended.returncode == 1
        return ended.stderr

    importing = ("--import", FORMAT_2 / "all.export")
    with restored(FORMAT_2 / "unfinished-import" / name, PROGRAM) as store:
        assert "an import into it has not finished" in refusal("--listen", unique_address())
        assert "the store is not empty" in refusal(*importing)
        assert "an import into it has not finished" in refusal("--listen", unique_address())
        if name == "postgres.sql.gz":
            run_sql(store[1], "DROP SCHEMA promised CASCADE")
        else:
            output_of("rm", "-r", store[1])
        output_of(PROGRAM, *store, *importing)
        with connected(store, "default", *KEEP_ALL) as client:
            assert len(ids_of(client)) == 40
