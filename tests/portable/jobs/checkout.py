import asyncio

from promised import AsyncClient, durable


def note(body):
    with open("bodies", "a") as bodies:
        bodies.write(f"{body};")
    return body


@durable("checkout")
async def checkout(ctx, item):
    await ctx.step("charge", lambda: note("charge"))
    box = await ctx.promise("approved")
    await ctx.step("ship", lambda: note("ship"))
    return f"{item} in {box}"


async def main():
    async with AsyncClient() as promised:
        await promised.serve([checkout]).run()


asyncio.run(main())
