"""Turns a store into the file of a fixture, and such a file into a store."""

import contextlib
import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import systems
from systems import output_of

# The server's flag for a store, and its place.
Store = tuple[str, str]
STORES = ("rocksdb.tar.gz", "postgres.sql.gz")
EXPORT = "all.export.gz"
# Nothing in a fixture is old enough for this to drop it.
KEEP_ALL = ("--retention", "365000d")


def keep(store: Store, folder: Path) -> None:
    flag, place = store
    if flag == "--data-dir":
        output_of("tar", "-czf", folder / "rocksdb.tar.gz", "--owner=0", "--group=0",
                  "--numeric-owner", "--exclude=LOG*", "-C", place, ".")
        return
    dump = output_of(systems.postgres_program("pg_dump"), "--schema", "promised", "--no-owner",
                     "--no-privileges", place)
    # An older psql does not know these commands.
    dump = re.sub(r"(?m)^\\(un)?restrict.*\n", "", dump)
    (folder / "postgres.sql.gz").write_bytes(gzip.compress(dump.encode(), mtime=0))


def run_sql(url: str, statements: str) -> None:
    output_of(systems.postgres_program("psql"), "-X", "-v", "ON_ERROR_STOP=1", url,
              input=statements)


@contextlib.contextmanager
def restored(file: Path, program: Path) -> Iterator[Store]:
    """Gives a store that holds what the file does. The program imports an export."""
    with systems.empty_store("postgres" if file.name == "postgres.sql.gz" else "rocksdb") as store:
        if file.name == "postgres.sql.gz":
            run_sql(store[1], gzip.decompress(file.read_bytes()).decode())
        elif file.name == "rocksdb.tar.gz":
            output_of("tar", "-xzf", file, "-C", store[1])
        else:
            with systems.folder() as scratch:
                export = Path(scratch, file.stem)
                export.write_bytes(gzip.decompress(file.read_bytes()))
                output_of(program, *store, "--import", export)
        yield store
