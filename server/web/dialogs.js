// The questions that the console asks.

/** @import {Child} from "./dom.js" */

import { messageOf, token } from "./api.js";
import { find, h, show } from "./dom.js";

/**
 * What a write would do, and how to make it. `run` gives what to say afterwards, or nothing if the
 * dialog should just close. A plan with no `run` has nothing to do.
 * @typedef {{effect: Child[], fields?: Child[], confirm?: string, destroys?: boolean,
 *   run?: (form: FormData) => Promise<Child[] | undefined>}} Plan
 */

/** Gets the event "write" after each write that a dialog has tried. */
export const writes = new EventTarget();

/**
 * The main sentence of a dialog.
 * @param {string} text
 */
export const lead = (text) => h("p", { class: "lead" }, text);

/**
 * A button that opens a dialog. An update never turns it into another one under the pointer.
 * @param {string} text
 * @param {string} label What a screen reader says.
 * @param {() => void} onclick
 */
export const writeButton = (text, label, onclick) =>
  h("button", { "data-id": text, "aria-label": label, "aria-haspopup": "dialog", onclick }, text);

/**
 * Shows what a write would do, makes it once that is confirmed, and shows what it did.
 * @param {Child[]} title
 * @param {() => Promise<Plan>} prepare
 */
export async function confirmWrite(title, prepare) {
  const effect = h("div", { class: "effect", role: "status" }, h("p", { class: "muted" }, "Counting…"));
  const fields = h("div", { class: "fields" });
  const failure = h("p", { class: "failure", role: "alert" });
  const back = h("button", { type: "button" }, "Back");
  const footer = h("footer", {}, back);
  const form = h("form", {}, h("h2", { id: "write-title" }, ...title), effect, fields, failure, footer);
  const dialog = h("dialog", { id: "write", "aria-labelledby": "write-title" }, form);
  back.onclick = () => dialog.close();
  dialog.onclose = () => {
    dialog.remove();
    // The button that opened it may be gone.
    if (document.activeElement === document.body) find("main", HTMLElement).focus({ preventScroll: true });
  };
  document.body.append(dialog);
  dialog.showModal();

  /** @type {Plan} */
  const plan = await prepare().catch((error) => {
    failure.textContent = messageOf(error);
    return { effect: [] };
  });
  const { run } = plan;
  show(effect, ...plan.effect);
  if (!run) return;
  const confirm = h(
    "button",
    { name: "confirm", class: plan.destroys ? "primary danger" : "primary" },
    plan.confirm,
  );
  show(fields, ...(plan.fields ?? []));
  footer.append(confirm);
  if (!plan.destroys) fields.querySelector("label")?.control?.focus();

  form.onsubmit = async (event) => {
    event.preventDefault();
    // A write that has been sent cannot be taken back.
    confirm.disabled = back.disabled = true;
    failure.textContent = "";
    try {
      const outcome = await run(new FormData(form));
      if (!outcome) return dialog.close();
      show(effect, ...outcome);
      fields.remove();
      confirm.remove();
      back.textContent = "Close";
    } catch (error) {
      failure.textContent = messageOf(error);
    } finally {
      confirm.disabled = back.disabled = false;
      if (dialog.open && !fields.contains(document.activeElement)) back.focus();
      writes.dispatchEvent(new Event("write"));
    }
  };
}

/** Withdraws the question, since it belongs to a view that is no longer shown. */
export function closeWriteDialog() {
  const dialog = document.getElementById("write");
  if (dialog instanceof HTMLDialogElement) dialog.close();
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
