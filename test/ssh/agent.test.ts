import { join } from "node:path";
import { expect, test } from "vitest";
import { file, fleet, fx, requires, sshd } from "../support/harness.ts";
import { agentWith, BARE, newKey, OK } from "../support/logins.ts";
import { publicKey } from "../support/servers.ts";

requires("sshd");
const id = join(fleet.folder, "id");
const IN_PROCESS = [...BARE, "--transport=ssh2"];

/** An agent whose key may go only to the host with this host key. */
const agentFor = (hostKey, key = id) =>
  agentWith("-H", file(`node1 ${publicKey(hostKey)}\n`), "-h", "node1", key);

test("a key added with ssh-add -h logs in to its host, and is of no use from there", async () => {
  const env = await agentFor(join(fleet.folder, "host_ed25519"));
  expect(await fx([...IN_PROCESS, "-w", "node1", "-oForwardAgent=yes", "ssh-add", "-L"], { env })).toEqual({
    code: 1,
    stdout: "The agent has no identities.\n",
    stderr: expect.not.stringContaining("refused"),
  });
});

test("it is not offered to another host, though its file still serves there", async () => {
  const env = await agentFor(newKey());
  const server = await sshd(["LogLevel VERBOSE"]);
  const args = [...IN_PROCESS, "-w", `node0:${server.port}`, "echo", "ok"];
  expect(await fx(args, { env })).toMatchObject({ code: 68, stderr: expect.stringContaining("ssh-add -h") });
  expect(server.log()).not.toMatch(/Accepted key|publickey/);
  expect(await fx(["-i", id, ...args], { env })).toEqual(OK);
});

test("the command runs where the server denies ForwardAgent", async () => {
  const { port } = await sshd(["AllowAgentForwarding no"]);
  const args = [...IN_PROCESS, "-w", `node0:${port}`, "-oForwardAgent=yes", "echo", "ok"];
  expect(await fx(args, { env: await agentWith(id) })).toEqual(OK);
});
