// genders' altname and pdsh_rcmd_type. Slurm's NodeAddr is an altname too; slurm.test.ts has what is its own.
import { describe, expect, test, vi } from "vitest";
import { selectRanks } from "../../src/exec/select.ts";
import { formatHost } from "../../src/hosts/host.ts";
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
    ["node102:2201", "@login", "node102:2201"],
    ["x,@login", "node102", "x"],
    ["x,@login", `^${file("node102.example.com")}`, "x"],
    ["x,@login", `^${file("node102:2201")}`, "x node2"],
  ])("%s without %s is %s", async (list, exclude, left) => {
    expect((await chosen(list, { exclude })).replace(/ the host list has both.*/, "")).toBe(left);
    expect(await chosen(`${list}!${exclude.replace(",", "!")}`)).toBe(left);
  });

  test("is left out with a port for all hosts, and where genders is the hosts file", async () => {
    expect(await chosen("node[101-102]", { exclude: "@login", port: 2201 })).toBe("node101:2201");
    expect(await chosen("node[101-102]", { exclude: "@login", hostfile: GENDERS })).toBe("node101");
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

  test("is no part of what flux-hosts prints", async () =>
    expect((await run(["flux-hosts", "@u"], { env })).stdout).toBe("node[3-4]\n"));

  test("with a bad user refuses only that host", async () =>
    expect(await targets(["-g", "bad"], { env })).toEqual(refused(1, /pdsh_rcmd_type.*not a user name/)));
});

describe.each(["ssh2", "openssh"])("over %s", (transport) => {
  requires("root");
  const NAMES = "127.0.0.1 localhost me\n127.1.0.8 known\n127.1.0.7 e1 e2\n";

  async function reach(genders, blocks, options = {}) {
    const port = await freePort();
    await sshd(
      [7, 8, 9, 10, 11, 12, 13, 14, 15].map((last) => `ListenAddress 127.1.0.${last}:${port}`),
      { port },
    );
    const keys = `IdentityFile ${fleet.folder}/id\nUserKnownHostsFile ${fleet.folder}/known_hosts`;
    const config = file(`${blocks}\nHost c* known\nPort ${port}\nMatch all\n${keys}\n`);
    const failed = file("");
    const args = [`--transport=${transport}`, "-F", config, "-L", "-g", "a", "--failed-to", failed];
    const command = 'set -- $SSH_CONNECTION; echo "$(id -un) $3"';
    const { stdout } = await run(withNames(NAMES, ["flux-exec", ...args, "-c", command], options), {
      env: { PDSH_GENDERS_FILE: file(genders) },
    });
    return { reached: lines(stdout), failed: read(failed).split("\n").filter(Boolean) };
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
      `Host c1\nUser plain\nHost e1\nUser nobody\nPort 1\nHost cnamed\nHostName gone\nHost csame\nHostName csame
      Host cproxied\nProxyCommand sh -c '[ %h = cproxied ] || exec ssh ${SSH.join(" ")} -W %h:%p b'
      Match host cmatched\nUser plain`,
    );
    expect(reached).toEqual(["c1: plain 127.1.0.7", "c2: root 127.1.0.10", "known: root 127.1.0.8"]);
    expect(failed).toEqual(Object.keys(altnames).slice(3));
  });

  test("two altnames that lead to one machine do not run there twice", async () => {
    const { reached, failed } = await reach("c1 a,altname=e1\nc2 a,altname=e2\n", "");
    expect([reached.length, failed.length]).toEqual([1, 1]);
  });

  test.each(["Match final all", "Match exec true"])("an altname is used after %s", async (match) =>
    expect((await reach("c1 a,altname=e1\n", `${match}\nCompression no`)).reached).toEqual([
      "c1: root 127.1.0.7",
    ]),
  );

  test("an altname is not used while DNS does not answer", async () =>
    expect(await reach("c1 a,altname=127.1.0.7\nknown a\n", "", { deadDns: true })).toEqual({
      reached: ["known: root 127.1.0.8"],
      failed: ["c1"],
    }));
});
