#!/usr/bin/env node
// Gives the npm build of solc the two faces of the native one that py-solc-x and Slither use:
// `--version`, and standard JSON from stdin to stdout. Run it from the root of the checkout.
const fs = require("node:fs");
const path = require("node:path");
const solc = require(path.resolve("node_modules", "solc"));

if (process.argv.includes("--version")) {
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${solc.version()}`);
} else {
  process.stdout.write(solc.compile(fs.readFileSync(0, "utf8")));
}
