// What `npm start`, `npm test` and `npm run bench` share. It may use nothing from node_modules.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

/** Its output goes to stderr, so that stdout stays the command's own. */
function step(command, args, env = {}) {
  return (
    spawnSync(command, args, { cwd: root, stdio: ["ignore", 2, 2], env: { ...process.env, ...env } })
      .status === 0
  );
}

function changedAt(path) {
  return statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

export function installAndBuild() {
  const missing =
    changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json") ||
    !changedAt("node_modules/esbuild");
  if (missing && !step("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"])) process.exit(1);
  const sources = [
    "package.json",
    "scripts/build.js",
    "scripts/bundle.js",
    "scripts/shrink.js",
    ...readdirSync(join(root, "src"), { recursive: true }).map((path) => `src/${path}`),
  ];
  const stale = sources.some((path) => changedAt(path) > changedAt("dist/cli/flux-exec.cjs"));
  if (stale && !step(process.execPath, ["scripts/build.js"])) process.exit(1);
}

/** Installs what is missing, where apt can be used. What then still lacks makes its users skip, and say why. */
export function installDebianPackages(packages) {
  const query = spawnSync(
    "dpkg-query",
    ["--show", "--showformat=${Package} ${db:Status-Status}\n", ...packages],
    { encoding: "utf8" },
  );
  if (query.error) return;
  const missing = packages.filter((name) => !query.stdout.split("\n").includes(`${name} installed`));
  if (missing.length === 0) return;
  const asRoot =
    process.getuid() === 0 ? [] : spawnSync("sudo", ["-n", "true"]).status === 0 ? ["sudo", "-n"] : undefined;
  if (!asRoot) return console.error(`Not installed, and installing needs root: ${missing.join(" ")}`);
  console.error(`Installing from Debian: ${missing.join(" ")}`);
  const [command, ...args] = [...asRoot, "sh", join(root, "scripts/install-packages.sh"), ...missing];
  step(command, args);
}

/** Runs a Node script and exits with its status. */
export function runSandboxed(args) {
  process.exit(sandboxed([process.execPath, ...args]));
}

/** Runs a command, and gives its status: as root in namespaces of its own, and otherwise as it is. */
export function sandboxed(argv) {
  const unshare = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const isolated =
    process.getuid() === 0 &&
    spawnSync("unshare", [...unshare, "ip", "link", "set", "lo", "up"]).status === 0;
  // The shell stays as process 1, to reap orphans.
  const [command, ...rest] = isolated
    ? [
        "unshare",
        ...unshare,
        "sh",
        "-c",
        readFileSync(join(root, "scripts/sandbox.sh"), "utf8"),
        "sandbox",
        ...argv,
      ]
    : argv;
  return spawnSync(command, rest, { cwd: root, stdio: "inherit" }).status ?? 1;
}
