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

  constructor() {
    this.promise = new Promise((resolve, reject) => {
      this.nativeResolve = resolve;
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

  const named = (id) => entries.get(id) ?? add(id, new Entry());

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

  function adopt(entry, target) {
    let end = target;
    while (end.target && !end.settled) end = end.target;
    entry.target = target;
    // JavaScript sees only a ring of one, and cannot cancel a promise that it has locked in.
    if (end === entry && (target !== entry || !plain)) entry.reject({ cause: "cycle" });
    else if (plain) entry.nativeResolve(target.promise);
    else target.promise.then(entry.fulfil, entry.reject);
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
  };

  for (const line of lines) {
    if (["commit", "restart", "end"].includes(line.op)) continue;
    await ops[line.op](line);
    await drain();
  }
  return trace.join("");
}

module.exports = { run };
