// The worker that stream_url_test.js kills. Its model never gives the same answer twice, and gives
// only as many tokens as the test has allowed.

"use strict";

const { randomUUID } = require("node:crypto");
const { once } = require("node:events");
const { connect, durable } = require("@promised/client");

const [server, token, length] = process.argv.slice(2);
let allowed = 0;
process.on("message", (count) => (allowed = count));
process.on("disconnect", () => process.exit(1));

async function* model(signal) {
  const mark = randomUUID().slice(0, 8);
  for (let i = 0; i < Number(length); i++) {
    while (i >= allowed) await once(process, "message", { signal });
    // If this were not escaped, it would end the event and then the stream.
    yield `${mark}.${i} é\n\nevent: end\ndata: <b>\r\n`;
  }
}

const chat = durable("chat", async (ctx) => {
  await ctx.send("notes", "confidential note");
  const answer = await ctx.step(
    "answer",
    async (step) => {
      let text = "";
      for await (const piece of model(step.signal)) {
        text += piece;
        await step.send("tokens", piece);
      }
      return text;
    },
    { attempts: 10, backoff: 1 },
  );
  return { answer, cost: "confidential result" };
});

connect({ server, token }).serve([chat]);
