// CommonJS, because starting Node's loader of ES modules would add to every run.
const { existsSync } = require("node:fs");

module.exports = (name) => {
  const bundle = `${__dirname}/../dist/cli/programs.cjs`;
  if (existsSync(bundle)) return require(bundle).launch(name);
  console.error(`${name}: it has not been built; run "npm install" in its folder`);
  process.exitCode = 1;
};
