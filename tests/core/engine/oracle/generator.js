"use strict";

// Makes a script that builds and settles a random promise graph. native.js defines what each op
// means, and player.cc must agree with it. To cover a new op, add it to all three.
//
// A plain script uses only what JavaScript has. The others also cancel, set deadlines, name
// promises before they exist, and use `some`.

const { random } = require("../../random");

const DEFAULTS = {
  id: "-",
  number: 0,
  deadline: -1,
  cancelLosers: false,
  createMissing: false,
  names: [],
};

function generate(seed) {
  const { below, pick, list } = random(seed);
  const chance = (percent) => below(100) < percent;
  const plain = chance(50);
  const extra = (percent) => !plain && chance(percent);
  const ids = [];
  const deferreds = [];
  const steps = [];
  let now = 0;
  let values = 0;

  function fresh() {
    ids.push(`p${ids.length}`);
    return ids.at(-1);
  }
  function freshDeferred() {
    deferreds.push(fresh());
    return deferreds.at(-1);
  }
  // Favouring recent promises makes deep graphs, whose paths of unequal length race each other.
  const existing = () => pick(chance(50) ? ids.slice(-4) : ids);
  const soon = () => now + below(5);
  const deadline = () => (extra(15) ? soon() : -1);

  function join() {
    const op = pick(["all", "race", "race", "any", "allSettled", plain ? "any" : "some"]);
    const createMissing = extra(20);
    const size = op !== "race" && op !== "some" && chance(5) ? 0 : 1 + below(4);
    const names = list(size, () => (createMissing && chance(30) ? freshDeferred() : existing()));
    const number = op === "some" ? 1 + below(size) : 0;
    const cancelLosers = extra(20);
    return { op, id: fresh(), number, deadline: deadline(), cancelLosers, createMissing, names };
  }

  function settle() {
    const op = extra(20) ? "cancel" : pick(["resolve", "resolve", "reject"]);
    const number = ++values;
    if (op === "cancel") return { op, id: existing(), number };
    const createMissing = extra(10);
    return { op, id: createMissing ? freshDeferred() : pick(deferreds), number, createMissing };
  }

  function deferred() {
    const id = extra(25) && deferreds.length > 0 ? pick(deferreds) : freshDeferred();
    return { op: "deferred", id, deadline: deadline() };
  }

  // The number of a `then` has a bit for each of its two handlers.
  function step() {
    const op = pick(["then", "then", "catch", "finally"]);
    const names = [existing()];
    steps.push(fresh());
    return { op, id: steps.at(-1), number: pick([0, 1, 1, 2, 3]), deadline: deadline(), names };
  }

  function work() {
    if (steps.length === 0) return step();
    const op = pick(["return", "throw", "returnPromise", "returnPromise"]);
    const id = pick(steps);
    return { op, id, number: ++values, names: [chance(5) ? id : existing()] };
  }

  const adopt = () => ({ op: "adopt", id: pick(deferreds), names: [existing()] });
  const timer = () => ({ op: "timer", id: fresh(), number: soon(), deadline: deadline() });
  const time = () => ({ op: "time", number: (now += 1 + below(3)) });

  // Links are made mostly early and settlements mostly late, so that cascades are long.
  const building = [deferred, deferred, deferred, join, join, join, join, adopt, adopt, timer];
  const settling = [settle, settle, settle, settle, time, join, adopt, deferred];
  if (chance(60)) {
    building.push(step, step, step, step, step, settle, work);
    settling.push(step, work, work, work, work, work, work, work, work);
  }
  const operations = [
    deferred(),
    ...list(5 + below(25), () => pick(chance(90) ? building : settling)()),
    ...list(5 + below(25), () => pick(settling)()),
  ];

  // Where commits, restarts and changes of server fall must make no difference.
  const commits = pick([0, 20, 100]);
  const restarts = pick([0, 10, 50]);
  const lines = operations.flatMap((operation) => {
    if (chance(restarts)) return [operation, { op: pick(["restart", "swap", "swap"]) }];
    return chance(commits) ? [operation, { op: "commit", number: pick([1, 2, 99]) }] : [operation];
  });
  return { plain, lines: [...lines, { op: "end" }].map((line) => ({ ...DEFAULTS, ...line })) };
}

function serialize({ lines }) {
  const words = ({ op, id, number, deadline, cancelLosers, createMissing, names }) =>
    [op, id, number, deadline, Number(cancelLosers), Number(createMissing), ...names].join(" ");
  return lines.map(words).join("\n");
}

module.exports = { generate, serialize };
