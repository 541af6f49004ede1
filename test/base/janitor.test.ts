import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { file, folderOf, root, run, until } from "../support/harness.ts";

test("after SIGKILL a path goes, unless that was called off or something else has taken its place", async () => {
  const cwd = folderOf({ "ours x/f": "", "kept/f": "", replaced: "", "other/data": "" });
  const inodes = readdirSync(cwd).map((name) => statSync(`${cwd}/${name}`).ino);
  const entryPoints = [`${root}src/base/janitor.ts`];
  const module = file(
    buildSync({ entryPoints, bundle: true, platform: "node", write: false }).outputFiles[0].text,
    "j.cjs",
  );
  const script = `const { removeAtExit } = require("${module}"), fs = require("fs"), at = (name) => "${cwd}/" + name;
    removeAtExit(at("ours x")); removeAtExit(at("kept"))(); removeAtExit(at("replaced"));
    fs.renameSync(at("replaced"), at("aside")); fs.renameSync(at("other"), at("replaced"));
    setImmediate(() => process.kill(process.pid, "SIGKILL"));`;
  await run(["node", "-e", script]);
  // A janitor has the inode of its path as its last argument.
  await until(() => spawnSync("pgrep", ["-f", `^/bin/sh -c path=.* (${inodes.join("|")})$`]).status === 1);
  await until(() => !readdirSync(cwd).includes("ours x"));
  expect(readdirSync(cwd).sort()).toEqual(["aside", "kept", "replaced"]);
});
