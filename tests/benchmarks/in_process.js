// The rounds of in_process.cc on V8"s promises. Prints the nanoseconds for each item as JSON.
"use strict";

const ROUND_SIZE = 1000;

const rounds = {
  "V8 then"() {
    let resolve;
    let last = new Promise((settle) => (resolve = settle));
    for (let i = 0; i < ROUND_SIZE; i++) last = last.then((x) => x + 1);
    resolve(0);
    return last;
  },
  async "V8 all"() {
    const resolvers = [];
    const inputs = [];
    for (let i = 0; i < ROUND_SIZE; i++) inputs.push(new Promise((settle) => resolvers.push(settle)));
    const all = Promise.all(inputs);
    for (const resolve of resolvers) resolve(1);
    return (await all).reduce((sum, x) => sum + x);
  },
  async "V8 await"() {
    let sum = 0;
    for (let i = 0; i < ROUND_SIZE; i++) sum += await Promise.resolve(1);
    return sum;
  },
};

async function nanosEach(round, millis) {
  const start = performance.now();
  let items = 0;
  for (; performance.now() - start < millis; items += ROUND_SIZE) {
    if ((await round()) !== ROUND_SIZE) throw new Error("wrong sum");
  }
  return ((performance.now() - start) * 1e6) / items;
}

async function main() {
  const figures = {};
  for (const [name, round] of Object.entries(rounds)) {
    // The first run lets the compiler optimise.
    await nanosEach(round, 200);
    figures[name] = await nanosEach(round, 500);
  }
  console.log(JSON.stringify(figures));
}

main();
