// Draws the lives of promises as bars against one axis of time.

/** @import {Snapshot} from "./api.js" */

import { now } from "./clock.js";
import { h, svg } from "./dom.js";
import { duration, standing } from "./words.js";

export class Timeline {
  #now = now();

  /** @param {Snapshot[]} promises All that it must have room for. */
  constructor(promises) {
    const times = promises.flatMap((promise) => this.#span(promise.create_time, promise.settle_time));
    this.start = Math.min(...times);
    this.length = Math.max(1, Math.max(...times) - this.start);
  }

  /**
   * What has not ended goes on until now, even if the browser's clock is behind the server's.
   * @param {string | undefined} from
   * @param {string | undefined} to
   */
  #span(from, to) {
    const start = from ? Date.parse(from) : this.#now;
    return [start, Math.max(start, to ? Date.parse(to) : this.#now)];
  }

  /**
   * @param {string} style
   * @param {number[]} span
   */
  #line(style, span) {
    const [x1, x2] = span.map(
      (time) => `${(100 * Math.min(1, (time - this.start) / this.length)).toFixed(2)}%`,
    );
    return svg("line", { class: style, x1, x2, y1: "50%", y2: "50%" });
  }

  axis() {
    const ticks = [0, 0.5, 1].map((share) => h("span", {}, share ? duration(share * this.length) : "0"));
    return h("div", { class: "axis" }, ...ticks);
  }

  /** @param {Snapshot} promise */
  lifetime({ create_time, settle_time }) {
    const [start, end] = this.#span(create_time, settle_time);
    return duration(end - start);
  }

  /** @param {Snapshot} promise */
  bar(promise) {
    const life = this.#span(promise.create_time, promise.settle_time);
    const attempts = (promise.history ?? []).map(({ start_time, end_time, failure }) =>
      this.#line(
        failure ? "attempt failed" : "attempt",
        this.#span(start_time, end_time ?? promise.settle_time),
      ),
    );
    const label = `made ${duration(life[0] - this.start)} after the start`;
    return svg(
      "svg",
      { class: `bar ${standing(promise)}`, role: "img", "aria-label": label },
      this.#line("life", life),
      ...attempts,
    );
  }
}
