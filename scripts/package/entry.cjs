// Built into the packages' Node. Each program is a hard link to that one file, and its name says which is meant.
const { createRequire } = require("node:module");

const [, bin, name] = /^(.*\/bin)\/((?:compat\/)?[^/]+)$/.exec(process.execPath) ?? [];
process.argv[1] = process.execPath;
createRequire(process.execPath)(`${bin}/launch.js`)(name.startsWith("compat/") ? "compat" : name);
