"use strict";

// Plays a script on Node's native promises, and lists every settlement in the order that it came.
// V8 decides each outcome and tie: nothing here queues a reaction or decides a standard join.

const drain = () => new Promise(setImmediate);

function valueText(value) {
  if (value === undefined) return "-";
  if (Array.isArray(value)) return `[${value.map(valueText)}]`;
  if (value.status === "rejected") return reasonText(value.reason);
  return value.status === "fulfilled" ? valueText(value.value) : String(value);
}

const reasonValue = (reason) => reason.errors?.map(reasonValue) ?? reason.value;

function reasonText(reason) {
  if (reason instanceof AggregateError) reason.cause = "aggregate";
  if (reason instanceof TypeError) reason.cause = "cycle";
  return `${reason.cause}@${reason.origin}:${valueText(reasonValue(reason))}`;
}

// A native promise that can be settled from outside, and that cancels its losers when it is.
class Entry {
  settled = false;
  losers = [];
  deadline = Infinity;
  fireTime = Infinity;

  // JavaScript cannot cancel a promise that it has locked in, so only a plain one is.
  constructor(plain) {
    this.promise = new Promise((resolve, reject) => {
      const follow = (x) => (x?.then ? x.then(this.fulfil, this.reject) : this.fulfil(x));
      this.resolveWith = plain ? resolve : follow;
      this.fulfil = (value) => this.#settle(resolve, value);
      this.reject = (reason) => this.#settle(reject, reason);
    });
  }

  #settle(how, outcome) {
    if (this.settled) return;
    this.settled = true;
    how(outcome);
    for (const loser of this.losers) loser.reject({ cause: "cancelled" });
  }

  get due() {
    return this.settled ? Infinity : Math.min(this.deadline, this.fireTime);
  }

  fire() {
    if (this.deadline <= this.fireTime) this.reject({ cause: "timeout" });
    else this.fulfil();
  }

  // Runs Promise.all or its like with this entry as the result, which adds no microtask.
  joinBy(combinator, promises) {
    const { promise, fulfil, reject } = this;
    function Result(executor) {
      executor(fulfil, reject);
      return promise;
    }
    Result.resolve = (input) => input;
    combinator.call(Result, promises);
  }

  joinSome(count, promises) {
    const values = [];
    const reasons = new Array(promises.length);
    promises.forEach((input, i) => {
      const onValue = (value) => {
        if (values.push(value) === count) this.fulfil([...values]);
      };
      const onReason = (reason) => {
        reasons[i] = reason;
        const errors = reasons.filter(Boolean);
        if (promises.length - errors.length < count) this.reject(new AggregateError(errors));
      };
      input.then(onValue, onReason);
    });
  }
}

