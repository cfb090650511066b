// This is only compiled. It fails to if a type is wrong, or if a mistake is let through.
import { type Codec, connect, type Context, type Deferred, durable, type RemotePromise, type Task } from "@promised/client";
import { z } from "zod";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function has<Wanted>(): <Found>(value: Found, ...wrong: Same<Found, Wanted> extends true ? [] : [never]) => void;

const promised = connect({ server: process.env.SERVER });
const paid = await promised.create<{ eur: number }>("paid", { timeout: "10m" });
const label = await promised.submit<string>("print");

has<Deferred<{ eur: number }>>()(paid);
has<{ eur: number }>()(await promised.wait(paid));
has<unknown>()(await promised.wait("id"));
has<RemotePromise<[{ eur: number }, string, unknown]>>()(await promised.all([paid, label, "id"]));
has<string[]>()(await (await promised.all([label].concat(label))).result());
has<{ eur: number } | string>()(await (await promised.race([paid, label])).result());
has<[PromiseSettledResult<string>]>()(await (await promised.allSettled([label])).result());
has<string | undefined>()((await label.get()).value);
for await (const settled of promised.watch<number>()) has<number | undefined>()(settled.value);
promised.work("shout", async (task) => task.input.toUpperCase(), { concurrency: 8 });
promised.work("add", (task: Task<number>) => promised.create(`${task.id}/${task.input}`, { fence: task }));

const double = durable("double", (ctx, n: number) => ctx.step("twice", async () => n * 2));
const caller = durable("caller", async (ctx) => `${await ctx.call("sub", double, 1)}`);
has<RemotePromise<number>>()(await promised.start(double, 4));
await promised.serve([double, caller], { concurrency: 100 }).run();
// @ts-expect-error The input is of the wrong type.
await promised.start(double, "4");
// @ts-expect-error The value is of the wrong type.
await paid.resolve("30");
// @ts-expect-error The same through the client.
await promised.resolve(paid, "30");
// @ts-expect-error This deferred needs a value.
await paid.resolve();
await (await promised.create()).resolve();
await promised.resolve("id", paid);
// @ts-expect-error Only a deferred can be resolved.
await label.resolve("x");
// @ts-expect-error The option is misspelt.
await promised.create("a", { timout: "1s" });

class Booking {
  readonly made = new Date();
  constructor(readonly rooms: [number, Date][]) {}
  cancel(): void {}
}
interface Tree { name: string; message: string; children: Tree[] }
type Json = string | number | null | Json[] | { [key: string]: Json };

const dated = durable("dated", async (ctx: Context, n: number) => {
  const when = await ctx.step("now", () => new Date(n));
  has<string>()(when);
  // @ts-expect-error A Date comes back as text.
  when.getTime();
  const booking = await ctx.step("book", async () => new Booking([]), { undo: (booked) => has<string | undefined>()(booked?.made) });
  has<string>()(booking.made);
  has<string | undefined>()(booking.rooms.at(0)?.[1]);
  // @ts-expect-error Its methods are gone.
  booking.cancel();
  has<string | undefined>()((await ctx.step("tree", (): Tree => JSON.parse("{}"))).children.at(0)?.message);
  has<Json>()(await ctx.step("json", (): Json => null));
  has<Uint8Array>()(await ctx.step("bytes", (): Uint8Array => new Uint8Array()));
  has<number | bigint>()(await ctx.step("big", () => BigInt(n)));
  has<string>()(await ctx.step("handle", () => promised.submit<number>("print")));
  has<void>()(await ctx.step("stream", (step) => { void step.send("log", "line"); }));
  has<unknown>()(await ctx.step("unknown", (): unknown => 1));
  // @ts-expect-error A Map cannot be stored.
  (await ctx.step("map", () => new Map())).get(1);
  return { at: new Date() };
});
has<RemotePromise<{ at: string }>>()(await promised.start(dated, 1));
has<RemotePromise<string>>()(await promised.start(durable("adopt", async () => label), null));

const Plan = z.object({ tier: z.enum(["basic", "pro"]), seats: z.number().default(1), since: z.iso.date().transform((day) => new Date(day)) });
const subscription = durable("subscription", async (ctx, plan) => {
  has<Date>()(plan.since);
  has<{ at: string }>()(await ctx.call("sub", dated, 1));
  has<string>()(await ctx.start("other", double, 1, { id: ctx.idOf("other") }));
  const inbox = ctx.inbox("plan", { schema: Plan });
  has<number>()((await inbox.take()).value.seats);
  // @ts-expect-error A take with a limit may give nothing.
  await (await inbox.take({ timeout: "1s" })).reply();
  for await (const { value } of ctx.inbox<{ at: Date }>("seen")) has<string>()(value.at);
  // @ts-expect-error The next round's input is of the wrong type.
  if (ctx.round === 1) return ctx.restart(plan);
  return ctx.round > 12 ? ctx.round : ctx.restart({ tier: plan.tier, since: "2027-01-01" });
}, { input: Plan, version: 2 });
const endless = durable("endless", async (ctx, n: number) => ctx.restart(n + 1));
const run = await promised.start(subscription, { tier: "pro", since: "2027-01-01" });
has<RemotePromise<number>>()(run);
has<RemotePromise<never>>()(await promised.start(endless, 0));
promised.serve([subscription, endless]);
// @ts-expect-error The schema has no such tier.
await promised.start(subscription, { tier: "gold", since: "2027-01-01" });

has<number>()(await promised.send("id", "plan", 1, { start: double, input: 1, startOptions: { hold: true } }));
has<string>()(await run.ask<string>("plan", 1, { start: double, input: 1, timeout: "1s" }));
// @ts-expect-error The input of the run to start is of the wrong type.
await promised.send("id", "plan", 1, { start: double, input: "1" });
has<{ at: string } | undefined>()(await run.last<{ at: Date }>("status"));
for await (const item of promised.read<Date>(run, "times")) {
  if (item.reset) has<number>()(item.resetFrom);
  else has<string>()(item.value);
}

has<readonly Date[] | undefined>()((await promised.schedule("a", double, { cron: "@daily", input: 1, group: "acme" })).schedule?.nextTimes);
await promised.schedule("b", durable("bare", async (ctx) => has<Date | undefined>()(ctx.scheduledTime)), { every: "1h" });
await promised.schedule("c", "queue", { every: "1h", overlap: "wait" });
// @ts-expect-error The input of the runs is of the wrong type.
await promised.schedule("a", double, { cron: "@daily", input: "1" });
// @ts-expect-error This function needs an input.
await promised.schedule("a", double, { cron: "@daily" });
// @ts-expect-error A run has no fixed deadline.
await promised.schedule("c", "queue", { every: "1h", deadline: new Date() });
has<RemotePromise<number>>()(await promised.runSchedule<number>("a"));
has<Date>()(await promised.advance("30d", { patience: "1m" }));

const codec: Codec = { encode: async ({ data }) => ({ data, type: "application/x-mine" }), decode: (payload) => payload };
connect({ codec });
