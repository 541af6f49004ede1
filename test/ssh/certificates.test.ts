import { execFileSync } from "node:child_process";
import { renameSync } from "node:fs";
import { userInfo } from "node:os";
import { expect, test } from "vitest";
import { fx, requires, sshd } from "../support/harness.ts";
import { agentWith, BARE, newKey, OK } from "../support/logins.ts";

requires("sshd");

async function serverWithAuthority() {
  const authority = newKey();
  const server = await sshd([`TrustedUserCAKeys ${authority}.pub`, "LogLevel VERBOSE"]);
  const certify = (key, name, principal = userInfo().username) => {
    execFileSync("ssh-keygen", ["-q", "-s", authority, "-I", name, "-n", principal, `${key}.pub`]);
    return `${key}-cert.pub`;
  };
  const login = (args, env) =>
    fx([...BARE, "--transport=ssh2", "-w", `node0:${server.port}`, ...args, "echo", "ok"], { env });
  const offers = () =>
    [...server.log().matchAll(/^(\w+) publickey .*ssh2: \S+ \S+(?: ID (\w+))?/gm)].map(
      ([, verdict, name = "key"]) => `${verdict} ${name}`,
    );
  return { certify, login, offers };
}

test.each([[["ed25519"]], [["ecdsa", "-b", "521"]], [["rsa", "-b", "2048"]]])(
  "a certificate for %s logs in, from beside its key and from the agent",
  async (args) => {
    const { certify, login, offers } = await serverWithAuthority();
    const key = newKey(...args);
    certify(key, "mine");
    expect(await login(["-i", key])).toEqual(OK);
    expect(await login([], await agentWith(key))).toEqual(OK);
    expect(offers()).toEqual(["Failed key", "Accepted mine", "Failed key", "Accepted mine"]);
  },
);

test("CertificateFile goes first, in its own order, and its key may be in the agent alone", async () => {
  const { certify, login, offers } = await serverWithAuthority();
  const key = newKey();
  const env = await agentWith(key);
  renameSync(certify(key, "wrong", "somebody-else"), `${key}.wrong`);
  renameSync(certify(key, "right"), `${key}.right`);
  expect(await login([`-oCertificateFile=${key}.wrong`, `-oCertificateFile=${key}.right`], env)).toEqual(OK);
  expect(offers()).toEqual(["Failed wrong", "Accepted right"]);
});

test("PubkeyAcceptedAlgorithms can rule certificates out", async () => {
  const { certify, login, offers } = await serverWithAuthority();
  const key = newKey();
  certify(key, "mine");
  expect((await login(["-i", key, "-oPubkeyAcceptedAlgorithms=ssh-ed25519"])).code).toBe(68);
  expect(offers()).toEqual(["Failed key"]);
});
