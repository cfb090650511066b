// This is only compiled. It fails to if a type is wrong, or if a mistake is let through.
import { connect, type Deferred, durable, type RemotePromise, type Task } from "@promised/client";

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
