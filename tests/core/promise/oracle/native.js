"use strict";

// Runs a generated program on Node's native promises. Values and reasons are integers.

const CYCLE = -1;

// Order matters to the result, so a join that lists its inputs wrongly shows in the trace.
const digest = (numbers) => numbers.reduce((sum, number) => (sum * 31 + number) % 1000003, 7);

function code(reason) {
  if (reason instanceof AggregateError) return digest(reason.errors.map(code));
  return reason instanceof TypeError ? CYCLE : reason;
}

async function run(program) {
  const trace = [];
  const slots = new Map();
  const deferreds = Array.from({ length: program.n }, () => {
    const deferred = {};
    deferred.promise = new Promise((resolve, reject) => {
      Object.assign(deferred, { resolve, reject });
    });
    return deferred;
  });

  const log = (what, label, number) => trace.push(`${what}${label}=${number}`);
  const promise = (node) => Promise.resolve(evaluate(node));

  const handler = (what, label, body) => (argument) => {
    log(what, label, code(argument ?? 0));
    return evaluate(body);
  };

  const resolveWithEach = (label, bodies) => (resolve) => {
    log("call", label, 0);
    for (const body of bodies) resolve(evaluate(body));
  };

  async function awaitEach(label, bodies) {
    for (const body of bodies.slice(0, -1)) {
      try {
        log("await", label, await evaluate(body));
      } catch (reason) {
        log("caught", label, code(reason));
        if (label % 2 === 0) throw reason;
      }
    }
    return evaluate(bodies.at(-1));
  }

  const outcome = (entry) => (entry.status === "fulfilled" ? entry.value : -code(entry.reason));

  function evaluate({ op, n, args }) {
    switch (op) {
      case "value":
        return n;
      case "throw":
        throw n;
      case "rejected":
        return Promise.reject(n);
      case "slot":
        return slots.get(n) ?? 0;
      case "deferred":
        return deferreds[n].promise;
      case "resolved":
        return promise(args[0]);
      case "then":
        return promise(args[0]).then(handler("then", n, args[1]));
      case "thenElse":
        return promise(args[0]).then(handler("then", n, args[1]), handler("else", n, args[2]));
      case "catch":
        return promise(args[0]).catch(handler("catch", n, args[1]));
      case "finally":
        return promise(args[0]).finally(handler("finally", n, args[1]));
      case "executor":
        return new Promise(resolveWithEach(n, args));
      case "thenable":
        return { then: resolveWithEach(n, args) };
      case "async":
        return awaitEach(n, args);
      case "all":
        return Promise.all(args.map(evaluate)).then(digest);
      case "allSettled":
        return Promise.allSettled(args.map(evaluate)).then((list) => digest(list.map(outcome)));
      case "race":
        return Promise.race(args.map(evaluate));
      case "any":
        return Promise.any(args.map(evaluate));
      case "resolve":
        deferreds[n].resolve(evaluate(args[0]));
        return n;
      case "reject":
        deferreds[n].reject(n);
        return evaluate(args[0]);
    }
    throw new Error(`unknown op ${op}`);
  }

  const unhandled = (reason) => log("unhandled", 0, code(reason));
  process.on("unhandledRejection", unhandled);
  for (const task of program.args) {
    for (const { n, args } of task.args) {
      try {
        slots.set(n, promise(args[0]));
      } catch (reason) {
        log("threw", n, code(reason));
      }
    }
    await new Promise(setImmediate);
    log("drained", 0, 0);
  }
  process.off("unhandledRejection", unhandled);
  return trace.join(" ");
}

module.exports = { run };
