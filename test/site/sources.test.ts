import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { exec, open } from "../../src/index.ts";
import {
  broker,
  file,
  folderOf,
  fx,
  refused,
  run,
  SSH,
  sh,
  sleeper,
  start,
  targets,
} from "../support/harness.ts";

const clusterShell = (files) => ({ CLUSTERSHELL_CFGDIR: folderOf(files) });
const MAIN = "[Main]\ndefault: roles\nconfdir: $CFGDIR/conf.d\nautodir: $CFGDIR/auto\n";

const SITE = {
  ...clusterShell({
    "groups.conf": `${MAIN}[flat,f]\nmap: sed -n 's/^$GROUP://p' $CFGDIR/flat\nlist: cut -d: -f1 \\\n  flat\n`,
    flat: "rack1: n[1-2]\nrack2: n3 n4\nracks: @rack[1-2] @empty\nempty:\nouter: @empty\n",
    "conf.d/more.conf": "[echo]\nmap = echo $SOURCE-$GROUP\nall = echo e[1-2]\n",
    "auto/site.yaml":
      "roles:\n  all: n[1-6],gpu[1-2]\n  web: [n2, n1]\n  db: '@flat:racks!@web'\n  gpu: gpu*\n  none:\n  nested: '@none'\n  twice: n5\n",
  }),
  PDSH_GENDERS_FILE: file("n[1-3] compute,os=a\nn4 os=b,twice,pdsh_all_skip\n"),
  HOME: folderOf({ ".dsh/group/mine": "d1\n#include shared\n" }),
  DSHGROUP_PATH: folderOf({ shared: "d[01-02,3]\n", compute: "wrong1\n", hollow: "# nobody\n" }),
};
const atSite = (args, env) => targets(args, { env: { ...SITE, ...env } });

test.each([
  ["-w @web", "n2 n1"],
  ["-g web,db", "n2 n1 n3 n4"],
  ["-w x1 -g web -w x2", "x1 n2 n1 x2"],
  ["-g gpu -x gpu1", "gpu2"],
  ["-a -x @db -r n*", "n1 n2 n5 n6"],
  ["-w @f:rack2,@echo:a,@echo:*", "n3 n4 echo-a e1 e2"],
  ["-w @flat:*", "n1 n2 n3 n4"],
  ["-w @compute&@genders:os=a!@web", "n3"],
  ["-w @twice,@genders:twice", "n5 n4"],
  ["-w @genders:*", "n1 n2 n3"],
  ["-g mine", "d1 d01 d02 d3"],
  ["-w @dsh:compute", "wrong1"],
  ["-w n1 -x @none", "n1"],
  ["-w n1 -x @nested", "n1"],
  ["-w n[1-3].example.com -x @web", "n3.example.com"],
  ["-w root@n1:2222,n9 -r @web", "n1"],
])("%s is %s", async (args, hosts) => expect(await atSite(args.split(" "))).toBe(hosts));

