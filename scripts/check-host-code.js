// Lints or type-checks the Python and shell code that runs on hosts, with tools from Debian.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { installDebianPackages, root } from "./setup.js";

const sources = (ending) =>
  readdirSync(`${root}src`, { recursive: true })
    .filter((path) => path.endsWith(ending))
    .map((path) => `src/${path}`);

const CHECKS = {
  lint: [
    [
      "shellcheck",
      "--shell=sh",
      "bin/askpass",
      "scripts/sandbox.sh",
      "scripts/picture.sh",
      "scripts/package/warm.sh",
      "scripts/install-packages.sh",
      ...sources(".sh"),
    ],
    ["flake8", "--max-line-length=120", ...sources(".py")],
  ],
  types: [["mypy", "--strict", "--cache-dir=/dev/null", ...sources(".py")]],
};

const checks = CHECKS[process.argv[2]];
installDebianPackages(checks.map(([program]) => program));
for (const [program, ...args] of checks) {
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: "inherit" });
  if (error) console.error(`${program} is needed for this check, and is not installed`);
  if (status !== 0) process.exitCode = 1;
}
