// npm runs this to build the package from a git URL. For a global install it has first put the build's own packages
// in the global folder, or nowhere, so they are installed here again.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

if (!existsSync("node_modules/esbuild")) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(global|location|prefix|omit)$/i.test(name)),
  );
  const args = ["ci", "--include=dev", "--ignore-scripts", "--global=false", "--no-audit", "--no-fund"];
  if (spawnSync("npm", args, { env, stdio: "inherit" }).status !== 0) process.exit(1);
}
await import("./build.js");
