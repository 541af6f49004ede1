// Unpacks OpenSSH 10 from Debian's backports, for the tests and the benchmark. Nothing is installed.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./setup.js";

const FOLDER = join(root, "node_modules/.cache/openssh-10");

/** The machine's own Debian mirror and release, as apt knows them. */
function findMirror() {
  const format = "$(LABEL)|$(REPO_URI)|$(CODENAME)";
  const { stdout } = spawnSync("apt-get", ["indextargets", "--format", format], { encoding: "utf8" });
  const rows = (stdout ?? "").split("\n").map((line) => line.split("|"));
  return rows.find(([label, , codename]) => label === "Debian" && /^[a-z]+$/.test(codename))?.slice(1);
}

function unpackInto(work, [mirror, codename]) {
  for (const folder of ["lists/partial", "cache", "none", "root"])
    mkdirSync(join(work, folder), { recursive: true });
  writeFileSync(join(work, "sources.list"), `deb ${mirror} ${codename}-backports main\n`);
  const own = Object.entries({
    "Dir::Etc::SourceList": "sources.list",
    "Dir::Etc::SourceParts": "none",
    "Dir::State::Lists": "lists",
    "Dir::Cache": "cache",
  }).map(([name, path]) => `-o${name}=${join(work, path)}`);
  const run = (program, ...args) =>
    spawnSync(program, args, { cwd: work, stdio: ["ignore", 2, 2] }).status === 0;
  const apt = (...args) => run("apt-get", "-qq", "-oAPT::Sandbox::User=root", ...own, ...args);
  const packages = ["openssh-client", "openssh-server"].map((name) => `${name}/${codename}-backports`);
  return (
    apt("update") &&
    apt("download", ...packages) &&
    readdirSync(work).every((name) => !name.endsWith(".deb") || run("dpkg", "-x", name, "root"))
  );
}

/** Sets OPENSSH_10 to a folder that is laid out as / is, unless that is set already or there is none to be had. */
export function provideOpenSsh10() {
  if (process.env.OPENSSH_10) return;
  if (/^OpenSSH_[1-9]\d\./.test(spawnSync("ssh", ["-V"], { encoding: "utf8" }).stderr ?? "")) {
    process.env.OPENSSH_10 = "/";
    return;
  }
  const mirror = existsSync(FOLDER) ? undefined : findMirror();
  if (mirror) {
    console.error("Unpacking OpenSSH 10 from Debian's backports");
    mkdirSync(join(FOLDER, ".."), { recursive: true });
    const work = mkdtempSync(`${FOLDER}-`);
    if (unpackInto(work, mirror)) renameSync(join(work, "root"), FOLDER);
    rmSync(work, { recursive: true });
  }
  if (existsSync(FOLDER)) process.env.OPENSSH_10 = FOLDER;
}
