import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parseHost } from "../../src/hosts/host.ts";
import { CIPHERS, KEY_EXCHANGES } from "../../src/ssh/config/algorithms.ts";
import { SshConfig } from "../../src/ssh/config/config.ts";
import { file, requires, scratch } from "../support/harness.ts";
import { compareWithSsh } from "../support/ssh-oracle.ts";

const resolve = (path, name, sshOptions = []) =>
  new SshConfig({ sshConfig: path, sshOptions }).resolve(parseHost(name));

function oracle(path, name, options = []) {
  const text = execFileSync("ssh", ["-G", "-F", path, ...options.flatMap((option) => ["-o", option]), name], {
    encoding: "utf8",
    stdio: "pipe",
  });
  return (keyword) => [...text.matchAll(new RegExp(`^${keyword} (.*)$`, "gm"))].map((match) => match[1]);
}

describe("against ssh -G", () => {
  requires("ssh");

  test("syntax, Include and tokens", async () => {
    const folder = scratch();
    mkdirSync(join(folder, "d"));
    writeFileSync(join(folder, "d/1.conf"), "Host a*\n  Port 11\nHost never\n");
    writeFileSync(join(folder, "d/2.conf"), "Port 12\n");
    writeFileSync(join(folder, "only"), "User included\nHost *\nHostKeyAlias inside\n");
    const path = file(`# a comment\r
Include ${folder}/d/?.c*
hostNAME=%h.Example.COM # why not
Host b !a1
  Include ${folder}/only ${folder}/missing
\tIdentityFile = "/keys/with space"
Host "a?"
  IdentityFile /keys/one\\ two
  ProxyCommand nc "%h" %p # kept
Host *
  UserKnownHostsFile /k/%h-%p-%r-%n-%u-%i-%k-%L-%% ~/%C
  IdentityFile /keys/last
`);
    for (const [name, options] of [["a1"], ["b"], ["c"], ["A1"], ["me@b"], ["b", ["Port 7", "user=x"]]])
      expect(await compareWithSsh(path, name, options)).toBe("read by us");
  });

  test.each([
    [
      "kexalgorithms",
      "kex",
      KEY_EXCHANGES,
      ["-diffie-hellman-*", "+diffie-hellman-group14-sha1", "^ecdh-sha2-nistp384", "curve25519-sha256"],
    ],
    ["ciphers", "cipher", CIPHERS, ["-*-ctr", "+aes128-cbc", "aes256-ctr,aes128-ctr"]],
  ])("%s", async (keyword, field, family, lists) => {
    for (const list of lists) {
      const path = file(`${keyword} ${list}`);
      const truth = oracle(
        path,
        "a",
      )(keyword)[0]
        .split(",")
        .filter((name) => [...family.defaults, ...family.optional].includes(name));
      // An ssh before 9.9 has no ML-KEM.
      const known = execFileSync("ssh", ["-Q", field], { encoding: "utf8" }).split("\n");
      const ours = (await resolve(path, "a")).algorithms[field].filter((name) => known.includes(name));
      // Only ssh's very newest defaults leave out classic Diffie-Hellman.
      const comparable = (all) =>
        all
          .filter((name) => !/^diffie.*sha(256|512)$/.test(name) || list.includes("diffie-hellman-*"))
          .toSorted();
      expect(comparable(ours)).toEqual(comparable(truth));
      if (!/^[+-]/.test(list)) expect(ours[0]).toBe(truth[0]);
    }
  });
});

test("only none turns a proxy off, and ProxyJump takes tokens", async () => {
  expect((await resolve(file("ProxyCommand false"), "n1")).proxyCommand).toBe("false");
  expect((await resolve(file("Host n1\nProxyJump %r@%h-gw"), "me@n1")).jump).toMatchObject({
    user: "me",
    hostname: "n1-gw",
  });
});

test("a chain of jump hosts is resolved hop by hop", async () => {
  const { jump } = await resolve(
    file("Host one\nPort 1\nHost two\nProxyJump other\nHost n1\nProxyJump one,me@two:2\n"),
    "n1",
  );
  expect([jump.hostname, jump.user, jump.port, jump.jump.hostname, jump.jump.port, jump.jump.jump]).toEqual([
    "two",
    "me",
    2,
    "one",
    1,
    undefined,
  ]);
  await expect(resolve(file("ProxyJump bastion\n"), "n1")).rejects.toThrow("loop");
});

test.each([
  [
    "SendEnv LANG LC_*\nHashKnownHosts yes\nGSSAPIAuthentication yes\nKexAlgorithms -diffie-hellman-*",
    undefined,
  ],
  [
    "Match final all\nForwardX11Trusted yes\nRequiredRSASize 2048\nCheckHostIP no\nControlMaster auto",
    undefined,
  ],
  ["IgnoreUnknown UseKeychain\nUseKeychain yes\nMatch host other exec false\nPort 1", undefined],
  ["IgnoreUnknown *\nRevokedHostKeys /x", "the option revokedhostkeys"],
  ["Match exec true\nPort 1", undefined],
  ["CanonicalizeHostname yes", undefined],
  ["IgnoreUnknown New*\nNewInTenYears 1", undefined],
  ["IdentityFile ~root/key", "the option identityfile"],
  ['UserKnownHostsFile "/with space"\nMatch exec true', "the option userknownhostsfile"],
  ...["HostbasedAuthentication yes", "RevokedHostKeys /x", "BindInterface eth0"].map((line) => [
    line,
    `the option ${line.split(" ")[0].toLowerCase()}`,
  ]),
])("%j needs the system's ssh for: %s", async (text, obstacle) =>
  expect((await resolve(file(text), "n1")).settings.obstacle).toBe(obstacle),
);

test.each(["Port 70000", "Port", 'User "open', "IdentitiesOnly maybe"])(
  "%j is an error with its line",
  (line) => {
    expect(() => resolve(file(`\n${line}`, "config"), "n1")).toThrow(/config:2: /);
  },
);
