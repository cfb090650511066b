// dependency-cruiser's rules for client/typescript/src, which `./dev lint` checks. Imports of types count.
"use strict";

// From the top down. A file or a folder may use those on later lines, and not those beside it.
// docs/architecture.md has the picture.
const LAYERS = [
  ["index", "testing"],
  ["client"],
  ["durable/"],
  ["worker", "watch", "reader"],
  ["held-lease"],
  ["task", "fetch"],
  ["outlet"],
  ["rpc/"],
  ["settings"],
  ["addresses"],
  ["wire/(?!messages)"],
  ["tracing", "options"],
  ["wire/messages", "handles"],
  ["errors", "handle-options"],
  ["stored"],
  ["types", "content", "abort", "roster", "timers", "opentelemetry"],
];

const SOURCE = "^client/typescript/src/";
const pathOf = (part) => SOURCE + (part.includes("/") ? part : `${part}[.]c?ts$`);

module.exports = {
  forbidden: [
    { name: "no-ring-of-imports", severity: "error", from: {}, to: { circular: true } },
    ...LAYERS.flatMap((layer, at) => layer.map((part) => ({
      name: "use-only-lower-layers",
      severity: "error",
      from: { path: pathOf(part) },
      to: { path: SOURCE, pathNot: [part, ...LAYERS.slice(at + 1).flat()].map(pathOf) },
    }))),
    {
      name: "add-the-file-to-a-layer",
      severity: "error",
      from: { path: SOURCE, pathNot: LAYERS.flat().map(pathOf) },
      to: {},
    },
    // An import that is not followed could hide a ring.
    { name: "not-found", severity: "error", from: {}, to: { couldNotResolve: true } },
  ],
  options: { tsPreCompilationDeps: true, doNotFollow: { path: "node_modules|/generated/" } },
};
