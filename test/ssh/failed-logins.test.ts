// No login may fail that would not fail under ssh: servers block an address for it.
import { chmodSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { wireNumber, wireString } from "../../src/ssh/keys/wire.ts";
import { ENV, file, fleet, fx, requires, sshd } from "../support/harness.ts";
import { agentWith, BARE, newKey, OK } from "../support/logins.ts";

requires("sshd");
const id = join(fleet.folder, "id");
const to = ({ port }, ...args) => [...BARE, "-w", `node0:${port}`, ...args, "echo", "ok"];
const strings = (...parts) => Buffer.concat(parts.map((part) => wireString(Buffer.from(part))));

/** The public part of a FIDO key's file, which is all that is read without the device. */
function fidoKey() {
  const blob = strings("sk-ssh-ed25519@openssh.com", Buffer.alloc(32, 1), "ssh:");
  const body = [
    Buffer.from("openssh-key-v1\0"),
    strings("none", "none", ""),
    wireNumber(1),
    strings(blob, ""),
  ];
  const label = "OPENSSH PRIVATE KEY-----";
  return file(
    `-----BEGIN ${label}\n${Buffer.concat(body).toString("base64")}\n-----END ${label}\n`,
    "key",
    0o600,
  );
}

describe("under PerSourcePenalties", () => {
  requires("openssh10");
  test("a wrong key beside a PKCS#8 key does no harm in five runs", async () => {
    const key = newKey("ecdsa", "-m", "PKCS8");
    const settings = [`AuthorizedKeysFile ${key}.pub`, "PerSourcePenalties authfail:60"];
    const args = to(await sshd(settings, { version: 10, penalties: true }), "-i", newKey(), "-i", key);
    for (let round = 0; round < 5; round++) expect(await fx(args)).toEqual(OK);
  });
});

test("a FIDO key picks the system's ssh before any login, unless ssh2 is insisted on", async () => {
  const args = to({ port: fleet.ports.openssh }, "-v", "-i", id, "-i", fidoKey());
  expect((await fx(args)).stderr).toContain("transport openssh, because of: the key");
  expect((await fx(["--transport=ssh2", ...args])).code).toBe(0);
});

test.each([
  [0, "yes", "transport openssh, because of: a Kerberos ticket"],
  [1, "yes", "transport ssh2"],
  [0, "no", "transport ssh2"],
])("where klist gives %i and GSSAPIAuthentication is %s: %s", async (status, setting, choice) => {
  const env = { PATH: `${dirname(file(`#!/bin/sh\nexit ${status}\n`, "klist", 0o755))}:${ENV.PATH}` };
  const args = to({ port: fleet.ports.openssh }, "-v", "-i", id, `-oGSSAPIAuthentication=${setting}`);
  expect(await fx(args, { env })).toMatchObject({ code: 0, stderr: expect.stringContaining(choice) });
});

test.each(["rsa-sha2-512", "rsa-sha2-256"])("a server that takes only %s", async (algorithm) => {
  const key = newKey("rsa", "-b", "1024");
  const server = await sshd([`AuthorizedKeysFile ${key}.pub`, `PubkeyAcceptedAlgorithms ${algorithm}`]);
  expect(await fx(to(server, "--transport=ssh2", "-i", key))).toEqual(OK);
});

test("a server that wants two keys", async () => {
  const key = newKey();
  const server = await sshd([
    `AuthorizedKeysFile ${id}.pub ${key}.pub`,
    "AuthenticationMethods publickey,publickey",
  ]);
  expect(await fx(to(server, "--transport=ssh2", "-i", key, "-i", id))).toEqual(OK);
});

test("a key that others can read is not used, unless the agent holds it", async () => {
  const key = newKey();
  const env = await agentWith(key);
  chmodSync(key, 0o644);
  const args = to(await sshd([`AuthorizedKeysFile ${key}.pub`]), "-i", key);
  expect(await fx(args)).toMatchObject({
    code: 68,
    stderr: expect.stringContaining(`${key} was not used, as others have access to it (chmod 600 it)`),
  });
  expect(await fx(args, { env })).toEqual(OK);
});
