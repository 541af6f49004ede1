import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { exec } from "../../src/index.ts";
import { opened } from "../support/handles.ts";
import {
  file,
  fleet,
  fx,
  lines,
  read,
  requires,
  run,
  SSH,
  scratch,
  sshd,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";
import { pythonReplacedBy } from "../support/servers.ts";

requires("sshd");
const OK = { code: 0, stdout: "ok\n", stderr: "" };
const withRc = (script) => sshd([`ForceCommand ${script}; eval "$SSH_ORIGINAL_COMMAND"`]);

/** Shell code that hangs the first `count` times that it is run, until its session is closed. */
function hangsAtFirst(count) {
  const folder = scratch();
  const numbers = Array.from({ length: count }, (_, at) => at).join(" ");
  return `for n in ${numbers}; do if mkdir ${folder}/$n 2>/dev/null; then exec cat >/dev/null; fi; done`;
}

describe("with accounts", () => {
  requires("root");

  // Until the login, ssh waits for each packet as long as for all of its keepalives together.
  const SSH_GIVES_UP = { sshOptions: ["ServerAliveInterval=2", "ServerAliveCountMax=3"] };

  test.each([
    ["ssh2", "our limit", { connectTimeout: 3000 }, /timed out after 3 s/],
    ["openssh", "our limit", { connectTimeout: 3000 }, /timed out after 3 s/],
    ["openssh", "ssh's own limit", SSH_GIVES_UP, /Connection to .* timed out/],
  ])(
    "a login that times out after a password is not tried again: %s, by %s",
    async (transport, _whose, limits, message) => {
      const server = await sshd(["PasswordAuthentication yes", "PubkeyAuthentication no", "LogLevel DEBUG1"]);
      const link = await proxy(server.port);
      const prompt = async () => {
        // All six have been told that they need the password, and nothing more is on its way.
        let before = "";
        await until(async () => {
          const [earlier, sent] = [before, link.links.map(({ bytes }) => bytes.server).join()];
          before = sent;
          await sleep(300);
          return server.log().match(/method none/g)?.length === 6 && sent === earlier;
        });
        link.strike("stall");
        return "not it";
      };
      const options = { sshConfig: SSH[1], transport, prompt, askPass: true, ...limits };
      const { ranks } = await exec(await opened(`hosts://plain@node[1-6]:${link.port}`, options), ["true"]);
      expect([ranks.filter(({ error }) => message.test(error)).length, link.links.length]).toEqual([6, 6]);
    },
  );
});

describe.each(["ssh2", "openssh"])("%s", (transport) => {
  const options = [...SSH, `--transport=${transport}`];

  test("ConnectTimeout covers the connection, and not a slow rc file", async () => {
    const [slow, mute] = [
      await withRc("sleep 3"),
      await proxy(fleet.ports.openssh, () => ({ kind: "stall", after: 0 })),
    ];
    const hosts = ["-w", `slow:${slow.port},mute:${mute.port}`];
    expect(await fx([...options, "-o", "ConnectTimeout=2", ...hosts, "echo", "ok"])).toEqual({
      code: 68,
      stdout: "ok\n",
      stderr: expect.stringMatching(
        /mute: .*timed out (after 2 s|during banner).*\nflux-exec: failed on mute\n1: Unreachable\n$/,
      ),
    });
  });

  test("logins that time out among many are tried again, and each command runs once", async () => {
    const { port } = await proxy(fleet.ports.openssh, (n) =>
      n < 6 ? { kind: "stall", after: 100 } : undefined,
    );
    const { code, stdout } = await fx([
      ...options,
      "-t",
      "3",
      "-w",
      `node[1-6]:${port}`,
      "printenv",
      "FLUX_EXEC_HOST",
    ]);
    expect([code, lines(stdout).length, new Set(lines(stdout)).size]).toEqual([0, 6, 6]);
  });

  test("an rc file that reads stdin is named as the cause", async () => {
    const { port } = await withRc("read answer");
    expect(await fx([...options, "-t", "2", "-w", `node0:${port}`, "echo", "ran"])).toEqual({
      code: 68,
      stdout: "",
      stderr: expect.stringContaining("an rc file that reads stdin"),
    });
  });
});

test("a restricted shell is named as the cause", async () => {
  const { port } = await sshd(['ForceCommand exec bash -r -c "$SSH_ORIGINAL_COMMAND"']);
  expect(await fx([...SSH, "-w", `node0:${port}`, "true"])).toMatchObject({
    code: 68,
    stderr: expect.stringContaining("the login shell is restricted"),
  });
});

test("shells that time out among many are tried again, without another login", async () => {
  const [server, ran] = [await withRc(hangsAtFirst(6)), join(scratch(), "ran")];
  const { code } = await fx([...SSH, "-t", "3", "-w", `node[1-6]:${server.port}`, "-c", `echo >>${ran}`]);
  expect([code, read(ran), server.logins()]).toEqual([0, "\n".repeat(6), 6]);
});

describe("with namespaces", () => {
  requires("root");

  test("a Python that is late among many is not taken to be broken", async () => {
    const prelude = pythonReplacedBy(fleet.folder, `${hangsAtFirst(6)}; exec "$real" "$@"`);
    const { port } = await sshd([], { prelude });
    expect(await fx([...SSH, "--helper=python", "-t", "3", "-w", `node[1-6]:${port}`, "echo", "ok"])).toEqual(
      {
        ...OK,
        stdout: "ok\n".repeat(6),
      },
    );
  });

  test.each([["AddressFamily=inet"], ["BindAddress=127.0.0.1"], ["AddressFamily=any"]])(
    "a name's other addresses are tried, with %s",
    async (option) => {
      // Only the last has a listener. Resolvers put first those that are most like the source address.
      const relay = createServer((client) => {
        const server = connect(fleet.ports.openssh, "127.0.0.1").on("error", () => client.destroy());
        client
          .on("error", () => server.destroy())
          .pipe(server)
          .pipe(client);
      }).listen(0, "127.200.0.1");
      await once(relay, "listening");
      onTestFinished(() => void relay.close());
      const hosts = file("127.0.0.2 twofold\n127.200.0.1 twofold\n");
      const command = [
        "flux-exec",
        ...SSH,
        "-o",
        "HostName=twofold",
        "-o",
        option,
        "-w",
        `node0:${relay.address().port}`,
      ];
      const prelude = `mount --bind ${hosts} /etc/hosts && RESOLV_MULTI=on exec "$@"`;
      expect(await run(["unshare", "--mount", "sh", "-c", prelude, "sh", ...command, "echo", "ok"])).toEqual(
        OK,
      );
    },
  );
});
