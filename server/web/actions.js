// The buttons that settle, cancel, retry and delete promises.

/** @import {Affected, Snapshot} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Filters} from "./place.js" */
/** @import {Operation, Selection} from "./selection.js" */

import { Api } from "./api.js";
import { confirmWrite, lead, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { idText } from "./parts.js";
import { activeFilters, here } from "./place.js";
import { applies, select } from "./selection.js";
import { counted, grouped } from "./words.js";

const WORDS = {
  cancel: {
    verb: "Cancel",
    done: "Cancelled",
    noun: "promise",
    note: "That includes pending descendants. It cannot be undone.",
  },
  retry: {
    verb: "Retry",
    done: "Retried",
    noun: "step",
    note: "A held step gets fresh attempts, and a back-off ends now.",
  },
  delete: {
    verb: "Delete",
    done: "Deleted",
    noun: "promise",
    note: "That includes descendants. Their values are erased, and their ids are free again. It cannot be undone.",
  },
};

/** @type {Record<string, string>} */
const SKIP_REASONS = {
  pending: "is still pending",
  needed: "is needed by a promise that is kept",
  "child-of-pending-step": "is a child of a pending step",
  finally: "is clean-up, and is left to run",
};

/** @type {Record<Operation, (promise: Snapshot) => boolean>} */
const ALLOWS = {
  retry: ({ stage }) => stage === "held" || stage === "backing-off",
  cancel: ({ state }) => state === "pending",
  delete: ({ revision }) => revision !== undefined,
};
const OPERATIONS = /** @type {Operation[]} */ (Object.keys(ALLOWS));

/** @param {string} label */
const contentFields = (label) => [
  h("label", {}, `${label} (optional)`, h("textarea", { name: "content", rows: "3", spellcheck: "false" })),
  h("label", { class: "check" }, h("input", { type: "checkbox", name: "json" }), "JSON"),
];

/**
 * JSON goes as a string too, so that its numbers reach the server as they were typed.
 * @param {FormData} form
 * @param {string} key
 */
const content = (form, key) =>
  form.get("content") ? { [key]: form.get("content"), type: form.has("json") ? "json" : "text" } : {};

/**
 * @param {string} heading
 * @param {Affected} affected
 * @returns {Child}
 */
function skippedList(heading, { skipped, skipped_count }) {
  const rest = skipped_count - skipped.length;
  const items = skipped.map(({ id, reason }) =>
    h("li", {}, idText(id), ` ${SKIP_REASONS[reason] ?? reason}`),
  );
  const list = h(
    "ul",
    {},
    ...items,
    rest > 0 && items.length > 0 && h("li", {}, `and ${grouped(rest)} more`),
  );
  return (
    skipped_count > 0 &&
    h("div", { class: "skipped" }, h("p", {}, `${heading} ${grouped(skipped_count)}`), list)
  );
}

/**
 * @param {Operation} operation
 * @param {Child[]} subject What it acts on, in words.
 * @param {(api: Api) => Selection | Promise<Selection>} choose
 */
function confirmOperation(operation, subject, choose) {
  const { verb, done, noun, note } = WORDS[operation];
  const api = new Api(here().namespace);
  confirmWrite([`${verb} `, ...subject], async () => {
    const { selector, spared = 0 } = await choose(api);
    /** @type {(options: object) => Promise<Affected>} */
    const send = (options) => api.call(operation, {}, { ...selector, ...options });
    const foreseen = selector.ids?.length === 0 ? undefined : await send({ dry_run: true });
    const left =
      spared > 0 &&
      h("p", { class: "muted" }, `It leaves ${counted(spared, "matching finally step")} to run.`);
    const skips = [left, foreseen && skippedList("It will skip", foreseen)];
    if (!foreseen?.count) return { effect: [lead(`There is nothing to ${operation}.`), ...skips] };
    const amount = counted(foreseen.count, noun);
    return {
      effect: [lead(`This will ${operation} ${amount}.`), h("p", { class: "muted" }, note), ...skips],
      fields: operation === "cancel" ? contentFields("Reason") : [],
      confirm: `${verb} ${amount}`,
      destroys: operation !== "retry",
      run: async (form) => {
        const affected = await send(content(form, "reason"));
        return [lead(`${done} ${counted(affected.count, noun)}.`), left, skippedList("Skipped", affected)];
      },
    };
  });
}

/**
 * @param {"Resolve" | "Reject"} verb
 * @param {Snapshot} deferred
 */
function confirmSettlement(verb, { id, child_count }) {
  const api = new Api(here().namespace);
  const label = verb === "Resolve" ? "Value" : "Reason";
  confirmWrite([`${verb} `, idText(id)], async () => {
    // Any settlement cancels the descendants that a cancel would.
    const others = child_count ? (await api.call("cancel", {}, { ids: [id], dry_run: true })).count - 1 : 0;
    return {
      effect: [others > 0 && lead(`This will cancel ${counted(others, "pending descendant")}.`)],
      fields: contentFields(label),
      confirm: verb,
      run: async (form) => {
        const answer = await api.call(verb.toLowerCase(), {}, { id, ...content(form, label.toLowerCase()) });
        if (answer.result !== "conflict") return undefined;
        throw new Error(`Another write came first, and it is ${answer.promise.state}.`);
      },
    };
  });
}

/**
 * @param {Operation} operation
 * @param {string} id
 */
export function promiseButton(operation, id) {
  const { verb } = WORDS[operation];
  return writeButton(verb, `${verb} ${id}`, () =>
    confirmOperation(operation, [idText(id)], () => ({ selector: { ids: [id] } })),
  );
}

/**
 * A button for each thing that can be done to a promise as it stands.
 * @param {Snapshot} promise
 */
export function promiseButtons(promise) {
  const { id, kind, state, adopted } = promise;
  /** @type {("Resolve" | "Reject")[]} */
  const verbs = kind === "deferred" && state === "pending" && !adopted ? ["Resolve", "Reject"] : [];
  return [
    ...verbs.map((verb) => writeButton(verb, `${verb} ${id}`, () => confirmSettlement(verb, promise))),
    ...OPERATIONS.filter((operation) => ALLOWS[operation](promise)).map((operation) =>
      promiseButton(operation, id),
    ),
  ];
}

/**
 * The buttons for promises that were chosen one by one.
 * @param {Snapshot[]} promises
 */
export function chosenButtons(promises) {
  const selector = { ids: promises.map(({ id }) => id) };
  const subject = [counted(promises.length, "selected promise")];
  return OPERATIONS.filter((operation) => promises.some(ALLOWS[operation])).map((operation) => {
    const text = `${WORDS[operation].verb} selected`;
    return writeButton(text, text, () => confirmOperation(operation, subject, () => ({ selector })));
  });
}

/**
 * The buttons for all that the filters match.
 * @param {Filters} filters
 * @param {Operation[]} [operations]
 */
export function matchingButtons(filters, operations = OPERATIONS) {
  const subject = () => {
    const terms = activeFilters(filters).flatMap(([name, value]) => [
      " ",
      h("span", { class: "tag" }, `${name}: ${value}`),
    ]);
    return terms.length > 0
      ? ["all that match", ...terms]
      : ["all in namespace ", idText(here().namespace || "default")];
  };
  return operations
    .filter((operation) => applies(operation, filters))
    .map((operation) => {
      const text = `${WORDS[operation].verb} all`;
      return writeButton(text, text, () =>
        confirmOperation(operation, subject(), (api) => select(api, operation, filters)),
      );
    });
}
