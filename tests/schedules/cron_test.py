"""`promisectl schedule times` beside cronsim, around the changes of clocks.

Every answer must be that of Debian's cron, as debian_cron.py plays it. It must be cronsim's too,
unless cronsim has made one of the mistakes that `mistake_of_cronsim` names. PROMISED_SEED picks
other expressions, and PROMISED_ROUNDS multiplies their number.
"""

import collections
import itertools
import random
import subprocess
from collections.abc import Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import debian_cron
import pytest
from cronsim import CronSim, CronSimError
from debian_cron import MINUTE, UTC, changes_of, reading
from deployment import PROGRAMS
from expressions import expression_near

COUNT = 12
EXPRESSIONS = 300
ZONES = {
    "America/Sao_Paulo": range(2010, 2019),  # From 00:00 to 01:00, and from 00:00 to 23:00.
    "America/Havana": range(2020, 2045),  # From 00:00 to 01:00, and from 01:00 to 00:00.
    "Asia/Beirut": range(2020, 2045),
    "Australia/Lord_Howe": range(2020, 2045),  # By half an hour.
    "Antarctica/Troll": range(2020, 2045),  # By two hours.
    "Europe/Berlin": range(2020, 2045),
    "America/New_York": range(2000, 2045),
}
# An expression as cronsim reads it, a moment, and our times after that.
Case = tuple[str, datetime, list[datetime]]


def our_times(*flags: str, after: datetime) -> list[datetime]:
    """Empty if it is refused for never firing."""
    # cronsim leaves out the moment that it starts from, and --from does not.
    start = after + timedelta(seconds=1)
    run = subprocess.run(
        [PROGRAMS / "promisectl", "schedule", "times", *flags, f"--count={COUNT}",
         f"--from={start:%Y-%m-%dT%H:%M:%SZ}"], capture_output=True, text=True)
    assert run.returncode == 0 or "never" in run.stderr, (flags, run.stderr)
    return [datetime.fromisoformat(line) for line in run.stdout.split()]


def cronsims_times(expression: str, zone: ZoneInfo, after: datetime) -> list[datetime]:
    """As they are given, in the zone."""
    return list(itertools.islice(CronSim(expression, after.astimezone(zone)), COUNT))


def names_only_days_that_never_come(expression: str) -> bool:
    """Such as 30 February, which we refuse as a slip."""
    try:
        CronSim(" ".join([*expression.split()[:4], "*"]), datetime.min)
    except CronSimError as error:
        assert str(error) == "Bad day-of-month", expression
        return True
    return False


def mistake_of_cronsim(expression: str, zone: ZoneInfo, after: datetime,
                       right: list[datetime]) -> str | None:
    """Why the first of cronsim's times that is wrong is so, if that is known."""
    given, due = next(
        pair for pair in itertools.zip_longest(cronsims_times(expression, zone, after), right)
        if None in pair or pair[0].astimezone(UTC) != pair[1])
    if given is None or due is None:
        return None
    moment = given.astimezone(UTC)
    if not debian_cron.follows_the_wall_clock(expression):
        if moment <= after and after.astimezone(zone).fold:
            return "from within a repeat, it gives a fixed time that has passed"
        return None
    if reading(moment, zone) != given.replace(tzinfo=None):
        return "it gives a time in a gap at midnight to a job that follows the wall clock"
    midnight = reading(due, zone).replace(hour=0, minute=0)
    if (moment > due and reading(due, zone).hour == 1
            and reading(midnight.replace(tzinfo=zone).astimezone(UTC), zone) != midnight):
        return "it steps from a midnight that does not exist, and so over the hour after the gap"
    if moment > due and zone.key == "Australia/Lord_Howe" and any(
            timedelta(0) <= due - change < timedelta(days=1)
            for change in changes_of(zone, due.year)):
        return "it steps by whole hours, and so over a time after a change of half an hour"
    return None


def checked_cases(rng: random.Random, zone: ZoneInfo, years: range, count: int) -> Iterator[Case]:
    """Those that fire, once our times have been found to be those of Debian's cron."""
    near_the_change = 0
    # A country may give up daylight saving for some years.
    changing = [year for year in years if changes_of(zone, year)]
    for _ in range(count):
        change = rng.choice(changes_of(zone, rng.choice(changing)))
        typed, expression = expression_near(rng, reading(change - MINUTE, zone) + MINUTE)
        reach = rng.choice([10, 130, 130, 3000])
        after = change + rng.randint(-reach, min(reach // 2, 70)) * MINUTE
        after += timedelta(seconds=rng.choice([0, 1, 59]))
        flags = ([f"--cron=CRON_TZ={zone} {typed}"] if rng.random() < 0.1
                 else [f"--cron={typed}", f"--zone={zone}"])
        ours, case = our_times(*flags, after=after), f"{flags} after {after}"
        if names_only_days_that_never_come(expression):
            # Debian's cron and cronsim still run it on its weekdays, if it has any.
            assert ours == [], case
            continue
        assert ours == debian_cron.times(expression, zone, after, COUNT), case
        near_the_change += any(abs(each - change) <= 60 * MINUTE for each in ours)
        yield expression, after, ours
    assert near_the_change > count / 5


@pytest.mark.parametrize("name", ZONES)
def test_times_agree_with_cronsim_around_the_changes_of_a_clock(name, seed, rounds):
    rng, zone = random.Random(f"{seed} {name}"), ZoneInfo(name)
    seen = collections.Counter()
    for expression, after, ours in checked_cases(rng, zone, ZONES[name], EXPRESSIONS * rounds):
        if ours == [each.astimezone(UTC) for each in cronsims_times(expression, zone, after)]:
            seen["the same"] += 1
        else:
            mistake = mistake_of_cronsim(expression, zone, after, ours)
            assert mistake, f"cronsim differs for no known reason on {expression} after {after}"
            seen[mistake] += 1
    print(name, dict(seen))
    assert seen["the same"] > 0.8 * EXPRESSIONS * rounds


def test_times_are_right_where_the_clock_changes_within_an_hour(seed, rounds):
    """It goes back from 03:45 to 02:45, on which cronsim can loop for ever."""
    cases = checked_cases(random.Random(seed), ZoneInfo("Pacific/Chatham"), range(2020, 2045),
                          100 * rounds)
    assert len(list(cases)) > 90 * rounds
