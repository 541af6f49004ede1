// What src/ssh/in-process/ssh2 relies on. If a new ssh2 fails here, that folder has to follow it.
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { Client } from "ssh2";
import { describe, expect, onTestFinished, test } from "vitest";
import { fleet, requires, root } from "../support/harness.ts";

const require = createRequire(import.meta.url);
const functions = (names) => Object.fromEntries(names.split(" ").map((name) => [name, expect.any(Function)]));

test("no other folder reaches into ssh2", () => {
  const reaching = readdirSync(`${root}src`, { recursive: true })
    .filter((path) => path.endsWith(".ts") && !path.startsWith("ssh/in-process/ssh2/"))
    .filter((path) =>
      /ssh2\/lib|\b_protocol\b|ssh2\/protocol\.js/.test(readFileSync(`${root}src/${path}`, "utf8")),
    );
  expect(reaching).toEqual([]);
});

test("ssh2's modules are where we load them from", () => {
  expect(require("ssh2/lib/client.js")).toBe(Client);
  expect(require("ssh2/lib/protocol/keyParser.js")).toMatchObject(functions("parseKey"));
  expect(require("ssh2/lib/protocol/utils.js")).toMatchObject(functions("sendPacket"));
});

describe("a client of ssh2", () => {
  requires("sshd");
  test("has the members that we read and replace", async () => {
    let serverInit: unknown;
    const client = new Client().on("error", () => {});
    onTestFinished(() => void client.destroy());
    client.connect({
      host: "127.0.0.1",
      port: fleet.ports.openssh,
      username: "nobody",
      algorithms: { kex: ["curve25519-sha256"] },
      authHandler: () => {},
      hostVerifier: () => {
        serverInit = client._protocol._kex._remoteKexinit[0];
        return true;
      },
    });
    const protocol = client._protocol;
    const firstReader = protocol._packetRW.read;
    await once(client, "handshake");

    expect(serverInit).toBe(20);
    expect(client).toMatchObject({ _agentFwdEnabled: false, _agent: undefined });
    expect(protocol._packetRW.read).not.toBe(firstReader);
    expect(protocol).toMatchObject({
      ...functions(
        "service authNone authPassword authKeyboard authInfoRes exec openssh_agentForward requestFailure ping",
      ),
      _strictMode: true,
      _authsQueue: [],
      _handlers: functions(
        "GLOBAL_REQUEST USERAUTH_FAILURE USERAUTH_BANNER USERAUTH_PK_OK USERAUTH_PASSWD_CHANGEREQ USERAUTH_INFO_REQUEST",
      ),
      _offer: {
        lists: { kex: { array: ["curve25519-sha256", "ext-info-c", "kex-strict-c-v00@openssh.com"] } },
      },
      _packetRW: { read: functions("read"), write: { allocStart: 5, ...functions("alloc finalize") } },
      _kex: {
        ...functions("start getPublicKey convertPublicKey computeSecret"),
        hashName: "sha256",
        sessionID: expect.any(Buffer),
        negotiated: { kex: "curve25519-sha256", cs: { cipher: expect.any(String) } },
      },
      _cipher: functions("allocPacket encrypt"),
    });
  });
});
