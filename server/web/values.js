// The panel that shows a value with its type and its size, and leads to the rest of a long one.

/** @import {Child} from "./dom.js" */
/** @import {Context} from "./main.js" */
/** @import {Content} from "./words.js" */

import { messageOf } from "./api.js";
import { h } from "./dom.js";
import { download, fetchValue, referenceIn } from "./downloads.js";
import { notice, panel } from "./parts.js";
import { description, grouped, notationOf, startOf, valueText } from "./words.js";

const MOST_CHARACTERS = 20_000;
// It has room for any one value that a caller can write.
const MOST_SHOWN_BYTES = 10_000_000;

/** @param {Content} content */
const isInBase64 = (content) => content.form !== "reference" && notationOf(content) === "base64";

export class ValuePanel {
  #whole = false;
  #problem = "";
  /** What a reference stands for. @type {{revision?: number, content: Content} | undefined} */
  #fetched;

  /**
   * @param {Context} context
   * @param {string} id The panel's.
   */
  constructor(context, id) {
    this.context = context;
    this.id = id;
  }

  /** @param {() => Promise<void>} work */
  async #try(work) {
    this.#problem = "";
    try {
      await work();
    } catch (error) {
      this.#problem = messageOf(error);
    }
    this.context.refreshSoon();
  }

  /**
   * @param {Content} reference
   * @returns {Child[]}
   */
  #offer({ value, size = 0 }) {
    if (size > MOST_SHOWN_BYTES) return [notice("It is too large to show here. Download it to read it.")];
    const onclick = () =>
      this.#try(async () => {
        const content = await fetchValue(this.context.api, value);
        this.#fetched = { revision: referenceIn(value)?.revision, content };
      });
    return [notice("It is large, so it has not been read. ", h("button", { onclick }, "Show it"))];
  }

  /**
   * @param {Content} content
   * @returns {Child[]}
   */
  #body(content) {
    if (content.form === "reference") return this.#offer(content);
    const text = valueText(content, 2);
    if (!text) return [notice("It is empty.")];
    const shown = this.#whole || text.length <= MOST_CHARACTERS ? text : startOf(text, MOST_CHARACTERS);
    const onclick = () => {
      this.#whole = true;
      this.context.refreshSoon();
    };
    return [
      h("pre", { tabindex: "0" }, shown),
      shown !== text &&
        h(
          "div",
          { class: "pager actions small" },
          h(
            "span",
            { class: "muted" },
            `The first ${grouped(shown.length)} of ${grouped(text.length)} characters`,
          ),
          h("button", { onclick }, "Show all"),
        ),
    ];
  }

  /**
   * @param {{title: string, hint?: Child, tools?: Child[]}} heading
   * @param {Content | undefined} given
   * @param {string} [none] What to say if there is no content.
   */
  draw({ title, hint, tools = [] }, given, none) {
    const { id } = this;
    if (!given) return panel({ id, title, hint, tools }, notice(none));
    const fetched = given.form === "reference" && this.#fetched;
    const content = fetched && fetched.revision === referenceIn(given.value)?.revision ? fetched.content : given;
    const onclick = () => this.#try(() => download(this.context.api, id, content));
    const button = h("button", { "aria-label": `Download the ${title.toLowerCase()}`, onclick }, "Download");
    return panel(
      {
        id,
        title,
        hint: h("span", {}, hint, hint && " · ", description(content), isInBase64(content) && ", in base64"),
        tools: [...tools, button],
      },
      ...this.#body(content),
      this.#problem && h("p", { class: "notice failure", role: "alert" }, this.#problem),
    );
  }
}
