// A login is shared only where a fresh one would reach the same host and account with the same settings.
import { execFileSync } from "node:child_process";
import { appendFileSync, copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  broker,
  ENV,
  file,
  fleet,
  folderOf,
  read,
  refused,
  requires,
  run,
  scratch,
  sshd,
  withNames,
} from "../support/harness.ts";
import { keepers } from "../support/keepers.ts";
import { agentWith, newKey } from "../support/logins.ts";
import { freePort, publicKey } from "../support/servers.ts";

requires("sshd");
const [KEY, HOST_KEY] = [join(fleet.folder, "id"), publicKey(join(fleet.folder, "host_ed25519"))];
const said = (name) => ({ code: 0, stdout: `${name}\n`, stderr: "" });

describe.each([
  ["--persist", "ssh2"],
  ["--persist", "openssh"],
  ["flux-start", "ssh2"],
])("under %s, with %s", (holder, transport) => {
  /** Two servers, A and B, and a first login to `node` with these lines of ssh_config, which by default lead to A. */
  async function loggedIn(linesFor = () => [], { env: first = {}, options = [], cwd } = {}) {
    const [a, b] = await Promise.all(["A", "B"].map((name) => sshd([`SetEnv SERVER=${name}`])));
    const [key, known, config] = [file(read(KEY), "key", 0o600), file(`* ${HOST_KEY}\n`), file("")];
    const configure = (...lines) => {
      const usual = [
        "HostName 127.0.0.1",
        `Port ${a.port}`,
        `UserKnownHostsFile ${known}`,
        "UpdateHostKeys no",
      ];
      const identity = lines.some((line) => line.startsWith("IdentityFile")) ? [] : [`IdentityFile ${key}`];
      writeFileSync(
        config,
        [...lines, "Host *", ...usual, ...identity, "GlobalKnownHostsFile /dev/null"].join("\n"),
      );
    };
    configure(...linesFor({ a, b }));
    const hosts = ["-F", config, `--transport=${transport}`, "-w", "node"];
    const own = keepers().env;
    const { env } =
      holder === "flux-start" ? await broker([...hosts, ...options], { env: { ...own, ...first }, cwd }) : {};
    const command = (more) => [
      ...["flux-exec", ...hosts, ...(env ? [] : ["--persist=5m"]), ...more],
      ...["-c", "echo $SERVER"],
    ];
    const again = (more = [], where = {}) =>
      run(command(more), { ...where, env: { ...own, ...env, ...where.env } });
    expect(await again(options, { env: first, cwd })).toEqual(said("A"));
    return { a, b, key, known, configure, again };
  }

  test("the same settings share it, whatever the time limit and the way in which they are given", async () => {
    const { a, again } = await loggedIn();
    expect(await again()).toEqual(said("A"));
    expect(await again(["-t", "30", "-o", `Port=${a.port}`], { cwd: "/", env: { OTHER: "1" } })).toEqual(
      said("A"),
    );
    expect(a.logins()).toBe(1);
  });

  test("a changed ssh_config leads to its own host, and the old one to the old login", async () => {
    const { a, b, configure, again } = await loggedIn();
    configure(`Port ${b.port}`);
    expect(await again()).toEqual(said("B"));
    configure();
    expect([await again(), a.logins()]).toEqual([said("A"), 1]);
  });

  test("so does a changed jump host, or any other setting", async () => {
    const { a, b, configure, again } = await loggedIn();
    configure("Host node", `ProxyJump jump:${b.port}`);
    expect([await again(), a.logins(), b.logins()]).toEqual([said("A"), 2, 1]);
    expect([await again(["-o", "SetEnv=X=1"]), a.logins()]).toEqual([said("A"), 3]);
  });

  test("another user gets a login of that user", async () => {
    const { again } = await loggedIn();
    expect(await again(["--user=no-such-user"])).toEqual(refused(68, /no-such-user|denied/));
  });

  test("a key that has been replaced is refused", async () => {
    const { key, again } = await loggedIn();
    copyFileSync(newKey(), key);
    expect(await again()).toEqual(refused(68, /refused/));
  });

  test("without the agent, or once it has lost the key, there is no login", async () => {
    const env = await agentWith(KEY);
    const { a, again } = await loggedIn(() => ["IdentityFile none"], { env });
    expect([await again([], { env }), a.logins()]).toEqual([said("A"), 1]);
    expect(await again()).toEqual(refused(68, /refused|no key/));
    expect(await again([], { env: await agentWith(newKey()) })).toEqual(refused(68, /refused/));
    execFileSync("ssh-add", ["-D"], { env: { ...ENV, ...env }, stdio: "ignore" });
    expect(await again([], { env })).toEqual(refused(68, /refused|no key/));
  });

  test("a host key that is changed, removed or revoked in known_hosts is refused", async () => {
    const { a, known, again } = await loggedIn();
    const other = publicKey(newKey());
    appendFileSync(known, `elsewhere ${other}\n`);
    expect([await again(), a.logins()]).toEqual([said("A"), 1]);
    for (const [content, error] of [
      [`* ${other}\n`, /has changed/],
      ["", /not known/],
      [`* ${HOST_KEY}\n@revoked * ${HOST_KEY}\n`, /revoked/i],
    ]) {
      writeFileSync(known, content);
      expect(await again()).toEqual(refused(68, error));
    }
  });

  test("a relative path and a variable are the run's own", async () => {
    const [good, bad] = [read(KEY), read(newKey())].map((key) => join(file(key, "k", 0o600), ".."));
    const inDirectory = await loggedIn(() => ["IdentityFile k"], { cwd: good });
    expect(await inDirectory.again([], { cwd: bad })).toEqual(refused(68, /refused/));
    const byVariable = await loggedIn(() => ["IdentityFile ${KEYS}/k"], { env: { KEYS: good } });
    expect(await byVariable.again([], { env: { KEYS: bad } })).toEqual(refused(68, /refused/));
  });

  test("Match exec is asked anew, with the run's environment", async () => {
    const { a, again } = await loggedIn(({ b }) => ['Match exec "test $SITE = b"', `Port ${b.port}`], {
      env: { SITE: "a" },
    });
    expect(await again([], { env: { SITE: "b" } })).toEqual(said("B"));
    expect([await again([], { env: { SITE: "a" } }), a.logins()]).toEqual([said("A"), 1]);
  });

  test("a ProxyCommand that a variable or its script steers leads where it would now", async () => {
    const relay = (port) => `#!/bin/bash\nexec 3<>/dev/tcp/127.0.0.1/${port}; cat <&3 & exec cat >&3\n`;
    const script = file("", "relay", 0o755);
    const { b, again } = await loggedIn(({ a }) => {
      writeFileSync(script, relay(`\${PORT:-${a.port}}`));
      return [`ProxyCommand ${script}`];
    });
    expect(await again([], { env: { PORT: String(b.port) } })).toEqual(said("B"));
    writeFileSync(script, relay(b.port));
    expect(await again()).toEqual(said("B"));
  });
});

