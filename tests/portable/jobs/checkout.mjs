import { appendFileSync } from "node:fs";

import { connect, durable } from "@promised/client";

function note(body) {
  appendFileSync("bodies", `${body};`);
  return body;
}

const checkout = durable("checkout", async (ctx, item) => {
  await ctx.step("charge", () => note("charge"));
  const box = await ctx.promise("approved");
  await ctx.step("ship", () => note("ship"));
  return `${item} in ${box}`;
});

await connect().serve([checkout]).run();
