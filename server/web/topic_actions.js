// The buttons that send an item to a topic, and that give its URLs.

/** @import {Item, Snapshot} from "./api.js" */
/** @import {Prepare} from "./dialogs.js" */

import { randomKey } from "./api.js";
import { contentFields, contentOf } from "./content_fields.js";
import { aside, confirmWrite, lead, warning, writeButton } from "./dialogs.js";
import { h } from "./dom.js";
import { idText } from "./parts.js";
import { grouped, isLocalStep } from "./words.js";

/**
 * A schedule, or one that only its run settles, takes items too, but nobody would read them.
 * @param {Snapshot} promise
 */
export const takesItems = (promise) =>
  promise.state === "pending" && !["take", "schedule"].includes(promise.kind) && !isLocalStep(promise);

/** @param {Snapshot} promise One that takes no item. */
const tooLate = ({ state }) =>
  state === "pending"
    ? "It has ended, and is being undone, so it takes no more items."
    : `It is ${state}, so it takes no more items.`;

/**
 * @param {Snapshot} promise
 * @param {string} topic What the field holds at first.
 */
function sendFields({ topics = [], stage }, topic) {
  const habits = { list: "topic-names", autocomplete: "off", autocapitalize: "off" };
  const input = h("input", { name: "topic", value: topic, required: true, ...habits });
  // Enter would otherwise send an item with no value.
  input.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    input.form?.querySelector("textarea")?.focus();
  };
  return [
    h("label", {}, "Topic", input),
    h("datalist", { id: "topic-names" }, ...topics.map(({ name }) => h("option", { value: name }))),
    ...contentFields("Value"),
    stage && h("label", { class: "check" }, h("input", { type: "checkbox", name: "ask" }), "Ask for a reply"),
  ];
}

/**
 * @param {string} id
 * @param {string} topic
 */
function confirmSend(id, topic) {
  // With a key, a request that is sent again adds no second item.
  const key = randomKey();
  let wasSent = false;
  /** @type {Prepare} */
  const prepare = async (api) => {
    const promise = await api.get(id);
    if (promise.error) throw new Error(promise.error);
    if (promise.state !== "pending") return { effect: [lead(tooLate(promise))] };
    return {
      effect: [
        aside(
          promise.run
            ? "The item is a message, which waits until the run takes it. It cannot be taken back."
            : "The topic's readers get the item. It cannot be taken back.",
        ),
        wasSent && aside("If it did arrive, sending it to the same topic again adds no second item."),
      ],
      fields: sendFields(promise, topic),
      confirm: "Send",
      run: async (form) => {
        const data = new FormData(form);
        const name = String(data.get("topic")).trim();
        const content = contentOf(form, "value");
        wasSent = true;
        /** @type {{result: string, item?: Item, promise: Snapshot}} */
        const answer = await api.write("send", { id, topic: name, key, ask: data.has("ask"), ...content });
        if (!answer.item) throw new Error(tooLate(answer.promise));
        const place = `item ${grouped(answer.item.index)} of ${name}`;
        if (answer.result === "conflict")
          return [lead("This was not sent."), warning(`Your earlier attempt had arrived, and is ${place}.`)];
        return [lead(`It is ${place}.`), answer.item.ask && aside("The reply will be shown beside it.")];
      },
    };
  };
  confirmWrite(["Send to ", idText(id)], prepare);
}

/**
 * @param {Snapshot} promise
 * @param {string} [topic]
 */
export const sendButton = ({ id }, topic = "") =>
  writeButton("Send", `Send to ${id}`, () => confirmSend(id, topic));

/**
 * @param {{text: string, route: string, use: string}} kind
 * @param {string} id
 * @param {string} topic
 */
function urlButton({ text, route, use }, id, topic) {
  /** @type {Prepare} */
  const prepare = async (api) => {
    const { url } = await api.read(route, { id, topic });
    return { effect: [h("p", { class: "id url" }, url), aside(use)] };
  };
  return writeButton(text, `${text} of ${topic}`, () => confirmWrite([`${text} of `, idText(topic)], prepare));
}

const STREAM_URL = {
  text: "Stream URL",
  route: "stream-url",
  use: "Anyone who has it can read this one topic with no token, as server-sent events, from a page of any origin.",
};
const CALLBACK_URL = {
  text: "Callback URL",
  route: "callback-url",
  use: "Anyone who has it can send to this one topic with no token. The body of each POST becomes an item.",
};

/**
 * @param {Snapshot} promise
 * @param {string} topic
 */
export const topicButtons = (promise, topic) => [
  urlButton(STREAM_URL, promise.id, topic),
  promise.state === "pending" && urlButton(CALLBACK_URL, promise.id, topic),
];
