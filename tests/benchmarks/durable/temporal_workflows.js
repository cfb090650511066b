// Temporal runs these in a sandbox, where a step cannot be a closure. So each step is an activity that adds one.
"use strict";

const { proxyActivities, proxyLocalActivities } = require("@temporalio/workflow");

const options = { startToCloseTimeout: "1m" };

/** @param {{addOne: (n: number) => Promise<number>}} activities @returns {(n: number) => Promise<number>} */
function threeCallsOf({ addOne }) {
  return async (n) => addOne(await addOne(await addOne(n)));
}

module.exports = {
  // Each result is stored before the next step begins.
  withActivities: threeCallsOf(proxyActivities(options)),
  // The three results are stored together, when the workflow ends.
  withLocalActivities: threeCallsOf(proxyLocalActivities(options)),
};