async function run({ plain, lines }) {
  const trace = [];
  const entries = new Map();
  let now = 0;

  // Being each promise's first reactions, these run in the order of the settlements. So the first
  // to see a reason is its origin.
  function add(id, entry) {
    const note = (text) => {
      entry.settled = true;
      trace.push(`${id}=${text} `);
    };
    entry.promise.then(
      (value) => note(valueText(value)),
      (reason) => {
        reason.origin ??= id;
        note(reasonText(reason));
      },
    );
    entries.set(id, entry);
    return entry;
  }

  const named = (id) => entries.get(id) ?? add(id, new Entry(plain));

  function create({ id, deadline }, fields) {
    const entry = named(id);
    if (entry.created) return entry;
    Object.assign(entry, { created: true, deadline: deadline < 0 ? Infinity : deadline }, fields);
    if (entry.due <= now) entry.fire();
    return entry;
  }

  function join(line) {
    const inputs = line.names.map(named);
    const promises = inputs.map((input) => input.promise);
    if (plain) return add(line.id, { promise: Promise[line.op](promises), due: Infinity });
    const entry = create(line, { losers: line.cancelLosers ? inputs : [] });
    if (line.op === "some") entry.joinSome(line.number, promises);
    else entry.joinBy(Promise[line.op], promises);
  }

  // JavaScript sees only a ring of one, and none through a `finally`.
  function adopt(entry, target) {
    let end = target;
    while (end.target && !end.settled) end = end.target;
    entry.target = target;
    const native = plain && target === entry && !entry.isFinally;
    if (end === entry && !native) entry.reject({ cause: "cycle" });
    else entry.resolveWith(entry.isFinally ? target.promise.then(entry.passOn) : target.promise);
  }

  // A handler only notes its input. It returns a thenable, through which a later line answers.
  function nativeStep({ op, id, number, names }) {
    const source = named(names[0]).promise;
    const entry = { due: Infinity, isFinally: op === "finally" };
    const later = {
      then: (resolve, reject) => Object.assign(entry, { resolveWith: resolve, reject }),
    };
    const handler = (text, result = later) => (input) => {
      entry.input = text(input);
      return result;
    };
    if (op === "finally") {
      // The language hands `then` a function that passes the source's outcome on.
      const result = Promise.resolve();
      result.then = (passOn) => {
        entry.passOn = passOn;
        return later;
      };
      entry.promise = source.finally(() => result);
      source.then(handler(valueText, null), handler(reasonText, null));
    } else if (op === "catch") {
      entry.promise = source.catch(handler(reasonText));
    } else {
      entry.promise = source.then(number & 1 && handler(valueText), number & 2 && handler(reasonText));
    }
    add(id, entry);
  }

  function step(line) {
    if (plain) return nativeStep(line);
    const entry = create(line, { isFinally: line.op === "finally" });
    const handlers = { then: line.number, catch: 2, finally: 3 }[line.op];
    const onValue = (value) => {
      Object.assign(entry, { input: valueText(value), passOn: () => value });
    };
    const onReason = (reason) => {
      entry.input = reasonText(reason);
      entry.passOn = () => {
        throw reason;
      };
    };
    named(line.names[0]).promise.then(
      handlers & 1 ? onValue : entry.fulfil,
      handlers & 2 ? onReason : entry.reject,
    );
  }

  function work({ op, id, number, names }) {
    const entry = named(id);
    if (entry.input === undefined || entry.target || entry.settled) return;
    const value = `${number}(${entry.input})`;
    if (op === "returnPromise") adopt(entry, named(names[0]));
    else if (op === "throw") entry.reject({ cause: "rejected", value });
    else entry.resolveWith(entry.isFinally ? Promise.resolve().then(entry.passOn) : value);
  }

  const unlessLockedIn = (action) => (line) => {
    const entry = named(line.id);
    if (!entry.target && !entry.settled) action(entry, line);
  };

  async function passTime({ number }) {
    now = number;
    const due = [...entries.values()].filter((entry) => entry.due <= now);
    for (const entry of due.sort((a, b) => a.due - b.due)) {
      entry.fire();
      await drain();
    }
  }

  const ops = {
    deferred: (line) => create(line),
    timer: (line) => create(line, { fireTime: line.number }),
    all: join,
    race: join,
    any: join,
    allSettled: join,
    some: join,
    resolve: unlessLockedIn((entry, line) => entry.fulfil(line.number)),
    reject: unlessLockedIn((entry, line) =>
      entry.reject({ cause: "rejected", value: line.number }),
    ),
    adopt: unlessLockedIn((entry, line) => adopt(entry, named(line.names[0]))),
    cancel: (line) => named(line.id).reject({ cause: "cancelled", value: line.number }),
    time: passTime,
    then: step,
    catch: step,
    finally: step,
    return: work,
    throw: work,
    returnPromise: work,
  };

  for (const line of lines) {
    if (["commit", "restart", "swap", "end"].includes(line.op)) continue;
    await ops[line.op](line);
    await drain();
  }
  return trace.join("");
}

module.exports = { run };
