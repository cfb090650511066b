"use strict";

// Usage: node compare_with_node.js FOLDER PROGRAM COUNT [FIRST_SEED]
//
// Makes COUNT random cases with FOLDER/generator.js. Fails unless PROGRAM, which reads them all and
// prints a line for each, gives the same traces as FOLDER/native.js does on Node's own promises.

const { spawnSync } = require("node:child_process");
const path = require("node:path");

// Cases handle some rejections late, which Node would warn about.
process.on("rejectionHandled", () => {});

async function compare(folder, program, count, firstSeed = 1) {
  const { generate, serialize } = require(path.resolve(folder, "generator.js"));
  const { run } = require(path.resolve(folder, "native.js"));
  const seeds = Array.from({ length: count }, (_, i) => Number(firstSeed) + i);
  const child = spawnSync(program, {
    input: seeds.map((seed) => serialize(generate(seed))).join("\n"),
    stdio: ["pipe", "pipe", "inherit"],
    encoding: "utf8",
    maxBuffer: Infinity,
  });
  const traces = child.stdout?.split("\n") ?? [];
  let events = 0;
  for (const [i, seed] of seeds.entries()) {
    const randomCase = generate(seed);
    const expected = await run(randomCase);
    if (traces[i] !== expected) {
      const text = serialize(randomCase);
      throw new Error(`seed ${seed}:\n${text}\nNode: ${expected}\nC++:  ${traces[i]}`);
    }
    events += expected.split("=").length - 1;
  }
  if (child.status !== 0) throw new Error(`${program} ended with ${child.signal ?? child.status}`);
  if (events === 0) throw new Error("nothing was compared");
  console.log(`${count} cases agree with Node, in ${events} events and their order`);
}

compare(...process.argv.slice(2)).catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
