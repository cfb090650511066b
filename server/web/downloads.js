// Fetches a value that came as a reference, and saves a value as a file.

/** @import {Api} from "./api.js" */
/** @import {Content} from "./words.js" */

import { h } from "./dom.js";
import { notationOf, sizeText, valueText } from "./words.js";

const MOST_BYTES = 256_000_000;
const EXTENSIONS = { text: "txt", json: "json", base64: "bin" };

/** @typedef {{revision: number, proof?: string}} Reference */

/**
 * What a value refers to, if it has the shape of a reference.
 * @param {unknown} value
 */
export const referenceIn = (value) => /** @type {{$reference?: Reference} | null} */ (value)?.$reference;

/**
 * Puts their values in place of the references within a list.
 * @param {Api} api
 * @param {object} within
 * @param {Set<number | undefined>} revisions The server's word on which are references, since a
 *   user's JSON may look like one.
 */
async function expand(api, within, revisions) {
  const holders = [/** @type {Record<string, unknown>} */ (within)];
  for (const holder of holders) {
    for (const [key, value] of Object.entries(holder)) {
      if (revisions.has(referenceIn(value)?.revision)) holder[key] = (await fetchValue(api, value)).value;
      else if (value && typeof value === "object") holders.push(/** @type {typeof holder} */ (value));
    }
  }
}

/**
 * @param {Api} api
 * @param {unknown} reference The value of a content whose form is "reference".
 * @returns {Promise<Content>}
 */
export async function fetchValue(api, reference) {
  const { revision, proof } = referenceIn(reference) ?? {};
  /** @type {unknown[]} */
  const pages = [];
  let page_token = "";
  do {
    const page = await api.read("read-value", { revision, proof, page_token, forms: true });
    if (page.form !== "list") return page;
    if (page.references?.length) await expand(api, page.value, new Set(page.references));
    pages.push(page.value);
    page_token = page.next_page_token;
  } while (page_token);
  return { form: "list", value: pages.flat() };
}

/**
 * @param {Api} api
 * @param {string} name Of the file, less its extension.
 * @param {Content} given
 */
export async function download(api, name, given) {
  if ((given.size ?? 0) > MOST_BYTES)
    throw new Error(`The console downloads at most ${sizeText(MOST_BYTES)}. Open its inputs instead.`);
  const content = given.form === "reference" ? await fetchValue(api, given.value) : given;
  const notation = notationOf(content);
  const text = valueText(content);
  const data = notation === "base64" ? Uint8Array.from(atob(text), (byte) => byte.charCodeAt(0)) : text;
  const href = URL.createObjectURL(new Blob([data], { type: "application/octet-stream" }));
  h("a", { href, download: `${name}.${EXTENSIONS[notation]}` }).click();
  URL.revokeObjectURL(href);
}
