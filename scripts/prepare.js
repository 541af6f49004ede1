// npm runs this to build the package from a git URL. For a global install it has first put the build's own packages
// in the global folder, or nowhere, so they are installed here again.
import { spawnSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  unlinkSync,
} from "node:fs";
import { join } from "node:path";

/**
 * In a global install from git, npm moves the folder that it is filling aside, and puts a link to its temporary clone
 * there. The files would go when that clone does, so the folder is put back.
 */
function undoLinkToClone() {
  const { npm_config_global_prefix: prefix } = process.env;
  if (!prefix || !/[/]git-clone[^/]*$/.test(process.cwd())) return;
  const modules = join(prefix, "lib/node_modules");
  const installed = join(modules, "flux-exec");
  const isLink = existsSync(installed) && lstatSync(installed).isSymbolicLink();
  if (!isLink || realpathSync(installed) !== process.cwd()) return;
  unlinkSync(installed);
  const aside = readdirSync(modules).find((name) => name.startsWith(".flux-exec-"));
  if (aside) renameSync(join(modules, aside), installed);
  else mkdirSync(installed);
  // What npm has unpacked through the link meanwhile.
  if (existsSync("node_modules"))
    cpSync("node_modules", join(installed, "node_modules"), { recursive: true });
}

undoLinkToClone();

if (!existsSync("node_modules/esbuild")) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(global|location|prefix|omit)$/i.test(name)),
  );
  const args = ["ci", "--include=dev", "--ignore-scripts", "--global=false", "--no-audit", "--no-fund"];
  if (spawnSync("npm", args, { env, stdio: "inherit" }).status !== 0) process.exit(1);
}
await import("./build.js");