test("a changed host key that StrictHostKeyChecking lets pass is warned of in every run", async () => {
  const { env } = keepers();
  const known = [
    "-o",
    `UserKnownHostsFile=${file(`* ${publicKey(newKey())}\n`)}`,
    "-oStrictHostKeyChecking=no",
  ];
  for (const transport of ["ssh2", "ssh2", "openssh", "openssh"]) {
    const options = [...known, "-F", join(fleet.folder, "ssh_config"), `--transport=${transport}`];
    expect(await run(["flux-exec", ...options, "--persist=5m", "-w", "node", "true"], { env })).toEqual(
      refused(0, /host key has changed/),
    );
  }
});

describe("behind a ProxyCommand", () => {
  const relayTo = (port) => `#!/bin/bash\nexec 3<>/dev/tcp/127.0.0.1/${port}; cat <&3 & exec cat >&3\n`;
  const gateTo = (port) => `Host gate\nRemoteCommand $BIN/relay${port}\n`;

  test.each([
    ["a script on PATH", "relay", "bin/relay", relayTo],
    ["a script named through a variable", "$BIN/relay", "bin/relay", relayTo],
    ["a script named by a substitution", "$(echo $BIN)/relay", "bin/relay", relayTo],
    ["a file that its ssh includes", "ssh -qT -F $BIN/../config gate", "conf.d/gate", gateTo],
  ])("a change to %s leads to the new host", async (_, command, steering, contentFor) => {
    const servers = await Promise.all(["A", "B"].map((name) => sshd([`SetEnv SERVER=${name}`])));
    const relays = servers.map(({ port }) => [`bin/relay${port}`, relayTo(port)]);
    const folder = folderOf({ ...Object.fromEntries(relays), [steering]: contentFor(servers[0].port) });
    const usual = read(join(fleet.folder, "ssh_config"));
    writeFileSync(join(folder, "config"), `Include ${folder}/conf.d/*\nHost *\n${usual}`);
    const env = { ...keepers().env, BIN: `${folder}/bin`, PATH: `${folder}/bin:${ENV.PATH}` };
    const config = file(`ProxyCommand ${command}\n${usual}`);
    for (const [at, name] of ["A", "B"].entries()) {
      writeFileSync(
        join(folder, steering),
        contentFor(servers[at].port).replace("Command $BIN", `Command ${env.BIN}`),
      );
      const argv = ["flux-exec", "-F", config, "--persist=5m", "-w", "node", "-c", "echo $SERVER"];
      expect(await run(argv, { env })).toEqual(said(name));
    }
  });
});

