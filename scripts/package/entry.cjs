// Built into the packages' Node. Each program is a hard link to that one file, and its name says which is meant.
const { existsSync } = require("node:fs");
const { createRequire } = require("node:module");

const [, bin, name] = /^(.*\/bin)\/((?:compat\/)?[^/]+)$/.exec(process.execPath) ?? [];
if (!bin || !existsSync(`${bin}/launch.js`)) {
  console.error(
    `${process.execPath}: a copy cannot run outside its package; use a symbolic link to the program`,
  );
  process.exit(1);
}
process.argv[1] = process.execPath;
createRequire(process.execPath)(`${bin}/launch.js`)(name.startsWith("compat/") ? "compat" : name);
