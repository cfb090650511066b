"""Holds the manual's table of features to the four clients, in both directions."""

import re
from pathlib import Path

import declarations
import pytest

PAGE = (Path(__file__).parents[2] / "docs/features.md").read_text()
HEADING, _, *ROWS = ([cell.strip() for cell in line.split("|")[1:-1]]
                     for line in PAGE.splitlines() if line.startswith("|"))
READERS = {"TypeScript": declarations.typescript, "Python": declarations.python,
           "C++": declarations.cpp, "Go": declarations.go}

# The cells that have words in place of names. All but C++'s "none" are habits of the language.
IN_WORDS = {
    "TypeScript": {"A handler's span", "Race and join"},
    "Python": {"Servers, with failover", "Hear of a handler's error", "A handler's span",
               "Race and join"},
    "C++": {"Close it", "Hear of a handler's error", "Race and join", "Start a server",
            "Its options"},
    "Go": {"End a wait early"},
}

OPTIONS = r"\w*Options|\w*Selection|QueueSettings|\w*Filters?|Labels"
# The owners whose members are calls and options, so that the table must have each.
OWNERS = {
    "TypeScript": rf"Client|Context|Inbox|Worker|{OPTIONS}",
    "Python": rf"(Async)?Client|Context|Inbox|Worker|{OPTIONS}|"
              r"advance|durable|retry|serve|step|take|wait|work",
    "C++": rf"Client|RunContext|Inbox|Worker|{OPTIONS}",
    "Go": rf"|Client|Config|Function|Run|Inbox|Worker|{OPTIONS}",
}
# Those of their members that need no counterpart in the other clients.
OWN = {
    # These are a call's arguments, what a run can read of itself, and ways to abort.
    "TypeScript": r"BackfillOptions\..*|Context\.(error|group|id|round|scheduledTime|tags)|"
                  r"\w+\.signal",
    # These are for types, for threads, and for ending a read.
    "Python": r"\w+\.type|Context\.withdrawn|serve\.threads|ReadOptions\.timeout",
    # These are what a run can read of itself, and what promisectl needs of the library.
    "C++": r"RunContext\.([a-z_]+|OnWithdrawn)|Client\.(Apply|ReadJournal)|AdvanceOptions\.Key|"
           r"ClientOptions\.(FromEnvironment|SetServers)|\w+\.fetch_values|"
           r"WorkerOptions\.task_count|SendOptions\.(Ask|Fenced|FromStep)",
    # These are for values and errors, what a run or a function tells of itself, and two settings.
    "Go": r"As|CodeOf|Rejection|Retryable|RetryAfter|Function\.(Name|Version)|"
          r"Run\.(Err|Group|ID|Round|ScheduledTime|Tags|Unwinding)|"
          r"Config\.(IgnoreEnvironment|TLSConfig)",
}


def names_in(cell):
    """Gives nothing for a cell that is not only a list of names."""
    names, owner = [], ""
    if re.fullmatch(r"`[\w.:]+`(, `[\w.:]+`)*", cell):
        for name in re.findall(r"`(.*?)`", cell.replace("::", ".")):
            names.append(owner + name if name.startswith(".") else name)
            owner = names[-1].rpartition(".")[0]
    return names


@pytest.fixture(params=READERS)
def client(request):
    return request.param


@pytest.fixture
def column(client):
    at = HEADING.index(client)
    return [(row[0], names_in(row[at])) for row in ROWS if not row[0].startswith("**")]


def test_each_feature_has_a_name_in_each_client(client, column):
    assert {feature for feature, names in column if not names} == IN_WORDS[client]


def test_a_client_declares_each_name_that_the_table_gives(client, column):
    declared = READERS[client]()
    assert [name for _, names in column for name in names if not declared.find(name)] == []


def test_the_table_has_each_call_and_option_of_a_client(client, column):
    declared = READERS[client]()
    shown = {declared.find(name) for _, names in column for name in names}
    # Python's two clients must have the same calls, so a name of one stands for both.
    shown |= {"Async" + name for name in shown if name and declared.find("Async" + name)}
    missing = declared.names(OWNERS[client]) - shown
    assert sorted(name for name in missing if not re.fullmatch(OWN[client], name)) == []


def test_pythons_async_client_has_all_that_its_other_has():
    declared = declarations.python()
    assert declared["AsyncClient"].members == declared["Client"].members | {"serve"}
