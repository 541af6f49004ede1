// genders' altname and pdsh_rcmd_type. Slurm's NodeAddr is an altname too; slurm.test.ts has what is its own.
import { describe, expect, test, vi } from "vitest";
import { selectRanks } from "../../src/exec/select/select.ts";
import { formatHost } from "../../src/hosts/host.ts";
import { Inventory } from "../../src/hosts/inventory.ts";
import { inventoryOf } from "../../src/site/inventory.ts";
import {
  file,
  fleet,
  fx,
  lines,
  read,
  refused,
  requires,
  run,
  SSH,
  sshd,
  targets,
  withNames,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";

const GENDERS = file(`node2 login,altname=node102
node3 u,pdsh_rcmd_type=ann@exec,altname=e%n
node4 u,pdsh_rcmd_type=exec
node5 odd,altname=no/name
node6 bad,pdsh_rcmd_type=a;b@ssh
node7 far,altname=e7.example.com
node[8-9] behind,altname=gw
`);
const env = { PDSH_GENDERS_FILE: GENDERS };
const onOtherPort = (hosts) =>
  `not left out, since only a second name matches and the port differs: ${hosts}`;

/** The logins that are chosen, and then the warnings. */
async function chosen(list, { hostfile = false, port, ...selection } = {}) {
  vi.stubEnv("PDSH_GENDERS_FILE", GENDERS);
  const warnings = [];
  const site = { warn: (message) => warnings.push(message), note() {}, hostfile };
  const inventory = (await inventoryOf([list], site)).withDefaults({ port });
  const ranks = await selectRanks(inventory, selection, site);
  return [...ranks.map((rank) => formatHost(inventory.hosts[rank])), ...warnings].join(" ");
}

describe("an altname", () => {
  test.each([
    ["node[101-102]", "@login", "node101"],
    ["node[101-102].example.com", "@login", "node101.example.com"],
    ["x,NODE102", "@login", "x"],
    ["x,e7", "@far", "x"],
    ["x,e7.other.org", "@far", "x e7.other.org"],
    ["x,node2,node102", "@login", "x"],
    ["x,node2,root@node102.example.com", "@login", "x"],
    ["x,node102:22,enode3", "@login,@u", "x"],
    ["x,gw", "@behind", "x"],
    ["x,node102,node102.example.com", "@login", "x"],
    ["x,@login,node102.example.com", `^${file("node102.example.com")}`, "x"],
    ["x,node2,@login", `^${file("node102")}`, "x"],
    ["x,node2,root@node2,@login", `^${file("node102")}`, "x"],
    ["node102:2201", "@login", `node102:2201 ${onOtherPort("node102:2201")}`],
    ["x,@login", "node102", "x"],
    ["x,@login", `^${file("node102.example.com")}`, "x"],
    ["x,@login", `^${file("node102:2201")}`, `x node2 ${onOtherPort("node2")}`],
  ])("%s without %s is %s", async (list, exclude, left) => {
    expect((await chosen(list, { exclude })).replace(/ the host list has both.*/, "")).toBe(left);
    expect(await chosen(`${list}!${exclude.replace(",", "!")}`)).toBe(left);
  });

  test("is left out with a port for all hosts, and where genders is the hosts file", async () => {
    expect(await chosen("node[101-102]", { exclude: "@login", port: 2201 })).toBe("node101:2201");
    expect(await chosen("node[101-102]", { exclude: "@login", hostfile: GENDERS })).toBe("node101");
  });

  test("on an inventory's port stays in, with a warning", async () => {
    const hostfile = file("[x]\nnode101\nnode102\nnode2\n[all:vars]\nansible_port=2202\n");
    expect(await chosen("@x", { exclude: "@genders:login", hostfile })).toBe(
      `node101:2202 node102:2202 ${onOtherPort("node102:2202")}`,
    );
  });

  test("is known for a typed name that the hosts file has, which keeps its spelling", async () => {
    expect(await chosen("node2,node102", { hostfile: GENDERS })).toMatch(/both node2 and node102/);
    const hostfile = file("n1.example.com a,altname=e1\n", "genders");
    expect(await chosen("n1", { hostfile })).toBe("n1");
    expect(await chosen("x,n1", { hostfile, exclude: "e1" })).toBe("x");
  });

  test("that is typed with a domain, or could be two hosts, is treated as a first name is", async () => {
    await expect(chosen("x,@login", { exclude: "node102.example.com" })).rejects.toThrow("does not have");
    expect(await chosen("@login!node102.example.com")).toMatch(/^node2 .*does not take out node2/);
    await expect(chosen("x,node102.a,node102.b!@login")).rejects.toThrow("node102.a or node102.b");
  });

  test.each([
    ["x,node102", "@login", "node102"],
    ["enode3,node4", "@u", "enode3 node4"],
    ["node2,node102", "@login", "node2"],
    ["node2:2201,node102:2202", "@login", "node2:2201"],
    ["node8,gw", "@behind", "node8"],
  ])("chooses in %s by %s only %s, and renames nothing", async (list, rank, left) => {
    expect(await chosen(list, { rank })).toBe(left);
    expect(await chosen(`${list}&${rank}`)).toBe(left);
  });

  test("does not take on the entry of a hosts file", async () => {
    expect(await chosen("enode3", { hostfile: GENDERS })).toBe("enode3");
    expect(await chosen("@genders:login", { hostfile: file("admin@node102:2201\n") })).toBe("node2");
  });

  test("is kept for a retry, and changes nothing that flux-hosts prints", async () => {
    const list = file("admin@node2:2222\n");
    expect(await chosen(`x,@login&^${file("x\nnode2")}`, { exclude: "node102" })).toBe("x");
    expect((await run(["flux-hosts", `^${list}&@login`], { env })).stdout).toBe("node2\n");
  });

  test("beside its first name gets a warning", async () =>
    expect(await chosen("@login,node102")).toMatch(/^node2 node102 .*both node2 and node102.*twice/));

  test("that is no host name is passed over", async () => expect(await chosen("@odd")).toBe("node5"));
});

describe("pdsh_rcmd_type", () => {
  requires("pdsh");

  test("gives pdsh's user, and says so where that overrides --user", async () => {
    const pdsh = await run(["pdsh", "-NR", "exec", "-l", "zed", "-w", "node[3-4]", "echo", "%u@%h"], {
      env,
    });
    const { stderr } = await fx(["-v", "--dry-run", "--user=zed", "-g", "u"], { env });
    expect(stderr.match(/\w+@node\d/g)).toEqual(lines(pdsh.stdout));
    expect(stderr).toMatch(/pdsh_rcmd_type.*node3.* zed/);
    expect(await targets(["--user=ann", "-g", "u"], { env })).toBe("node3 node4");
  });

  test("gives no user where the group only chooses, and yields to a typed one", async () => {
    expect([await chosen("node3&@u"), await chosen("node3", { rank: "@u" })]).toEqual(["node3", "node3"]);
    expect(await chosen("@u&node3")).toBe("ann@node3");
    expect(await chosen("bob@node3,@u")).toBe("bob@node3 node4");
  });

  test.each([
    ["@u,bob@node3", "bob@node3 node4"],
    ["@u&bob@node3", "bob@node3"],
    [`@u&^${file("bob@node3")}`, "bob@node3"],
    ["ann@node3,@u,bob@node3", "ann@node3 node4"],
  ])("yields to the first user that is written in %s", async (list, logins) =>
    expect(await chosen(list)).toBe(logins),
  );

  test("yields to -w beside -g, even if it is bad", async () => {
    const args = ["-v", "--dry-run", "-g", "u,bad", "-w", "bob@node[3,6]"];
    const { stderr, code } = await fx(args, { env });
    expect([code, stderr.match(/\w+@node[36]/g)]).toEqual([0, ["bob@node3", "bob@node6"]]);
  });

  test("is no part of what flux-hosts prints", async () =>
    expect((await run(["flux-hosts", "@u"], { env })).stdout).toBe("node[3-4]\n"));

  test("with a bad user refuses only that host", async () =>
    expect(await targets(["-g", "bad"], { env })).toEqual(refused(1, /pdsh_rcmd_type.*not a user name/)));
});

test("hosts outside a broker's job count as left out, so that no second name leads to one", () => {
  const { leftOut } = Inventory.ofHostlist("n[0-2]", () => {}).only([1]);
  expect(leftOut.map(({ name }) => name)).toEqual(["n0", "n2"]);
});

describe.each(["ssh2", "openssh"])("over %s", (transport) => {
  requires("root");
  const NAMES = "127.0.0.1 localhost me\n127.1.0.8 known\n127.1.0.7 e1 e2\n";

  async function reach(genders, blocks, { more = [], daemon = false, ...options } = {}) {
    const port = await freePort();
    await sshd(
      [7, 8, 9, 10, 11, 12, 13, 14, 15].map((last) => `ListenAddress 127.1.0.${last}:${port}`),
      { port },
    );
    const keys = `IdentityFile ${fleet.folder}/id\nUserKnownHostsFile ${fleet.folder}/known_hosts`;
    const config = file(`${blocks}\nHost c* known\nPort ${port}\nMatch all\n${keys}\n`);
    const failed = file("");
    const hosts = [`--transport=${transport}`, "-F", config, "-g", "a", ...more];
    const command = 'set -- $SSH_CONNECTION; echo "$(id -un) $3"';
    const args = ["-L", "--failed-to", failed, "-c", command];
    const script = `eval "$(flux-start ${hosts.join(" ")} --daemon)" && flux-exec "$@"; flux-start --stop`;
    const argv = daemon ? ["sh", "-c", script, "sh", ...args] : ["flux-exec", ...hosts, ...args];
    const { stdout, stderr, code } = await run(withNames(NAMES, argv, options), {
      env: { PDSH_GENDERS_FILE: file(genders) },
    });
    return { reached: lines(stdout), failed: read(failed).split("\n").filter(Boolean), stderr, code };
  }

  test("an altname is the address only of a name that does not exist, and only if it is that host's own", async () => {
    const altnames = {
      c1: "e1",
      known: "127.1.0.9",
      c2: "127.1.0.10",
      cnamed: "127.1.0.11",
      csame: "127.1.0.15",
      cproxied: "127.1.0.12",
      cmatched: "127.1.0.13",
      c3: "127.1.0.14",
      c4: "127.1.0.14",
      c5: "known",
      c6: "0.0.0.0",
      c7: "localhost",
      c8: "127.0.0.1",
      c9: "::ffff:127.0.0.1",
      c10: "me",
    };
    const { reached, failed } = await reach(
      Object.entries(altnames)
        .map(([name, altname]) => `${name} a,altname=${altname}\n`)
        .join(""),
      `Host c1\nUser plain\nHost cnamed\nHostName gone\nHost csame\nHostName csame
      Host cproxied\nProxyCommand sh -c '[ %h = cproxied ] || exec ssh ${SSH.join(" ")} -W %h:%p b'
      Match host cmatched\nUser plain`,
    );
    expect(reached).toEqual(["c1: plain 127.1.0.7", "c2: root 127.1.0.10", "known: root 127.1.0.8"]);
    expect(failed).toEqual(Object.keys(altnames).slice(3));
  });

  test("two altnames that lead to one machine do not run there twice", async () => {
    const { reached, failed } = await reach("c1 a,altname=e1\nc2 a,altname=e2\n", "");
    expect([reached, failed]).toEqual([[], ["c1", "c2"]]);
  });

  test("an altname is not used if it leads to another host of the list, even one that is left out", async () => {
    const genders = `known a\nc1 a,altname=127.1.0.8\ncout a\nc2 a,altname=::ffff:127.1.0.9
cgone a,altname=e1\nc3 a,altname=e2\nc4 a,altname=127.1.0.10\n`;
    const { reached, failed, stderr, code } = await reach(genders, "Host cout\nHostName 127.1.0.9", {
      more: ["-x", "cout,cgone"],
    });
    expect(reached).toEqual(["c4: root 127.1.0.10", "known: root 127.1.0.8"]);
    expect([code, failed]).toEqual([68, ["c1", "c2", "c3"]]);
    expect(stderr).toMatch(/127.1.0.8 is not used.* known/);
  });

  test("an altname is not used if it leads to a host that ! took out", async () => {
    const { reached, failed } = await reach("c1 a,altname=127.1.0.8\n", "", { more: ["-w", "known!known"] });
    expect([reached, failed]).toEqual([[], ["c1"]]);
  });

  test("a daemon too knows which hosts ! took out", async () => {
    const genders = "c1 a,altname=127.1.0.8\nc2 a,altname=127.1.0.10\n";
    const { reached, failed } = await reach(genders, "", { more: ["-w", "known!known"], daemon: true });
    expect([reached, failed]).toEqual([["c2: root 127.1.0.10"], ["c1"]]);
  });

  test.each(["", "Match exec true\nCompression no"])(
    "an altname is not used against its own ssh_config %j",
    async (match) => {
      const own = ["HostName 127.1.0.15", "ProxyJump known", "ProxyCommand false", "User plain", "Port 1"];
      const blocks = [...own, "User root"].map((line, at) => `Host 127.1.0.${9 + at}\n${line}\n`);
      const genders = blocks.map((_, at) => `c${at} a,altname=127.1.0.${9 + at}\n`);
      const { reached, stderr } = await reach(genders.join(""), blocks.join("") + match);
      expect(reached).toEqual(["c5: root 127.1.0.14"]);
      for (const why of ["a HostName", "a proxy", "another user", "another port"])
        expect(stderr).toContain(`ssh_config gives it ${why}`);
    },
  );

  test.each(["Match final all", "Match exec true"])("an altname is used after %s", async (match) =>
    expect((await reach("c1 a,altname=e1\n", `${match}\nCompression no`)).reached).toEqual([
      "c1: root 127.1.0.7",
    ]),
  );

  test("an altname is not used while DNS does not answer", async () =>
    expect(await reach("c1 a,altname=127.1.0.7\nknown a\n", "", { deadDns: true })).toMatchObject({
      reached: ["known: root 127.1.0.8"],
      failed: ["c1"],
    }));
});
