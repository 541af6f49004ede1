// sshd cannot be made to send these messages in the middle of an exchange, so the server is ssh2's.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import ssh2 from "ssh2";
import { expect, onTestFinished, test } from "vitest";
import { fleet, fx, refused, requires, SSH } from "../support/harness.ts";
import { OK } from "../support/logins.ts";

requires("sshd");
const KEXINIT = 20;
const MESSAGES = { IGNORE: [2, 0, 0, 0, 0], DEBUG: [4, 0, 0, 0, 0, 0, 0, 0, 0, 0] };

/** Has the next KEXINIT followed by `message`. */
function interject({ _protocol: { _cipher: cipher } }, message) {
  const encrypt = cipher.encrypt.bind(cipher);
  cipher.encrypt = (packet) => {
    const type = packet[5];
    encrypt(packet);
    if (type !== KEXINIT) return;
    const extra = cipher.allocPacket(message.length);
    extra.set(message, 5);
    encrypt(extra);
  };
}

async function runOn(when, message) {
  const server = new ssh2.Server({ hostKeys: [readFileSync(`${fleet.folder}/host_ed25519`)] }, (client) => {
    if (when === "first") interject(client, message);
    client.on("error", () => {}).on("authentication", (request) => request.accept());
    client.on("session", (accept) =>
      accept().on("exec", (start, _reject, { command }) => {
        const channel = start();
        interject(client, message);
        client.rekey(() => {
          const child = spawn("sh", ["-c", command], { detached: true });
          channel.pipe(child.stdin.on("error", () => {}));
          child.stdout.pipe(channel, { end: false });
          child.stderr.pipe(channel.stderr, { end: false });
          child.on("close", () => channel.end());
          client.on("close", () => child.stdin.end());
        });
      }),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return fx([...SSH, "--transport=ssh2", "-w", `node0:${server.address().port}`, "echo", "ok"]);
}

test.each(Object.keys(MESSAGES))("%s may come during a rekey", async (name) => {
  expect(await runOn("rekey", MESSAGES[name])).toEqual(OK);
});

test("IGNORE still ends the first exchange", async () => {
  expect(await runOn("first", MESSAGES.IGNORE)).toMatchObject(refused(68, /unexpected packet type 2/));
});