test("a login that flux-start's ssh made by a later configuration is not lent under the earlier one", async () => {
  const [b, port, config] = [await sshd(["SetEnv SERVER=B"]), await freePort(), file("")];
  const pointAt = (to) =>
    writeFileSync(config, `Match exec true\nPort ${to}\nHost *\n${read(join(fleet.folder, "ssh_config"))}`);
  const hosts = ["-F", config, "--transport=openssh", "-w", "node"];
  pointAt(port);
  const { env } = await broker(hosts);
  pointAt(b.port);
  expect(await run(["flux-exec", "-c", "echo $SERVER"], { env })).toEqual(said("B"));
  pointAt(port);
  expect(await run(["flux-exec", ...hosts, "true"], { env })).toEqual(refused(68, /refused/));
});

describe("in a namespace", () => {
  requires("root");
  test("a name behind a jump host that now has another address here gets a new login", async () => {
    const a = await sshd();
    const config = file(`Host jump\nHostName 127.0.0.1\nPort ${fleet.ports.openssh}\nHost *\nPort ${a.port}
      IdentityFile ${KEY}\nUserKnownHostsFile ${fleet.folder}/known_hosts`);
    const script = `fx() { flux-exec -F ${config} -J jump --persist=5m -w localhost true; }
      fx; fx; echo 127.0.0.2 localhost > /etc/hosts; fx; flux-start --stop`;
    await run(withNames("127.0.0.1 localhost\n", ["sh", "-c", script]), { env: keepers().env });
    expect(a.logins()).toBe(2);
  });

  test("a name that now has another address leads there", async () => {
    const a = await sshd(["SetEnv SERVER=A"]);
    const config = file(
      `Port ${a.port}\nIdentityFile ${KEY}\nUserKnownHostsFile ${fleet.folder}/known_hosts`,
    );
    const script = `fx() { flux-exec -F ${config} --persist=5m -w node -c 'echo $SERVER'; }
      fx; fx; echo 127.0.0.2 node > /etc/hosts; fx; flux-start --stop`;
    const result = await run(withNames("127.0.0.1 node\n", ["sh", "-c", script]), { env: keepers().env });
    expect([result, a.logins()]).toEqual([
      { code: 0, stdout: "A\nA\n", stderr: expect.stringMatching(/connection refused/) },
      1,
    ]);
  });
});

test("another HOME has its own configuration", async () => {
  const { env } = keepers();
  for (const name of ["A", "B"]) {
    const { port } = await sshd([`SetEnv SERVER=${name}`]);
    const HOME = folderOf(
      { ".ssh/config": `Port ${port}\n${read(join(fleet.folder, "ssh_config"))}` },
      0o755,
    );
    const command = ["flux-exec", "--persist=5m", "-w", "node", "-c", "echo $SERVER"];
    expect(await run(command, { env: { ...env, HOME }, cwd: scratch() })).toEqual(said(name));
  }
});
