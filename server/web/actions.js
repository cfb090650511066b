// The buttons that settle, cancel, retry and delete promises.

/** @import {Affected, Api, Followers, Snapshot, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Filters} from "./place.js" */
/** @import {Operation, Selection} from "./selection.js" */

import { contentFields, contentOf } from "./content_fields.js";
import { aside, confirmWrite, lead, warning, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { idText } from "./parts.js";
import { activeFilters, here } from "./place.js";
import { effectOfCancel, effectOfRetry } from "./run_actions.js";
import { applies, select, selectThese } from "./selection.js";
import { counted, grouped, isLocalStep, outline } from "./words.js";

const WORDS = {
  cancel: {
    verb: "Cancel",
    done: "Cancelled",
    noun: "promise",
    note: "That includes pending descendants. A cancel cannot be taken back.",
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

const ENDS_THE_SCHEDULE =
  "The schedule will make no more runs. The runs that it has made stay, and those that are pending go on.";
const ENDS_A_SCHEDULE =
  "A schedule among them will make no more runs. The runs that it has made stay, unless you chose them too.";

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
 * How many promises an operation affects, with those that a cancel takes with it.
 * @param {Affected} affected
 */
const totalOf = ({ count, followers }) => count + (followers?.rejected ?? 0);

/**
 * What else a rejection does to the promises that wait for it.
 * @param {Followers | undefined} followers
 * @returns {Child[]}
 */
const otherEffects = (followers) => [
  Boolean(followers?.fulfilled) &&
    aside(`It fulfils ${counted(followers?.fulfilled ?? 0, "promise")}, by way of all-settled joins.`),
  Boolean(followers?.queued) &&
    aside(
      `It starts or wakes ${counted(followers?.queued ?? 0, "step")}, such as a catch or a finally. ` +
        "If it rejects a run that has undos, those will follow.",
    ),
];

/**
 * Says so if the server's counts leave out what the token cannot see.
 * @param {Api} api
 */
async function unseenEffects(api) {
  /** @type {Status} */
  const { confined } = await api.read("status");
  return (
    confined && aside("It may also reach promises outside the scope of your token, which are not counted.")
  );
}

/**
 * What an operation did, beside what its dry run foresaw.
 * @param {Operation} operation
 * @param {number} foreseen
 * @param {number} actual
 * @returns {Child[]}
 */
function result(operation, foreseen, actual) {
  const { done, noun } = WORDS[operation];
  if (actual === 0) {
    return [
      lead(`None of the ${counted(foreseen, noun)} is left to ${operation}.`),
      aside(
        "Either this request did it, or something else came first. A browser or a proxy sends a request " +
          "again when its answer is lost, and the repeat finds nothing to do.",
      ),
    ];
  }
  const differs =
    actual !== foreseen && warning(`The dry run counted ${grouped(foreseen)}, but things changed meanwhile.`);
  return [lead(`${done} ${counted(actual, noun)}.`), differs];
}

/**
 * @param {Operation} operation
 * @param {Child[]} subject What it acts on, in words.
 * @param {(api: Api) => Selection | Promise<Selection>} choose
 * @param {Snapshot} [run] The one run that it acts on, if it is for nothing else.
 */
function confirmOperation(operation, subject, choose, run) {
  const { verb, noun, note } = WORDS[operation];
  const cancels = operation === "cancel";
  confirmWrite([`${verb} `, ...subject], async (api) => {
    const { selector, spared = 0, cleanUp = 0, endsSchedule } = await choose(api);
    /** @type {(options: object) => Promise<Affected>} */
    const send = (options) =>
      api.write(operation, { ...selector, ...(cancels && { count_followers: true }), ...options });
    const foreseen = selector.ids?.length === 0 ? undefined : await send({ dry_run: true });
    const left = spared > 0 && aside(`It leaves ${counted(spared, "matching finally step")} to run.`);
    const skips = [left, foreseen && skippedList("It will skip", foreseen)];
    if (!foreseen?.count) return { effect: [lead(`There is nothing to ${operation}.`), ...skips] };
    const amount = counted(totalOf(foreseen), noun);
    const following = foreseen.followers?.rejected ?? 0;
    return {
      effect: [
        lead(`This will ${operation} ${amount}.`),
        following > 0 &&
          warning(
            `You chose ${grouped(foreseen.count)}, with descendants. The steps and joins that follow take ${grouped(following)} more with them.`,
          ),
        cleanUp > 0 &&
          warning(`It cancels ${counted(cleanUp, "finally step")}, so that clean-up will not run.`),
        endsSchedule && warning(foreseen.count === 1 ? ENDS_THE_SCHEDULE : ENDS_A_SCHEDULE),
        aside(note),
        ...(run && cancels ? await effectOfCancel(api, run) : []),
        ...(run && operation === "retry" ? await effectOfRetry(api, run.id) : []),
        ...otherEffects(foreseen.followers),
        cancels && (await unseenEffects(api)),
        ...skips,
      ],
      fields: cancels ? contentFields("Reason") : [],
      confirm: `${verb} ${amount}`,
      destroys: operation !== "retry",
      run: async (form) => {
        const affected = await send(contentOf(form, "reason"));
        return [
          ...result(operation, totalOf(foreseen), totalOf(affected)),
          left,
          skippedList("Skipped", affected),
        ];
      },
    };
  });
}

/**
 * What settling a deferred does to other promises.
 * @param {Api} api
 * @param {Snapshot} deferred
 * @param {boolean} rejects
 * @returns {Promise<Child[]>}
 */
async function effectsOfSettling(api, { id, child_count }, rejects) {
  if (!rejects && !child_count) return [];
  // Any settlement cancels the descendants that a cancel would, and a rejection spreads as it does.
  /** @type {Affected} */
  const { count, followers } = await api.write("cancel", {
    ids: [id],
    dry_run: true,
    count_followers: rejects,
  });
  return [
    count > 1 && lead(`This will cancel ${counted(count - 1, "pending descendant")}.`),
    count > 1 && !rejects && aside("The steps and joins that follow those may be rejected with them."),
    Boolean(followers?.rejected) &&
      warning(
        `The steps and joins that follow take ${counted(followers?.rejected ?? 0, "more promise")} with them.`,
      ),
    ...otherEffects(followers),
    await unseenEffects(api),
  ];
}

/**
 * @param {"Resolve" | "Reject"} verb
 * @param {string} id
 */
function confirmSettlement(verb, id) {
  const label = verb === "Resolve" ? "Value" : "Reason";
  confirmWrite([`${verb} `, idText(id)], async (api) => {
    const deferred = await api.get(id);
    if (deferred.error) throw new Error(deferred.error);
    if (deferred.state !== "pending")
      return { effect: [lead(`It is ${deferred.state}.`), aside(outline(deferred))] };
    return {
      effect: await effectsOfSettling(api, deferred, verb === "Reject"),
      fields: contentFields(label),
      confirm: verb,
      run: async (form) => {
        const answer = await api.write(verb.toLowerCase(), { id, ...contentOf(form, label.toLowerCase()) });
        if (answer.result !== "conflict") return undefined;
        throw new Error(`Another write came first, and it is ${answer.promise.state}.`);
      },
    };
  });
}

/**
 * @param {Operation} operation
 * @param {Snapshot} promise
 */
export function promiseButton(operation, promise) {
  const { id } = promise;
  const { verb } = WORDS[operation];
  return writeButton(verb, `${verb} ${id}`, () =>
    confirmOperation(operation, [idText(id)], () => selectThese(operation, [promise]), promise.run && promise),
  );
}

/**
 * A button for each thing that can be done to a promise as it stands.
 * @param {Snapshot} promise
 */
export function promiseButtons(promise) {
  const { id, kind, state, adopted } = promise;
  const awaitsAnswer = kind === "deferred" && state === "pending" && !adopted && !isLocalStep(promise);
  /** @type {("Resolve" | "Reject")[]} */
  const verbs = awaitsAnswer ? ["Resolve", "Reject"] : [];
  return [
    ...verbs.map((verb) => writeButton(verb, `${verb} ${id}`, () => confirmSettlement(verb, id))),
    ...OPERATIONS.filter((operation) => ALLOWS[operation](promise)).map((operation) =>
      promiseButton(operation, promise),
    ),
  ];
}

/**
 * The buttons for promises that were chosen one by one.
 * @param {Snapshot[]} promises
 */
export function chosenButtons(promises) {
  const subject = [counted(promises.length, "selected promise")];
  return OPERATIONS.filter((operation) => promises.some(ALLOWS[operation])).map((operation) => {
    const text = `${WORDS[operation].verb} selected`;
    return writeButton(text, text, () =>
      confirmOperation(operation, subject, () => selectThese(operation, promises)),
    );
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
