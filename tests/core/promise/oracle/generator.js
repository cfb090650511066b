"use strict";

// Makes a random promise program from a seed. A program is a tree of { op, n, args }: a list of
// tasks, each a list of statements that store a promise in a numbered slot. native.js defines
// what each op means, and interpreter.cc must agree with it.

const { random } = require("../../random");

const SLOTS = 6;
const DEFERREDS = 3;

function generate(seed) {
  const { below, pick, list } = random(seed);
  let labels = 0;

  function leaf() {
    const op = pick(["value", "value", "value", "throw", "rejected", "slot", "slot", "deferred"]);
    const n = op === "slot" ? below(SLOTS) : op === "deferred" ? below(DEFERREDS) : ++labels;
    return { op, n, args: [] };
  }

  function expression(depth) {
    if (depth === 0 || below(5) === 0) return leaf();
    const [op, arity] = pick([
      ["resolved", 1],
      ["then", 2],
      ["then", 2],
      ["thenElse", 3],
      ["catch", 2],
      ["finally", 2],
      ["executor", 1 + below(2)],
      ["thenable", below(3)],
      ["async", 1 + below(3)],
      [pick(["all", "allSettled", "race", "any"]), below(4)],
      [pick(["resolve", "reject"]), 1],
    ]);
    const n = op === "resolve" || op === "reject" ? below(DEFERREDS) : ++labels;
    return { op, n, args: list(arity, () => expression(depth - 1)) };
  }

  const statement = () => ({ op: "store", n: below(SLOTS), args: [expression(4)] });
  const task = () => ({ op: "task", n: 0, args: list(1 + below(5), statement) });
  return { op: "program", n: DEFERREDS, args: list(1 + below(3), task) };
}

function serialize({ op, n, args }) {
  return [op, n, args.length, ...args.map(serialize)].join(" ");
}

module.exports = { generate, serialize };
