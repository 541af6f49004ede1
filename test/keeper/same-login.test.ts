// A login is shared only where a fresh one would reach the same host and account with the same settings.
import { execFileSync } from "node:child_process";
import { appendFileSync, copyFileSync, existsSync, symlinkSync, writeFileSync } from "node:fs";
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
  SSH,
  scratch,
  sshd,
  start,
  until,
  withNames,
} from "../support/harness.ts";
import { keepers } from "../support/keepers.ts";
import { agentWith, newKey } from "../support/logins.ts";
import { proxy } from "../support/proxy.ts";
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
  const usual = read(join(fleet.folder, "ssh_config"));
  const gateTo = (port) => `Host gate\nRemoteCommand $BIN/relay${port}\n`;

  test.each([
    ["a script on PATH", "relay", "bin/relay", relayTo],
    ["a script named through a variable", "$BIN/relay", "bin/relay", relayTo],
    ["a script named by a substitution", "$(echo $BIN)/relay", "bin/relay", relayTo],
    ["a file that its ssh includes", "ssh -qT -F $BIN/../config gate", "conf.d/gate", gateTo],
    [
      "a file named in one word with its option",
      "ssh -qT -Fconf gate",
      "conf",
      (port) => `${gateTo(port)}Host *\n${usual}`,
    ],
    ["a file that is included by a class", "ssh -qT -F $BIN/../config gate", "more.d/1", gateTo],
    ["a script in another directory", "sh -c 'cd $BIN && ./own'", "bin/own", relayTo],
    ["a script named by a wildcard", "bash $BIN/ow?", "bin/own", relayTo],
    ["a script named with a backslash", "bash $BIN/ow\\n", "bin/own", relayTo],
  ])("a change to %s leads to the new host", async (_, command, steering, contentFor) => {
    const servers = await Promise.all(["A", "B"].map((name) => sshd([`SetEnv SERVER=${name}`])));
    const relays = servers.map(({ port }) => [`bin/relay${port}`, relayTo(port)]);
    const folder = folderOf({ ...Object.fromEntries(relays), [steering]: contentFor(servers[0].port) });
    const included = steering.startsWith("more.d") ? "more.d/[0-9]" : "conf.d/*";
    writeFileSync(join(folder, "config"), `Include ${folder}/${included}\nHost *\n${usual}`);
    const env = { ...keepers().env, BIN: `${folder}/bin`, PATH: `${folder}/bin:${ENV.PATH}` };
    const config = file(`ProxyCommand ${command}\n${usual}`);
    for (const [at, name] of ["A", "B"].entries()) {
      writeFileSync(
        join(folder, steering),
        contentFor(servers[at].port).replace("Command $BIN", `Command ${env.BIN}`),
      );
      const argv = ["flux-exec", "-F", config, "--persist=5m", "-w", "node", "-c", "echo $SERVER"];
      expect(await run(argv, { env, cwd: folder })).toEqual(said(name));
    }
  });

  test("a script that changes during a run is not taken for the one that the run began with", async () => {
    const servers = await Promise.all(["A", "B"].map((name) => sshd([`SetEnv SERVER=${name}`])));
    const folder = folderOf({ a: relayTo(servers[0].port), b: relayTo(servers[1].port) });
    const pointAt = (name) => `ln -sf ${name} ${folder}/now`;
    const options = ["-F", file(`ProxyCommand ${folder}/now\n${usual}`), "--persist=5m"];
    const kept = keepers();
    execFileSync("sh", ["-c", pointAt("a")]);
    await run(["flux-exec", ...options, "-f1", "-w", "n1,n2", "-c", pointAt("b")], kept);
    execFileSync("sh", ["-c", pointAt("a")]);
    expect(await run(["flux-exec", ...options, "-w", "n2", "-c", "echo $SERVER"], kept)).toEqual(said("A"));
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

test("another ControlMaster at the same path leads to its own host", async () => {
  const [path, kept] = [join(scratch(), "master"), keepers()];
  const config = file(`ControlPath ${path}\n${read(join(fleet.folder, "ssh_config"))}`);
  for (const name of ["A", "B"]) {
    const { port } = await sshd([`SetEnv SERVER=${name}`]);
    start(["ssh", "-F", config, "-NM", "-p", String(port), "node"]);
    await until(() => existsSync(path));
    const argv = ["flux-exec", "-F", config, "--persist=5m", "-w", "node", "-c", "echo $SERVER"];
    expect(await run(argv, kept)).toEqual(said(name));
    await run(["ssh", "-F", config, "-O", "stop", "node"]);
    await until(() => !existsSync(path));
  }
});

test.each([
  ["a link", (link) => ["-F", link, "-w", "node"]],
  ["an inventory", () => ["--hostfile", file("node ansible_ssh_common_args='-F /dev/stdin'\n", "hosts.ini")]],
])("a configuration that %s takes from stdin is read by the run", async (_, optionsFor) => {
  const [{ port }, link] = [await sshd(["SetEnv SERVER=B"]), join(scratch(), "link")];
  symlinkSync("/dev/stdin", link);
  const config = file(`Port ${port}\n${read(join(fleet.folder, "ssh_config"))}`);
  const argv = ["flux-exec", "-n", "--persist=5m", ...optionsFor(link), "-c", "echo $SERVER"];
  expect(await run(["sh", "-c", '"$@" <"$0"', config, ...argv], keepers())).toEqual({
    ...said("B"),
    stderr: expect.stringMatching(/the logins are not kept/),
  });
});

test("a shared login to a jump host that has gone silent is not used for a new host", async () => {
  const [link, kept] = [await proxy(fleet.ports.openssh), keepers()];
  const through = (host) =>
    run(["flux-exec", ...SSH, "-J", `jump:${link.port}`, "--persist=5m", "-w", host, "echo", "ok"], kept);
  expect(await through("n1")).toEqual(said("ok"));
  link.strike("stall");
  expect([await through("n2"), link.links.length]).toEqual([said("ok"), 2]);
  link.dropAll();
});

describe("in a namespace", () => {
  requires("root");
  test("a login through a jump host that has moved during the run is not taken for one through the new", async () => {
    const a = await sshd();
    const config = file(`Host jump\nPort ${a.port}\nHost n?\nHostName 127.0.0.1\nPort ${fleet.ports.openssh}
      Host *\nIdentityFile ${KEY}\nUserKnownHostsFile ${fleet.folder}/known_hosts`);
    const [asked, moved] = ["asked", "moved"].map((name) => join(scratch(), name));
    const script = `fx() { flux-exec -F ${config} -J jump --persist=5m "$@"; }
      fx -f1 -w n1,n2 -c 'touch ${asked}; until [ -e ${moved} ]; do sleep 0.1; done' &
      until [ -e ${asked} ]; do sleep 0.1; done; echo 127.0.0.2 jump > /etc/hosts; touch ${moved}; wait
      fx -w n2 true; echo $?; flux-start --stop`;
    const result = await run(withNames("127.0.0.1 jump\n", ["sh", "-c", script]), { env: keepers().env });
    expect(result).toEqual({ code: 0, stdout: "68\n", stderr: expect.stringMatching(/connection refused/) });
  });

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
