// The two questions that the page asks.

/** @import {Api} from "./api.js" */

import { token } from "./api.js";
import { find, h, show } from "./dom.js";

/**
 * Asks for a value or a reason, and then writes.
 * @param {Api} api
 * @param {string} verb "Resolve", "Reject" or "Cancel".
 * @param {string} id
 */
export function askToSettle(api, verb, id) {
  const dialog = find("#settle", HTMLDialogElement);
  const form = find("#settle form", HTMLFormElement);
  const text = find("#settle textarea", HTMLTextAreaElement);
  const failure = find("#settle .failure", HTMLElement);
  const field = verb === "Resolve" ? "value" : "reason";
  form.reset();
  failure.textContent = "";
  text.placeholder = `The ${field}, if any`;
  show(find("#settle h2", HTMLElement), `${verb} `, h("span", { class: "id" }, id));
  find("#settle [name=confirm]", HTMLElement).textContent = verb === "Cancel" ? "Cancel it" : verb;
  find("#settle [name=back]", HTMLElement).onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    // JSON goes as a string too, so that its numbers reach the server as they were typed.
    const type = find("#settle [name=json]", HTMLInputElement).checked ? "json" : "text";
    const content = text.value ? { [field]: text.value, type } : {};
    try {
      const answer = await api.call(verb.toLowerCase(), {}, { id, ...content });
      if (answer.result !== "conflict") return dialog.close();
      failure.textContent = `Another write came first, and it is ${answer.promise.state}.`;
    } catch (error) {
      failure.textContent = /** @type {Error} */ (error).message;
    }
  };
  dialog.showModal();
}

/** @param {() => void} onGiven */
export function askForToken(onGiven) {
  const dialog = find("#sign-in", HTMLDialogElement);
  const form = find("#sign-in form", HTMLFormElement);
  const failure = find("#sign-in .failure", HTMLElement);
  if (dialog.open) return;
  failure.textContent = token.get() ? "The server does not know that token." : "";
  form.onsubmit = (event) => {
    event.preventDefault();
    const secret = find("#sign-in input", HTMLInputElement).value.trim();
    if (!/^[!-~]+$/.test(secret)) {
      failure.textContent = "A token is one word, as promisectl token prints it.";
      return;
    }
    token.set(secret);
    form.reset();
    dialog.close();
    onGiven();
  };
  dialog.showModal();
}
