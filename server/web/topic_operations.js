// A run's takes, readies, sends, replies and starts in words. Clients name the first four
// `VERB#TOPIC#N`, where N counts from 0.

/** @import {Entry} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Operation} from "./journal.js" */

import { link, topicLink } from "./place.js";
import { grouped, ordinal } from "./words.js";

/** @type {Record<string, (nth: string, topic: string) => string>} */
const TITLES = {
  take: (nth, topic) => `${nth} take from ${topic}`,
  ready: (nth, topic) => `${nth} wait for a message on ${topic}`,
  send: (nth, topic) => `${nth} send to ${topic}`,
  reply: (nth, topic) => `reply to the ${nth} take from ${topic}`,
  skip: (nth, topic) => `skip of the ${nth} take from ${topic}`,
};

/** @param {{name: string, type?: string}} operation */
export function topicOperationOf({ name, type }) {
  const [, verb, topic, number] = /^(take|ready|send|reply|skip)#([\w.-]+)#(\d+)$/.exec(name) ?? [];
  if (!verb || type !== (verb === "skip" ? "reply" : verb)) return undefined;
  return { verb, topic, number, title: TITLES[verb](ordinal(Number(number) + 1), topic) };
}

/**
 * The style and the words of the badge of one that has fulfilled, if "done" would not say enough.
 * @param {Entry} entry
 * @returns {[string, string] | undefined}
 */
export function phaseOfFulfilled(entry) {
  if (entry.type === "take" && !entry.message) return ["unknown", "timed out"];
  if (entry.type === "start") return ["fulfilled", "started"];
  return topicOperationOf(entry)?.verb === "skip" ? ["rejected", "skipped"] : undefined;
}

/**
 * @param {string} run
 * @param {string} topic
 * @param {Entry} [take]
 * @returns {Child}
 */
export const messageLink = (run, topic, take) =>
  take?.message && topicLink(run, topic, `message ${grouped(take.message.index)}`, take.message.index);

/**
 * What a row of the journal says of such an operation besides, with links to what it touched.
 * @param {Operation} operation
 * @param {string} run
 * @returns {Child[]}
 */
export function topicNotes(operation, run) {
  const { entry, take } = operation;
  if (entry?.started) return [link(entry.started, "")];
  const { verb, topic } = topicOperationOf(operation) ?? {};
  if (!topic) return [];
  if (verb === "ready" || verb === "send") return [topicLink(run, topic, "its topic")];
  const { message } = (verb === "take" ? entry : take) ?? {};
  return [
    messageLink(run, topic, verb === "take" ? entry : take),
    verb === "skip" && "the run could not decode it",
    message?.ask ? link(message.ask, "", "its ask") : message && verb === "reply" && "it asked for no reply",
  ];
}
