import { execFileSync } from "node:child_process";
import { createHmac, randomBytes } from "node:crypto";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { file, fleet, fx, read, requires, scratch } from "../support/harness.ts";
import { makeKey, publicKey } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";

requires("sshd");
const name = `[127.0.0.1]:${fleet.ports.openssh}`;
const keyOf = (type) => publicKey(join(fleet.folder, `host_${type}`));
const stranger = () => publicKey(makeKey(join(scratch(), "key")));
const using = (path) => [
  "-F",
  join(fleet.folder, "bare_config"),
  "-i",
  join(fleet.folder, "id"),
  "-o",
  `UserKnownHostsFile=${path}`,
];

function hashed(host) {
  const salt = randomBytes(20);
  return `|1|${salt.toString("base64")}|${createHmac("sha1", salt).update(host).digest("base64")}`;
}

const crowd = (key) => Array.from({ length: 10_000 }, (_, at) => `${hashed(`other${at}`)} ${key}\n`).join("");

describe.each(["ssh2", "openssh"])("%s", (transport) => {
  const attempt = (path, ...args) =>
    fx([...using(path), `--transport=${transport}`, "-w", "node0", ...args, "echo", "ran"]);

  test.each([
    ["plain, among others", () => `# note\nrubbish\nx,${name} ${keyOf("ed25519")} comment\r\n`],
    ["only its ECDSA key", () => `${name} ${keyOf("ecdsa")}\n`],
    ["hashed", () => `${hashed(name)} ${keyOf("ed25519")}\n`],
    ["a hashed ECDSA key in a long file", () => `${crowd(stranger())}${hashed(name)} ${keyOf("ecdsa")}\n`],
    ["a wildcard", () => `[127.0.0.?]:* ${keyOf("ed25519")}\n`],
    ["without the port", () => `127.0.0.1 ${keyOf("ed25519")}\n`],
    ["beside an old key", () => `${name} ${stranger()}\n${name} ${keyOf("ed25519")}\n`],
  ])("accepts an entry that is %s", async (_what, text) => {
    expect(await attempt(file(text()))).toEqual({ code: 0, stdout: "ran\n", stderr: "" });
  });

  test.each([
    ["unknown", () => "", [], /node0: the host key is not known.*accept-new/],
    ["negated", () => `*,!*127.0.0.1* ${keyOf("ed25519")}\n`, ["-oStrictHostKeyChecking=yes"], /not known/],
    [
      "changed",
      () => `\n${name} ${stranger()}\n`,
      ["-oStrictHostKeyChecking=accept-new"],
      /has changed.*file:2/,
    ],
    [
      "changed in a long hashed file",
      () => `${crowd(keyOf("ed25519"))}${hashed(name)} ${stranger()}\n`,
      ["-oStrictHostKeyChecking=accept-new"],
      /has changed.*file:10001/,
    ],
    ["revoked", () => `@revoked * ${keyOf("ed25519")}\n${name} ${keyOf("ed25519")}\n`, [], /@revoked/],
    [
      "known under another alias",
      () => `${name} ${keyOf("ed25519")}\n`,
      ["-oHostKeyAlias=other"],
      /not known/,
    ],
  ])("refuses a key that is %s", async (_what, make, args, message) => {
    const text = make();
    const path = file(text);
    expect(await attempt(path, ...args)).toEqual({
      code: 68,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
    expect(read(path) === text).toBe(true);
  });

  test("StrictHostKeyChecking no lets a changed key through, but never in silence", async () => {
    const result = await attempt(file(`${name} ${stranger()}\n`), "-q", "-oStrictHostKeyChecking=no");
    expect(result).toEqual({
      code: 0,
      stdout: "ran\n",
      stderr: expect.stringMatching(/node0: the host key has changed/),
    });
  });

  describe("on a terminal", () => {
    requires("tmux");
    const command = (path, more) =>
      `flux-exec ${using(path).join(" ")} --transport=${transport} -w 'node[0-3]' ${more} echo ran`;

    test.each(transport === "ssh2" ? ["", "-f1"] : [""])(
      "one question covers all unknown hosts %s",
      async (more) => {
        const path = file("");
        const screen = await terminal();
        screen.run(command(path, more));
        await screen.shows(/ED25519 SHA256:\S+\nTrust and remember .*\?/);
        screen.enter("yes");
        expect(await screen.status()).toBe(0);
        expect([screen.screen().match(/Trust/g).length, screen.screen().match(/^ran$/gm).length]).toEqual([
          1, 4,
        ]);
        expect(read(path)).toContain(keyOf("ed25519"));
      },
    );

    test("no means no", async () => {
      const path = file("");
      const screen = await terminal();
      screen.run(command(path, ""));
      await screen.shows(/Trust/);
      screen.enter("");
      expect([await screen.status(), read(path)]).toEqual([68, ""]);
    });
  });
});

test.each(["no", "yes"])(
  "accept-new appends one line that ssh can read (HashKnownHosts %s)",
  async (hash) => {
    const before = `other ${stranger()}`;
    const path = file(before);
    const { code } = await fx([
      ...using(path),
      "-oStrictHostKeyChecking=accept-new",
      `-oHashKnownHosts=${hash}`,
      "-w",
      "node[0-7]",
      "true",
    ]);
    expect([code, ...read(path).split("\n")]).toEqual([
      0,
      before,
      expect.stringMatching(hash === "yes" ? /^\|1\|/ : /^\[127/),
      "",
    ]);
    expect(execFileSync("ssh-keygen", ["-F", name, "-f", path], { encoding: "utf8" })).toContain(
      keyOf("ed25519"),
    );
  },
);
