"use strict";

// Random choices that a seed replays.
function random(seed) {
  let state = Math.imul(seed, 0x9e3779b1);

  function below(limit) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  }

  return {
    below,
    pick: (choices) => choices[below(choices.length)],
    list: (length, make) => Array.from({ length }, make),
  };
}

module.exports = { random };
