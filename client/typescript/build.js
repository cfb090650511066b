// Generates the codec of the API's messages into generated/, and compiles src/ into dist/.
"use strict";

const { execFileSync } = require("node:child_process");
const fs = require("node:fs");

/** @param {string} program @param {string[]} words */
function run(program, ...words) {
  execFileSync(process.execPath, [require.resolve(program), ...words], { stdio: "inherit" });
}

/** @param {string[]} flags */
function generate(...flags) {
  const unused = ["create", "verify", "convert", "delimited", "service", "typeurl"];
  run("protobufjs-cli/bin/pbjs", "--target", "static-module", "--wrap", "commonjs",
    "--root", "@promised/client", "--force-number", "--null-semantics",
    ...unused.map((part) => `--no-${part}`), ...flags,
    "--out", "generated/messages.js", "../../proto/promised/v1/promised.proto");
}

process.chdir(__dirname);
for (const folder of ["generated", "dist"]) fs.rmSync(folder, { recursive: true, force: true });
fs.mkdirSync("generated");
// The declarations are made from the comments, which the package does not need.
generate("--dts");
generate("--no-comments");

// Despite --force-number, a 64-bit field that was not sent would be an object.
const code = fs.readFileSync("generated/messages.js", "utf8");
fs.writeFileSync("generated/messages.js", code.replace(/\$util\.Long \? .* : 0;/g, "0;"));

// A decoded message has null for a message field that was not sent, which pbjs does not declare.
const declared = fs.readFileSync("generated/messages.d.ts", "utf8");
fs.writeFileSync("generated/messages.d.ts", declared.replace(
  /^( +\w+: (?:promised\.v1|google\.protobuf)\.(\w+));$/gm,
  (line, field, type) => (declared.includes(`enum ${type} {`) ? line : `${field} | null;`)));

run("typescript/bin/tsc");