test.each([
  ["-w @nosuch", 1, /no group "@nosuch".*ClusterShell's source roles.*genders.*dsh/s],
  ["-w n1 -r @nosuch", 68, /no group "@nosuch"/],
  ["-w n1 -x @nosuch", 1, /no group "@nosuch"/],
  ["-w n1 -x @flat:empty", 1, /source flat .* no hosts for "@empty"/],
  ["-w n1 -x @hollow", 1, /dsh has no hosts for "@hollow"/],
  [
    "-w n1!@wrong:web",
    1,
    /no source "wrong"; the sources are echo, roles, .*flat, f, genders, dsh, partition/,
  ],
  ["-w @dsh:../../../etc/hostname", 1, /not asked for/],
  ["-w n1 -x @flat:outer", 1, /@outer .* has no hosts/],
  ["-w root@@web", 1, /--user/],
  ["-w n[1-3],-n2", 1, /!n2/],
  ["-w @web!@web", 1, /host list is empty/],
  ["-g web --test-size=2", 1, /cannot be used with/],
])("%s is refused", async (args, code, message) =>
  expect(await atSite(args.split(" "))).toEqual(refused(code, message)),
);

test("-a does not go on to another source because a group's name cannot be asked for", async () => {
  const env = clusterShell({ "groups.conf": "[Main]\ndefault: s\n[s]\nmap: echo n9\nlist: echo a a/b\n" });
  expect(await atSite(["-a"], env)).toEqual(refused(1, /not asked for "a\/b"/));
});

test("the hosts file comes first, and -v says where each group was found", async () => {
  const env = { ...SITE, FLUX_EXEC_HOSTFILE: file("[web]\nadmin@w1:2222\n[spare]\n") };
  const { stdout, stderr } = await fx(["-v", "--dry-run", "-w", "@web,@db,@mine", "-x", "@spare,@compute"], {
    env,
  });
  expect(stdout).toBe("0 w1\n2 n4\n3 d1\n4 d01\n5 d02\n6 d3\n");
  for (const text of [
    "@web: found in the hosts file /",
    "@db: found in ClusterShell's source roles",
    "@mine: found in dsh (/",
    "@compute: found in genders (/",
    "admin@w1:2222",
  ])
    expect(stderr).toContain(text);
});

test("a hosts file on the command line gives the groups, and how each of its hosts is reached", async () => {
  const hosts = file("db1 ansible_host=10.0.0.9\n[web]\nw[1:3]\n[odd]\nw1\nw3\n");
  expect(await targets(["--hostfile", hosts, "-g", "web", "-x", "@odd"])).toBe("w2");
  expect((await fx(["-v", "--dry-run", "--hostfile", hosts, "-w", "@odd,db1"])).stderr).toContain(
    "db1 ansible_host=10.0.0.9",
  );
  expect(await targets(["--hostfile", hosts, "-w", "db1"])).toEqual(
    refused(1, /cannot be used with --hostfile/),
  );
  const elsewhere = { FLUX_EXEC_HOSTFILE: file("[db]\nother1\n") };
  expect(await targets(["--hostfile", hosts, "-x", "@db"], { env: elsewhere })).toEqual(
    refused(1, /the groups are odd, web/),
  );
});

test("a group that the site calls all is that group", async () => {
  const genders = file("n[1-2] compute,all\nmaster mgmt,pdsh_all_skip\nnfs1 storage\n", "genders");
  expect(await targets(["-g", "all"], { env: { PDSH_GENDERS_FILE: genders } })).toBe("n1 n2");
  expect(await targets(["--hostfile", genders, "-r", "@all"])).toBe("n1 n2");
  expect(await targets(["--hostfile", file("adm: mgmt1\noss: n[1-2]\nall: @oss\n"), "-a"])).toBe("n1 n2");
  expect(await targets(["--hostfile", file("n1 a,b\nn2 a,pdsh_all_skip\n"), "-a"])).toBe("n1");
});

test("a group that is left out takes every login on its hosts, and every name of them", async () => {
  const frozen = file("root@n1\n");
  expect(await targets(["-w", "root@n1,admin@n1,n2", "-x", `^${frozen}`])).toBe("n2");
  expect(await targets(["-w", `root@n1,admin@n1,n2!^${frozen}`])).toBe("n2");
  expect(await targets(["-w", "root@n1,admin@n1,n2", "-r", `^${frozen}`])).toBe("root@n1");
  const hosts = file("n1.example.com\napp ansible_host=n1\nother\n");
  expect(await atSite(["--hostfile", hosts, "-x", "@web"])).toEqual(
    refused(1, /n1 could be n1.example.com or app/),
  );
});

test("a group that both a ^FILE and the site have is refused", async () => {
  const extra = file("[web]\nx1\n[own]\nx2\n");
  expect(await atSite(["-w", `^${extra},@compute`, "-x", "@web"])).toEqual(refused(1, /@web is in both/));
  expect(await atSite(["-w", `^${extra},@compute!@web`])).toEqual(refused(1, /@web is in both/));
  expect(await atSite(["-w", `^${extra}!@own`])).toBe("x1");
});

test("a host keeps its address, on whichever side of & it stands and whichever source names it", async () => {
  const hosts = file("[mine]\nn1.example.com ansible_host=10.0.0.1\n");
  for (const args of [
    ["-w", "n1.example.com&@mine"],
    ["-w", "@compute&@mine"],
    ["--hostfile", hosts, "-g", "genders:os=a"],
  ]) {
    const { stderr } = await fx(["-v", "--dry-run", ...args], {
      env: { ...SITE, FLUX_EXEC_HOSTFILE: hosts },
    });
    expect(stderr).toContain("rank 0 is n1.example.com ansible_host=10.0.0.1");
  }
});

test("two files that share a host get a warning", async () =>
  expect(await targets(["-w", `^${file("n1")}`, "-w", `^${file("n1")}`])).toMatchObject({
    stderr: expect.stringMatching(/n1 twice/),
  }));

test("files and stdin are operands", async () => {
  const [a, b] = [file("n[1-3]\n[odd]\nn1\nn3\n"), file("n3 4\nn4 4\n")];
  expect(await targets(["-w", `^${a}!^${b},n9`])).toBe("n1 n2 n9");
  expect(await targets(["-w", `^${a}^^${b}`, "-x", "@odd"])).toBe("n2 n4");
  expect(await targets(["-w", "-!n2"], { input: "n[1-3]\n" })).toBe("n1 n3");
  expect(await targets(["-w", `^${a}`, "-x", "-"], { input: "n1\n" })).toBe("n2 n3");
  expect(await targets(["-w", "-", "--hostfile-format=mpi"], { input: "n1:2\nn1:2\n" })).toBe("n1");
});

test("the example groups that ClusterShell comes with hide nothing", async () => {
  const stock = clusterShell({
    "groups.conf": `${MAIN}[roles]\nmap: echo example[32-159]\nall: echo example[4-6,32-159]\nlist: echo compute io\n`,
  });
  expect(await atSite(["-g", "compute"], stock)).toBe("n1 n2 n3");
  expect(await atSite(["-a"], stock)).toBe("n1 n2 n3");
  expect((await run(["flux-hosts", "-l"], { env: { ...SITE, ...stock } })).stdout).not.toContain("@io");
});

describe("a source's command", () => {
  const mapping = (command) => clusterShell({ "groups.conf": `${MAIN}[roles]\nmap: ${command}\n` });
  const excluding = (command, env) => atSite(["-w", "n1", "-x", "@compute"], { ...mapping(command), ...env });

  test("is not run unless a group is asked for", async () => {
    const env = mapping("touch ran; echo n1");
    expect(await atSite(["-w", "n[1-3]!n2", "-x", "n1"], env)).toBe("n3");
    expect(existsSync(`${env.CLUSTERSHELL_CFGDIR}/ran`)).toBe(false);
    expect(await atSite(["-g", "x"], env)).toBe("n1");
    expect(existsSync(`${env.CLUSTERSHELL_CFGDIR}/ran`)).toBe(true);
  });

  test.each([
    "a;touch ran",
    "$(touch ran)",
    "`touch ran`",
    "a';touch ran;'",
    "a>ran",
    "a\ntouch ran",
    "-n",
    "a/b/wran",
  ])("never gets %j", async (name) => {
    const env = mapping("touch ran; echo $GROUP '$GROUP'");
    expect(await atSite(["-w", `@roles:${name}`], env)).toEqual(refused(1, /is not asked for/));
    expect(existsSync(`${env.CLUSTERSHELL_CFGDIR}/ran`)).toBe(false);
  });

  test.each([
    ["echo n1; echo broken >&2; exit 3", /source roles .*@compute, failed \(exit 3\): broken/],
    ["yes n1", /source roles .* more than the limit of 32 MiB/],
    ["echo 'a[1-600000]' 'b[1-600000]'", /source roles .*1,000,000/],
    ["echo 'n1;reboot'", /source roles .*not a host name/],
    ["echo ^/etc/hostname", /cannot name a file/],
    ["echo @$GROUP", /loop/],
  ])("%j is an error, and no later source is asked", async (command, message) =>
    expect(await excluding(command)).toEqual(refused(1, message)),
  );

  test("that hangs is ended, after the limit or with us", async () => {
    const hung = sleeper();
    const command = `echo n1; ${hung.command} | cat`;
    expect(await excluding(command, { FLUX_EXEC_SOURCE_TIMEOUT: "200ms" })).toEqual(
      refused(1, /source roles .* no answer within 0.2 s/),
    );
    await hung.reaches(0);
    const { child } = start(["flux-exec", "-g", "x", "true"], { env: mapping(command) });
    await hung.reaches(1);
    child.kill("SIGKILL");
    await hung.reaches(0);
  });
});

describe("an allocation", () => {
  const ALLOCATIONS = [
    ["PBS", { PBS_NODEFILE: file("n2\nn2\nn1\nn2\n"), PBS_JOBID: "7.head" }, "n2 n1"],
    ["LSF", { LSB_MCPU_HOSTS: "n2 4 n1 2 n2 1 " }, "n2 n1"],
    ["LSF", { LSB_HOSTS: "n2 n2 n1" }, "n2 n1"],
    ["LSF", { LSB_DJOB_HOSTFILE: file("n2\nn2\nn1\n") }, "n2 n1"],
    ["Grid Engine", { PE_HOSTFILE: file("n2 4 a.q@n2 UNDEFINED\nn1 4 a.q@n1 <NULL>\n") }, "n2 n1"],
  ];
  test.each(ALLOCATIONS)("of %s is the list: %j", async (_name, env, hosts) =>
    expect(await targets([], { env })).toBe(hosts),
  );

  test("of Slurm is the list, even without its commands", async () => {
    const { stdout } = await sh(
      "fx=$(command -v flux-exec); node=$(command -v node); PATH=/none $node $fx --dry-run",
      {
        env: { SLURM_JOB_NODELIST: "n[08-09,1]" },
      },
    );
    expect(stdout).toBe("0 n08\n1 n09\n2 n1\n");
  });

  test("loses to a default hosts file with one warning, and -j brings it back", async () => {
    const env = { ...ALLOCATIONS[0][1], XDG_CONFIG_HOME: folderOf({ "flux-exec/hosts": "n[0-2]" }) };
    expect(await targets([], { env })).toEqual({
      code: 0,
      stdout: "0 n0\n1 n1\n2 n2\n",
      stderr: expect.stringMatching(/^flux-exec: Warning: .*this PBS job; -j 7.head [^\n]*\n$/),
    });
    expect(await targets(["-j", "7.head"], { env })).toBe("n1 n2");
    const started = await broker([...SSH, "-j", "7.head"], { env });
    expect(await targets([], { env: started.env })).toBe("n2 n1");
  });

  test("that is damaged names its variable", async () =>
    expect(await targets([], { env: { LSB_MCPU_HOSTS: "n1 4 n2" } })).toEqual(refused(1, /LSB_MCPU_HOSTS/)));
});

test("a broker takes the language, also as a daemon, and a site's groups choose among its ranks", async () => {
  const script = `eval "$(flux-start ${SSH.join(" ")} -w '@db,-' --daemon)" && flux-exec --dry-run -x @compute; flux-start --stop`;
  expect((await sh(script, { env: SITE, input: "n7\n" })).stdout).toBe("1 n4\n2 n7\n");
});

test("the library takes the language", async () => {
  const handle = await open(`hosts://n[0-8/2]!n2,^${file("m1:2\n")}`, { hostfileFormat: "mpi" });
  expect(await handle.attr("hostlist")).toBe("n[0,4,6,8],m1");
  await handle.close();
  const local = await open("test://4");
  expect(
    (await exec(local, ["true"], { rank: "all!1", exclude: "0-3&3" })).ranks.map(({ rank }) => rank),
  ).toEqual([0, 2]);
  await local.close();
});

describe("flux-hosts", () => {
  const hosts = async (args, input) => {
    const result = await run(["flux-hosts", ...args], { env: SITE, input });
    return result.code === 0 && !result.stderr ? result.stdout : result;
  };

  test.each([
    [["n3", "n1,n2", "n1"], "n[1-3]\n"],
    [["-e", "n[10,9]", "@web"], "n1 n2 n9 n10\n"],
    [["-e", "-S", "\\n", "n[1-2]"], "n1\nn2\n"],
    [["-c", "n[1-5]", "n1"], "5\n"],
    [["--keep-order", "n3,n1,n2,n1"], "n[3,1-2,1]\n"],
    [["-c", "--keep-order", "n1,n1"], "2\n"],
    [["-a", "-x", "@db", "-x", "gpu*"], "n[1-2,5-6]\n"],
    [["n1!n1"], "\n"],
    [["-c", "n1!n1"], "0\n"],
    [["root@n[1-2]:22"], "root@n[1-2]:22\n"],
    [["--hostfile", file("a1\n[g]\nme@b[1-2]:22\n")], "a1,b[1-2]\n"],
    [["--hostfile", file("a1\n[g]\nme@b[1-2]:22\n"), "-e", "@g"], "b1 b2\n"],
    [["-l", "n4", "-x", "n9"], "@all\n@db\n@os\n@os=b\n@pdsh_all_skip\n"],
  ])("%j prints %j", async (args, text) => expect(await hosts(args)).toBe(text));

  test("reads stdin", async () =>
    expect(await hosts([], "\ufeffn3 alpha beta # note\r\nn[1-2]!n1\n")).toBe("alpha,beta,n[2-3]\n"));

  test("lists groups", async () => {
    expect((await hosts(["-l"])).trim().split("\n").join(" ")).toBe(
      "@all @compute @db @gpu @hollow @mine @nested @none @os @os=a @os=b @pdsh_all_skip @shared @twice @web",
    );
    expect(await hosts(["-qL"])).toContain("\n@flat:rack1\n");
  });

  test.each([
    [["@nosuch"], /no group/],
    [["-e", "-c", "n1"], /cannot be used with/],
    [["n[1-2000000]"], /1,000,000/],
    [["--hostfile=/no/such", "n1"], /no such file/],
  ])("%j is refused", async (args, message) => expect(await hosts(args)).toEqual(refused(1, message)));
});
