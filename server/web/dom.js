// Makes and updates elements. A string only ever becomes a text node or an attribute's value.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @returns {T}
 */
export function find(selector, type) {
  const element = document.querySelector(selector);
  if (element instanceof type) return element;
  throw new Error(`the page has no ${selector}`);
}

/**
 * Makes the children of `parent` like `children`, and leaves in place those that can stay, so that
 * an update takes away no focus, selection or click. An element stays only for the same promise.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  const wanted = [...h("div", {}, ...children).childNodes];
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
  wanted.forEach((next, i) => {
    const now = parent.childNodes[i];
    if (!now) {
      parent.append(next);
    } else if (now instanceof HTMLElement && next instanceof HTMLElement && same(now, next)) {
      for (const { name } of [...now.attributes]) {
        if (!next.hasAttribute(name) && now.tagName !== "CANVAS") now.removeAttribute(name);
      }
      for (const { name, value } of next.attributes) {
        if (now.getAttribute(name) !== value) now.setAttribute(name, value);
      }
      show(now, ...next.childNodes);
    } else if (!now.isEqualNode(next)) {
      now.replaceWith(next);
    }
  });
}

/**
 * @param {HTMLElement} a
 * @param {HTMLElement} b
 */
function same(a, b) {
  return a.tagName === b.tagName && a.dataset.id === b.dataset.id;
}

/**
 * `draw`, put off a little so that a burst of changes is drawn once.
 * @param {AbortSignal} signal
 * @param {() => void} draw
 */
export function soon(signal, draw) {
  let planned = false;
  return () => {
    if (planned) return;
    planned = true;
    setTimeout(() => {
      planned = false;
      if (!signal.aborted) draw();
    }, 100);
  };
}
