// npm runs this after an install. Each program starts as `env -S node --`, because without the `--` Node takes
// `--env-file` from the user's command and reads that file, even stdin. BusyBox's env has no -S, so there we name this Node.
const { spawnSync } = require("node:child_process");
const { readdirSync, readFileSync, writeFileSync } = require("node:fs");

if (spawnSync("/usr/bin/env", ["-S", "true --"]).status !== 0) {
  const programs = [
    ...readdirSync(__dirname).filter((name) => name.startsWith("flux-")),
    ...readdirSync(`${__dirname}/compat`).map((name) => `compat/${name}`),
  ];
  for (const path of programs.map((name) => `${__dirname}/${name}`))
    writeFileSync(
      path,
      readFileSync(path, "utf8").replace(/^#!.*/, () => `#!${process.execPath} --`),
    );
}
