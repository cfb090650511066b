// The rounds of in_process.cc on V8"s promises. Prints the nanoseconds for each item as JSON.
"use strict";

const rounds = {
  "V8 then"(size) {
    let resolve;
    let last = new Promise((settle) => (resolve = settle));
    for (let i = 0; i < size; i++) last = last.then((x) => x + 1);
    resolve(0);
    return last;
  },
  async "V8 all"(size) {
    const resolvers = [];
    const inputs = [];
    for (let i = 0; i < size; i++) inputs.push(new Promise((settle) => resolvers.push(settle)));
    const all = Promise.all(inputs);
    for (const resolve of resolvers) resolve(1);
    return (await all).reduce((sum, x) => sum + x);
  },
  async "V8 await"(size) {
    let sum = 0;
    for (let i = 0; i < size; i++) sum += await Promise.resolve(1);
    return sum;
  },
};

async function nanosEach(round, size, millis) {
  const start = performance.now();
  let items = 0;
  for (; performance.now() - start < millis; items += size) {
    if ((await round(size)) !== size) throw new Error("wrong sum");
  }
  return ((performance.now() - start) * 1e6) / items;
}

async function main() {
  const figures = {};
  for (const [name, round] of Object.entries(rounds)) {
    for (const size of [1000, 100000]) {
      // The first run lets the compiler optimise.
      await nanosEach(round, size, 200);
      figures[`${name} of ${size}`] = await nanosEach(round, size, 500);
    }
  }
  console.log(JSON.stringify(figures));
}

main();
