"""Values that are built from type hints."""

from __future__ import annotations

import enum
import functools
import re
from dataclasses import dataclass, field
from datetime import datetime, timezone
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypedDict
from uuid import UUID, uuid4

import pytest
from pydantic import BaseModel, Field, SecretStr
from runs import reaches, with_functions
from support import run_program

from promised import InvalidArgumentError, NotFoundError, RejectedError, durable

if TYPE_CHECKING:
    from promised import Context


class Tier(enum.Enum):
    FREE = "free"
    PRO = "pro"


@dataclass
class Line:
    price: Decimal
    id: UUID = field(default_factory=uuid4)


class Order(BaseModel):
    lines: list[Line]
    tier: Tier = Field(alias="plan")
    due: datetime | None = None


NOW = datetime(2027, 3, 28, 1, tzinfo=timezone.utc)
ORDER = Order(lines=[Line(Decimal("19.90"))], plan=Tier.PRO, due=NOW)


@pytest.mark.parametrize(("hint", "value"), [
    (Order, ORDER), (Line, ORDER.lines[0]), (datetime, NOW), (Decimal, Decimal("0.10")),
    (UUID, uuid4()), (Tier, Tier.PRO), (dict[str, list[Order | None]], {"a": [ORDER, None]}),
    (tuple[Tier, int], (Tier.FREE, 1)), (bytes, b"\xff"), (float, 1.5)], ids=lambda _: "")
def test_a_value_comes_back_as_its_type(promised_client, hint, value):
    promise = promised_client.create()
    promise.send("t", value)
    promise.resolve(value)
    read = [promise.result(type=hint), promise.last("t", type=hint),
            *(item.value for item in promise.read("t", type=hint))]
    assert list(map(repr, read)) == [repr(read[0])] * 3
    assert (read[0], type(read[0])) == (value, type(value))


def test_an_item_that_does_not_fit_names_its_field_and_hides_no_other(promised_client):
    promise = promised_client.create()
    for value in ({"plan": "pro", "lines": [{"price": "dear"}]}, ORDER):
        promise.send("t", value)
    promise.resolve("5")
    bad, good = promise.read("t", type=Order)
    assert good.value == ORDER
    with pytest.raises(InvalidArgumentError, match=r"item 0 does not fit Order: lines\[0\].price"):
        _ = bad.value
    with pytest.raises(InvalidArgumentError, match="does not fit int"):
        promise.result(type=int)


def test_a_secret_is_refused_rather_than_stored_as_its_mask(promised_client):
    class Login(BaseModel):
        password: SecretStr

    with pytest.raises(InvalidArgumentError, match="holds a secret"):
        promised_client.resolve("a", [Login(password="x")], create=True)


@durable("total")
async def total(ctx: Context, order: Order) -> Decimal:
    return sum(line.price for line in order.lines)


def tiers_of(order: Order) -> set[Tier]:
    return {order.tier}


def test_a_run_gets_its_types_in_each_replay_and_round(promised_server):
    @durable("f")
    async def function(ctx: Context, order: Order) -> list[Order | Line]:
        tiers = await ctx.step("hinted", functools.partial(tiers_of, order))
        due = await ctx.step("lambda", lambda: order.due, type=datetime)
        price = await ctx.call("call", total, order)
        message = await ctx.inbox("lines", Line).take()
        message.reply(Line(price))
        assert (tiers, due) == ({Tier.PRO}, NOW)
        if ctx.round == 1:
            return ctx.restart(Order(lines=[*order.lines, message.value], plan=order.tier, due=due))
        return [order, await ctx.promise("last", type=Line), await ctx.wait("other", type=Line)]

    async def scenario(promised):
        run, line = await promised.start(function, ORDER, id="run"), Line(Decimal(1))
        prices = [(await run.ask("lines", line, type=Line)).price for _ in range(2)]
        assert prices == [Decimal("19.90"), Decimal("20.90")]
        for id in ("run/#2/last", "other"):
            await promised.resolve(id, line, create=True)
        order, *lines = await run.result()
        assert (order.lines, lines) == ([*ORDER.lines, line], [line, line])
        assert (await run.get()).value[0] == order

    with_functions(promised_server, [function, total], scenario)


def test_a_dict_may_stand_for_an_input_and_its_defaults_are_stored(promised_server):
    @durable("f")
    async def function(ctx, line: Line) -> bool:
        seen = await ctx.step("see", lambda: line.id, type=UUID)
        await ctx.sleep("replay", 0.01)
        return seen == line.id

    async def scenario(promised):
        return await (await promised.start(function, {"price": "1"})).result()

    assert with_functions(promised_server, [function], scenario) is True


def test_an_input_that_does_not_fit_starts_nothing_or_else_rejects_the_run(promised_server):
    async def scenario(promised):
        bad = {"lines": [], "plan": "gold"}
        with pytest.raises(InvalidArgumentError, match="the input does not fit Order: plan"):
            await promised.start(total, bad, id="run")
        with pytest.raises(InvalidArgumentError, match="the input does not fit Order: plan"):
            await promised.send("run", "t", start=total, input=bad)
        with pytest.raises(NotFoundError):
            await promised.get("run")
        with pytest.raises(RejectedError, match="the input does not fit Order: plan"):
            await (await promised.submit("total", bad)).result()

    with_functions(promised_server, [total], scenario)


