"""Random cron expressions that are likely to match near a given reading of the clock."""

import random
from datetime import datetime, timedelta

MONTHS = dict(enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1))
WEEKDAYS = dict(enumerate("sun mon tue wed thu fri sat".split()))
WORDS = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@midnight": "0 0 * * *",
         "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *", "@yearly": "0 0 1 1 *",
         "@annually": "0 0 1 1 *"}


def _field(rng: random.Random, low: int, high: int, near: int, stars: float,
           names: dict[int, str] | None = None, specials: tuple[str, ...] = ()) -> str:
    def spell(number: int) -> str:
        if names and number in names and rng.random() < 0.5:
            return rng.choice([str.lower, str.upper, str.title])(names[number])
        return rng.choice(["{}", "{}", "{:02}"]).format(number)

    def term() -> str:
        if specials and rng.random() < 0.3:
            return rng.choice(specials)
        number = near if rng.random() < 0.7 else rng.randint(low, high)
        span = f"{spell(rng.randint(low, number))}-{spell(rng.randint(number, high))}"
        step = rng.randint(1, rng.choice([3, high]))
        return rng.choices([spell(number), span, f"{span}/{step}", f"{spell(number)}/{step}",
                            f"*/{step}"], [10, 3, 2, 1, 2])[0]

    if rng.random() < stars:
        return "*"
    return ",".join(term() for _ in range(rng.choice([1, 1, 1, 2, 3])))


def expression_near(rng: random.Random, reading: datetime) -> tuple[str, str]:
    """Gives it as a person might type it, and in the form that cronsim reads."""
    if rng.random() < 0.02:
        return rng.choice(list(WORDS.items()))
    near = reading + timedelta(minutes=rng.choice([15, 15, 1]) * rng.randint(-6, 6))
    weekday = near.isoweekday() if rng.random() < 0.5 else near.isoweekday() % 7
    other = rng.randint(0, 7)
    fields = [
        _field(rng, 0, 59, near.minute, 0.1),
        _field(rng, 0, 23, near.hour, 0.2),
        _field(rng, 1, 31, near.day, 0.55, specials=("L", "LW", "l")),
        _field(rng, 1, 12, near.month, 0.65, MONTHS),
        _field(rng, 0, 7, weekday, 0.55, WEEKDAYS,
               (f"{weekday}L", f"{weekday}#{(near.day + 6) // 7}", f"{other}L",
                f"{other}#{rng.randint(1, 5)}", f"{WEEKDAYS[other % 7]}#2"))]
    typed = ["?" if place in (2, 4) and field == "*" and rng.random() < 0.1 else field
             for place, field in enumerate(fields)]
    return rng.choice([" ", " ", " ", "\t", "  "]).join(typed), " ".join(fields)
