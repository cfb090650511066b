"use strict";

// Usage: node compare.js INTERPRETER [PROGRAMS [FIRST_SEED]]
// Fails unless every program leaves the same trace on the C++ library as on native promises.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const { generate, serialize } = require("./generator");
const { run } = require("./interpreter");

// Programs handle some rejections late, which Node would warn about.
process.on("rejectionHandled", () => {});

async function compare(interpreter, count = 3000, firstSeed = 1) {
  const programs = Array.from({ length: count }, (_, i) => generate(Number(firstSeed) + i));
  const texts = programs.map(serialize);
  const options = { input: texts.join("\n"), encoding: "utf8", maxBuffer: Infinity };
  const traces = execFileSync(interpreter, options).split("\n");
  let events = 0;
  for (const [i, program] of programs.entries()) {
    const expected = await run(program);
    assert.equal(
      traces[i],
      expected,
      `seed ${Number(firstSeed) + i}: ${texts[i]}\nNode: ${expected}\nC++:  ${traces[i]}`,
    );
    events += expected.split(" ").length;
  }
  console.log(`${count} programs and ${events} events ran in the same order`);
}

compare(...process.argv.slice(2)).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