@pytest.mark.parametrize(("body", "message"), [
    (lambda ctx: ctx.step("s", lambda: ORDER), "give the step's body a return hint"),
    (lambda ctx: ctx.step("s", lambda: {}, type=Line), "does not fit Line: price"),
    (lambda ctx: ctx.step("s", lambda: {}), "the result does not fit Line: price")])
def test_a_result_that_cannot_be_built_again_fails(promised_server, body, message):
    @durable("f")
    async def function(ctx, _) -> Line:
        return await body(ctx)

    async def scenario(promised):
        with pytest.raises(RejectedError, match=message):
            await (await promised.start(function)).result()

    with_functions(promised_server, [function], scenario)


def test_an_undo_is_given_its_steps_type(promised_server):
    undone = []

    @durable("f")
    async def function(ctx, _):
        await ctx.step("s", lambda: ORDER, type=Order, undo=undone.append)
        raise RuntimeError("no")

    async def scenario(promised):
        with pytest.raises(RejectedError):
            await (await promised.start(function)).result()

    with_functions(promised_server, [function], scenario)
    assert undone == [ORDER]


@pytest.mark.parametrize("changed", ["step", "message"])
def test_a_type_that_a_deploy_changes_is_never_a_failure_that_the_function_sees(
        promised_server, changed):
    types = {"step": Decimal, "message": Decimal}

    @durable("f")
    async def function(ctx, _):
        try:
            await ctx.step("s", lambda: Decimal(1), type=types["step"])
            await ctx.inbox("t", types["message"]).take()
        except Exception:
            return "caught"
        await ctx.step("on record", int)
        await ctx.send("taken")
        await ctx.promise("go")

    async def scenario(promised):
        run = await promised.start(function, id="run", attempts=2, backoff=0)
        await run.send("t", Decimal(1))
        await anext(run.read("taken"))
        await reaches(run, "suspended")
        types[changed] = Line
        (report,) = await promised.check([function])
        assert (report.verdict, "does not fit Line" in report.detail) == ("diverged", True)
        await promised.resolve("run/go")
        await reaches(run, "held")
        assert re.match("diverged: .*does not fit Line", (await run.get()).step.last_failure)

    with_functions(promised_server, [function], scenario)


@pytest.mark.parametrize("restarts", [False, True])
def test_an_input_that_no_longer_fits_fails_the_check_and_holds_a_run_with_a_past(
        promised_server, restarts):
    @durable("f")
    async def new(ctx, line: Line):
        return "ran"

    async def scenario(promised):
        async def pause():
            await promised.configure_queue("f", paused=True)

        @durable("f")
        async def old(ctx, _):
            await ctx.step("pause", pause)
            return ctx.restart("next") if restarts else await ctx.sleep("nap", 0.1)

        worker = promised.serve([old], linger=0)
        run = await promised.submit("f", "first", id="run", attempts=1)
        await promised.wait("run/pause", allow_missing=True)
        await reaches(run, "queued")
        await worker.drain()
        fresh = await promised.submit("f", "first", id="new")
        assert [each.verdict for each in await promised.check([new])] == ["diverged"] * 2
        promised.serve([new])
        await promised.configure_queue("f", paused=False)
        with pytest.raises(RejectedError, match="does not fit Line"):
            await fresh.result()
        await reaches(run, "held")
        assert re.match("diverged: .*does not fit Line", (await run.get()).step.last_failure)

    with_functions(promised_server, [durable("unused")(new.body)], scenario)


class Plain(TypedDict):
    count: int


class Opaque:
    pass


@pytest.mark.parametrize("hint", [int, list[str], tuple[int, int], Plain, Any, object, None, 7,
                                  Opaque, Opaque | Line, "Missing", "list[Missing]", "not python"],
                         ids=repr)
def test_a_hint_that_is_wrong_for_plain_values_or_cannot_be_used_is_ignored(promised_server, hint):
    def body():
        return {"count": "many"}

    async def function(ctx, input):
        return [input, await ctx.step("s", body)]

    body.__annotations__ = function.__annotations__ = {"input": hint, "return": hint}
    made = durable("f")(function)

    async def scenario(promised):
        return await (await promised.start(made, {"a": "1"})).result()

    assert with_functions(promised_server, [made], scenario) == [{"a": "1"}, {"count": "many"}]


def test_without_pydantic_plain_values_work_and_typed_ones_say_what_to_install(promised_server):
    printed = run_program(promised_server, """
        import decimal, sys
        sys.modules["pydantic"] = None
        from promised import Client, InvalidArgumentError
        promise = Client().create()
        promise.send("t", {"a": 1})
        print(promise.last("t"))
        try:
            promise.resolve(decimal.Decimal(1))
        except InvalidArgumentError as error:
            print(error)
    """)
    assert printed == "{'a': 1}\nDecimal needs pydantic 2.8 or later; install promised[types]\n"
