import { spawnSync } from "node:child_process";
import { userInfo } from "node:os";
import { expect } from "vitest";
import { formatHost, parseHost } from "../../src/hosts/host.ts";
import { SshConfig } from "../../src/ssh/config/config.ts";
import { isOn } from "../../src/ssh/config/target.ts";

const FLAGS = {
  identitiesonly: false,
  batchmode: false,
  pubkeyauthentication: true,
  hashknownhosts: false,
  tcpkeepalive: true,
};
const STRICTNESS = { true: "yes", false: "no" };

/** Checks that we get for a host what the ssh on PATH gets. Says who read the configuration, or that ssh refuses it. */
export async function compareWithSsh(path, name, sshOptions = []) {
  const args = [
    "-G",
    "-F",
    path,
    ...sshOptions.flatMap((option) => ["-o", option]),
    "-oRemoteCommand=none",
    name,
    "true",
  ];
  const { status, stdout } = spawnSync("ssh", args, { encoding: "utf8" });
  if (status !== 0) return "refused by ssh";
  const all = (keyword) =>
    [...stdout.matchAll(new RegExp(`^${keyword} (.*)$`, "gm"))].map((match) => match[1]);
  const one = (keyword) => all(keyword)[0];
  // ssh reads the files again for each jump host, and may refuse them only then.
  const refusesHop = (hop) =>
    spawnSync("ssh", ["-G", "-F", path, "-W", "host:22", `ssh://${hop.replace("%h", one("hostname"))}`])
      .status !== 0;
  if (one("proxyjump")?.split(",").some(refusesHop)) return "refused by ssh";
  const unlessNone = (value) => (value === "none" ? undefined : value);
  const home = (text) => text?.replaceAll("~/", `${userInfo().homedir}/`);

  const target = await new SshConfig({ sshConfig: path, sshOptions }).resolve(parseHost(name));
  const { settings, jump } = target;
  const ours = {
    hostname: target.hostname,
    user: target.user,
    port: String(target.port),
    hostkeyalias: settings.first("hostkeyalias")?.toLowerCase(),
    proxycommand: unlessNone(settings.first("proxycommand")),
    jump: jump && formatHost(jump.host),
    controlpath: target.controlPath,
    userknownhostsfile: target.userKnownHosts.join(" ") || "none",
    globalknownhostsfile: target.globalKnownHosts.join(" ") || "none",
    identityfile: settings.all("identityfile") ?? "default",
    setenv: settings.all("setenv") ?? [],
    strictness: target.strictness,
    forwardsAgent: !/^(no|false)$/i.test(settings.first("forwardagent") ?? "no"),
    timeout: settings.first("connecttimeout") === undefined,
    ...Object.fromEntries(Object.entries(FLAGS).map(([flag, usual]) => [flag, isOn(target, flag, usual)])),
  };
  const theirs = {
    ...Object.fromEntries(
      ["hostname", "user", "port", "hostkeyalias", "proxycommand", "controlpath", "userknownhostsfile"].map(
        (key) => [key, one(key)],
      ),
    ),
    jump: one("proxyjump")?.split(",").at(-1).replace("%h", one("hostname")),
    globalknownhostsfile: home(one("globalknownhostsfile")),
    identityfile: one("identityfile") === "~/.ssh/id_rsa" ? "default" : all("identityfile"),
    setenv: all("setenv"),
    strictness: STRICTNESS[one("stricthostkeychecking")] ?? one("stricthostkeychecking"),
    forwardsAgent: one("forwardagent") !== "no",
    timeout: one("connecttimeout") === "none",
    ...Object.fromEntries(Object.keys(FLAGS).map((flag) => [flag, !/^(no|false)$/.test(one(flag))])),
  };
  // With a value that only ssh understands, the host goes to ssh, and only who and where have to agree.
  const keys = settings.opaque.size > 0 ? ["hostname", "user", "port"] : Object.keys(ours);
  const pick = (from) => Object.fromEntries(keys.map((key) => [key, from[key]]));
  expect(pick(ours)).toEqual(pick(theirs));
  return target.report ? "read by ssh" : "read by us";
}
