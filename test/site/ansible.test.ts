import { copyFileSync, symlinkSync } from "node:fs";
import { userInfo } from "node:os";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readHostsFile } from "../../src/hosts/file.ts";
import { formatHostLine } from "../../src/hosts/host.ts";
import {
  broker,
  file,
  fleet,
  folderOf,
  fx,
  lines,
  read,
  refused,
  requires,
  root,
  run,
  SSH,
  scratch,
  targets,
} from "../support/harness.ts";
import { cases } from "../support/sample.ts";

const load = async (path, format) =>
  (await readHostsFile(path, expect.unreachable, { format })).hosts.map(formatHostLine);

/** A PATH with Node and flux-exec alone. */
function withoutAnsible() {
  const folder = scratch();
  symlinkSync(process.execPath, `${folder}/node`);
  return { env: { PATH: `${root}bin:${folder}` } };
}

describe("with Ansible", () => {
  requires("ansible-inventory");

  test("our INI reader finds the hosts, groups and logins that Ansible itself uses", {
    tags: "generated",
  }, async () => {
    const variables = fc.subarray(["host", "ssh_host", "user", "ssh_user", "port", "ssh_port"], {
      maxLength: 3,
    });
    const group = fc.record({
      hosts: fc.subarray(["a", "b", "n[08:10]", "n09", "m[a:e:2]"]),
      children: fc.subarray([1, 2, 3]),
      variables,
      priority: fc.constantFrom(undefined, undefined, -1, 5),
      quote: fc.constantFrom("", '"', "'"),
    });
    const inventories = fc.sample(
      fc.tuple(fc.array(group, { minLength: 4, maxLength: 4 }), variables, fc.boolean()),
      cases(12),
    );
    let serial = 2000;
    const assign = (name, quote = "") =>
      `ansible_${name}=${quote}${name.endsWith("port") ? "" : "v"}${serial++}${quote}`;
    // They go into one file, each under names of its own, since Ansible takes a second to start.
    const text = inventories.flatMap(([groups, own, port], at) => {
      const name = (index) => `g${at}${["z", "b", "y", "a"][index]}`;
      return [
        `[ungrouped]\ni${at}a${port ? ":2201" : ""} ${own
          .filter((one) => one !== "port")
          .map((one) => assign(one))
          .join(" ")} # note`,
        ...groups.flatMap(({ hosts, children, variables: names, priority, quote }, index) => [
          `[${name(index)}]`,
          ...hosts.map((host) => `i${at}${host}`),
          `[${name(index)}:children]`,
          ...children.filter((child) => child > index).map(name),
          `[${name(index)}:vars]`,
          ...names.map((one) => assign(one, quote)),
          priority ? `ansible_group_priority = ${priority}` : "; none",
        ]),
      ];
    });
    const path = file(
      `${text.join("\n")}\n[all:vars]\nansible_user=everyone\nansible_ssh_executable=/bin/echo\n`,
    );
    const ours = await readHostsFile(path, expect.unreachable);

    // With echo for ssh, Ansible prints the command line that it would log in with.
    const { stdout } = await run(["ansible", "-i", path, "all", "-o", "-m", "raw", "-a", "true"]);
    const logins = lines(stdout).map((line) => {
      const [user, port] = [/User="(\w+)"/, /Port=(\d+)/].map((pattern) => pattern.exec(line)?.[1]);
      return `${line.split(" ")[0]} ${user} ${/(\S+) true/.exec(line)[1]} ${port}`;
    });
    expect(
      ours.hosts.map(({ name, user, address = name, port }) => `${name} ${user} ${address} ${port}`).sort(),
    ).toEqual(logins.sort());

    // With a variable beside it, the same file goes through ansible-inventory.
    const folder = folderOf({ hosts: read(path), "group_vars/all": "ansible_connection: ssh" });
    const theirs = await readHostsFile(`${folder}/hosts`, expect.unreachable);
    const describeAll = (inventory) => [
      inventory.hosts.map(formatHostLine).sort(),
      [...inventory.groups]
        .map(([name, ranks]) => `${name} ${Array.from(ranks, (rank) => inventory.label(rank)).sort()}`)
        .sort(),
    ];
    expect(describeAll(ours)).toEqual(describeAll(theirs));
  });

  test("odd names of groups and variables are read as Ansible reads them", async () => {
    const word = fc.string({ unit: fc.constantFrom(..."a7_.+=/@()%~ö日"), minLength: 1, maxLength: 4 });
    const names = [...new Set(["2024", "2024-01", "1.5", "os=rocky", ...fc.sample(word, 40)])];
    const path = file(
      [
        ...names.map((name, at) => `[${name}] # note\nn${at} 2fa=on a.b=1 é=2\n[${name}:vars]\nx/y=1`),
        `[8:children]\n${names.slice(2).join("\n")}\n[9]\n`,
      ].join("\n"),
    );
    const theirs = JSON.parse(
      (await run(["ansible-inventory", "--list", "-i", path], { env: { LC_ALL: "C.UTF-8" } })).stdout,
    );
    const hostsOf = (name) => [
      ...(theirs[name]?.hosts ?? []),
      ...(theirs[name]?.children ?? []).flatMap(hostsOf),
    ];
    const ours = await readHostsFile(path, expect.unreachable);
    for (const name of [...names, "8", "9"]) {
      const hosts = Array.from(ours.groups.get(name), (rank) => ours.label(rank));
      expect([name, hosts.sort()]).toEqual([name, hostsOf(name).sort()]);
    }
  });

  test("any other name of a group needs the format to be named", async () => {
    const names = ["0-3", "a,b", "10.0.0.1", "prod;children", "prod/children", "it's"];
    for (const name of names) await expect(load(file(`n1\n[${name}]\nn2\n`))).rejects.toThrow(/:2: /);
    const path = file(names.map((name, at) => `[${name}]\nn${at}\n`).join(""));
    const { groups } = await readHostsFile(path, expect.unreachable, { format: "ansible" });
    expect(names.map((name) => [...groups.get(name)])).toEqual(names.map((_, at) => [at]));
  });

  test("the variables of a group with an odd name count, also in the current directory", async () => {
    const cwd = folderOf({ "sub/hosts": "[2024]\nn1\n", "group_vars/2024": "ansible_user: u" });
    expect((await fx(["-v", "--dry-run", "--hostfile", "sub/hosts"], { cwd })).stderr).toContain("u@n1");
  });

  // To Ansible, \x85 would end the line.
  const cp932 = (text) => Buffer.from(text.replaceAll("JAPAN", "\x93\xfa\x96\x7b\x83\x85n9"), "latin1");
  test.concurrent.for([
    ["a tab", "i.yml", { "i.yml": "all:\n  hosts:\n\tn1:\n" }, /i.yml:3: .*tab/],
    [
      "a tab in variables",
      "i",
      { i: "[w]\nn1\n", "group_vars/w": "ansible_user: a\nx:\n\ty: 1\n" },
      /group_vars\/w:3: .*tab/,
    ],
    ["a tab in a folder", "", { "i.yml": "all:\n  hosts:\n\tn1:\n" }, /i.yml:3: .*tab/],
    ["a tab in a copy", "i.inv", { "i.inv": "all:\n  hosts:\n\tn1:\n" }, /i.inv:3: .*tab/],
    ["bad YAML", "i.yml", { "i.yml": "all:\n  hosts:\n    n1: a: b\n" }, /i.yml:3: mapping values/],
    ["cp932 in a name", "i.yml", { "i.yml": cp932("all:\n  hosts:\n    n1:\nJAPAN:\n") }, /i.yml:4: .*UTF-8/],
    ["cp932 in a folder", "", { "i.yml": cp932("# JAPAN\nall:\n  hosts:\n    n1:\n") }, /i.yml.*UTF-8/],
  ])("the error for %s names the cause", async ([, name, files, cause]) => {
    const message = await load(`${folderOf(files)}/${name}`).catch((error) => error.message);
    expect(message).toMatch(cause);
    expect(message).not.toMatch(/ini plugin|\^ here|WARNING/);
  });

  const DYNAMIC = `#!/bin/sh\necho '{"web": {"hosts": ["w10", "w9"], "vars": {"ansible_user": "u"}}, "_meta": {"hostvars": {"w9": {"ansible_port": 2}}}}'\n`;
  test.concurrent.each([
    [
      "variables beside an INI file",
      "hosts",
      {
        hosts: "z\n[web]\na\n",
        "host_vars/z.yml": "ansible_host: 10.0.0.1",
        "group_vars/web/main.yml": "ansible_user: u\nansible_port: 2",
      },
      ["z ansible_host=10.0.0.1", "u@a:2"],
    ],
    [
      "variables beside bare names",
      "hosts",
      { hosts: "\ufeffz\r\na\r\n", "group_vars/all": "ansible_user: u" },
      ["u@z", "u@a"],
    ],
    [
      "priorities in YAML",
      "i.yaml",
      {
        "i.yaml":
          "a:\n  hosts: {n1: }\n  vars: {ansible_user: a, ansible_group_priority: 9}\nb:\n  hosts: {n1: }\n  vars: {ansible_user: b}\n",
      },
      ["a@n1"],
    ],
    [
      "YAML by another name",
      "i.inv",
      { "i.inv": "---\nall:\n  hosts:\n    z:\n    a:\n", "host_vars/a": "ansible_port: 2" },
      ["z", "a:2"],
    ],
    [
      "JSON",
      "i.json",
      { "i.json": '{"all": {"hosts": {"z": null, "a": {"ansible_port": 2}}}}' },
      ["z", "a:2"],
    ],
    [
      "YAML with comments in cp932",
      "i.yml",
      { "i.yml": cp932("# JAPAN\nall:\n  hosts:\n    n1: # JAPAN\n") },
      ["n1"],
    ],
    [
      "INI with comments in cp932",
      "i",
      { i: cp932("; JAPAN\n[web] # JAPAN\nn1 # JAPAN\nn2#JAPAN\n"), "group_vars/web": "ansible_user: u" },
      ["u@n1", "u@n2"],
    ],
    ["a program", "cloud", { cloud: DYNAMIC }, ["u@w9:2", "u@w10"]],
    [
      "a folder",
      "",
      { one: "[db]\nd1\n", two: DYNAMIC, "group_vars/db.yml": "ansible_user: dba" },
      ["dba@d1", "u@w9:2", "u@w10"],
    ],
  ])("reads %s", async (_what, name, files, hosts) =>
    expect(await load(`${folderOf(files)}/${name}`)).toEqual(hosts),
  );

  test("variables count beside a file with any comment, and in the current directory, as for Ansible", async () => {
    const folder = folderOf({
      hosts: "; ops@example.com\n[web]\nw1\n",
      "sub/hosts": "[web]\nw1\n",
      "host_vars/w1.yml": "ansible_host: 10.9.9.9",
    });
    expect(await load(`${folder}/hosts`)).toEqual(["w1 ansible_host=10.9.9.9"]);
    expect((await fx(["-v", "--dry-run", "--hostfile", "sub/hosts"], { cwd: folder })).stderr).toContain(
      "10.9.9.9",
    );
  });

  test("a group that a program leaves empty, or that only has variables, is no empty exclusion", async () => {
    const cloud = file(
      `#!/bin/sh\necho '{"web": {"hosts": []}, "db": {"hosts": ["d1"]}, "_meta": {"hostvars": {}}}'`,
      "cloud",
      0o755,
    );
    for (const hosts of [cloud, file("[db]\nd1\n[web:vars]\na=b\n")])
      expect(await targets(["--hostfile", hosts, "-x", "@web"])).toEqual(refused(1, /no group "@web"/));
  });

  test("a part that Ansible cannot read is an error, and not fewer hosts", async () => {
    const folder = folderOf({ one: "n1\n", two: "#!/bin/sh\necho no cloud >&2; exit 1\n" });
    await expect(load(folder)).rejects.toThrow(/ansible-inventory failed.*two/);
  });

  test("--hostfile-format=ansible has Ansible settle what we would doubt", async () =>
    expect(
      await load(file("n1:2201\n[web]\nn1:2202\nn2 ansible_port=1\nn2 ansible_port=2\n"), "ansible"),
    ).toEqual(["n1:2201", "n2:2"]));

  test("a vault that cannot be opened gets a warning", async () => {
    const folder = folderOf({
      hosts: "[web]\nn1\n",
      "group_vars/web/vault.yml": "$ANSIBLE_VAULT;1.1;AES256\n3030\n",
    });
    expect(await targets(["--hostfile", `${folder}/hosts`])).toEqual({
      code: 0,
      stdout: "0 n1\n",
      stderr: expect.stringMatching(/vault.yml cannot be read/),
    });
  });
});

test("a number is a group's name, but not in a plain list", async () => {
  const path = file("n1\n[2024]\nn2\n");
  expect(await targets(["--hostfile", path, "-x", "@2024"], withoutAnsible())).toBe("n1");
  await expect(load(path, "plain")).rejects.toThrow(/:2: /);
  await expect(load(file(`#include ${file("n1")}\n[2024]\nn2\n`))).rejects.toThrow(/:2: /);
});

test.each([
  "node1\n[10.0.0.1-5]\nnode2\n",
  "node1\n[10.0.1-3.5]\nnode2\n",
  "node1\n[10.0.0.1-10.0.0.5]\nnode2\n",
  "node1\n[10.0.0.0/24]\nnode2\n",
  "node1\n[root@10.0.0.1]\nnode2\n",
  "node1 --user=ann\n",
  "node1 a.b=1\n",
  "[web]\nnode1 --user=ann\nnode2 ansible_port=2\n",
  "[web]\nnode1 ansible_port=2\n[prod;children]\nweb\n",
])("%j is refused", (text) => expect(load(file(text))).rejects.toThrow(/:\d: /));

test("without Ansible, it says what needs it, and reads what does not", async () => {
  const folder = folderOf({
    hosts: "[web]\nn1\n",
    other: "[db]\nn2\n",
    "i.yml": "all:\n  hosts:\n    n1:\n",
    "group_vars/web.yml": "ansible_user: u\n",
    "group_vars/db.yml": "owner: '{{ ansible_user }}'\n",
  });
  const from = (name) => targets(["--hostfile", `${folder}/${name}`], withoutAnsible());
  expect(await from("hosts")).toEqual(
    refused(1, /group_vars\/web.yml says how hosts are reached, so it needs Ansible's ansible-inventory/),
  );
  expect(await from("i.yml")).toEqual(refused(1, /YAML, so it needs/));
  expect(await from("")).toEqual(refused(1, /folder, so it needs/));
  expect(await from("other")).toBe("n2");
});

test("a host that SSH cannot reach is refused only if it is chosen", async () => {
  const hosts = [
    "--hostfile",
    file(
      "n1\nn2 ansible_user='{{ me }}'\nn3 ansible_host={{ip}}\n[win]\nw[1:2]\n[win:vars]\nansible_connection=winrm\nansible_user=A B\n",
    ),
  ];
  expect(await targets([...hosts, "-r0"])).toBe("n1");
  expect(await targets([...hosts, "-x", "@win"])).toEqual(
    refused(1, /n2: .*ansible_user: "\{\{ me \}\}" is a template.*\n.*-x 'n\[2-3\]'/),
  );
  expect(await targets([...hosts, "-r", "n3"])).toEqual(refused(1, /n3: .*ansible_host: .*template/));
  expect(await targets([...hosts, "-r", "@win"])).toEqual(refused(1, /w\[1-2\]: .*"winrm"/));
});

describe.each(["ssh2", "openssh"])("over %s", (transport) => {
  requires("sshd");
  const port = fleet.ports.openssh;
  const trust = `-o UserKnownHostsFile=${fleet.folder}/known_hosts`;
  const on = (inventory, args, options) =>
    fx([`--transport=${transport}`, "--hostfile", inventory, ...args], options);

  test("each host has its own key file and arguments, also in a retry and through a broker", async () => {
    const folder = folderOf({
      "group_vars/all.yml": "motd: hello",
      "ssh config": `Host inner\nHostName 127.0.0.1\nPort ${port}\nIdentityFile ${fleet.folder}/id\n`,
    });
    copyFileSync(`${fleet.folder}/id`, `${folder}/my key`);
    const inventory = file(
      [
        `vm1 ansible_ssh_host=127.0.0.1 ansible_ssh_port=${port} ansible_ssh_user='${userInfo().username}' ansible_ssh_private_key_file='my key'`,
        `vm2 ansible_host=127.0.0.1 ansible_port=${port} ansible_user=${userInfo().username}`,
        `inner ansible_ssh_extra_args="-F 'ssh config'"`,
        `vm4 ansible_private_key_file=${fleet.folder}/id ansible_ssh_extra_args="-o ProxyCommand=\\"ssh -q ${SSH.join(" ")} -W 127.0.0.1:${port} b\\""`,
        `[all:vars]\nansible_ssh_common_args='${trust} -o ControlMaster=auto'`,
      ].join("\n"),
    );
    const first = await on(inventory, ["-L", "--failed-to=retry", "-c", "echo in; exit 1"], { cwd: folder });
    expect([first.code, lines(first.stdout)]).toEqual([68, ["inner: in", "vm1: in", "vm4: in"]]);
    expect(lines((await on(`${folder}/retry`, ["-L", "echo", "in"])).stdout)).toEqual(lines(first.stdout));
    const { env } = await broker([`--transport=${transport}`, "--hostfile", inventory], { cwd: folder });
    expect(lines((await fx(["-L", "echo", "in"], { env })).stdout)).toEqual(lines(first.stdout));
  });

  test("MPICH's count is taken for a port, and the error says so", async () =>
    expect(await on(file("node1:2\n"), [...SSH, "true"])).toEqual(
      refused(68, /port 2.*--hostfile-format=mpi/),
    ));
});

describe("a list of failed hosts", () => {
  requires("sshd");
  test("does not take on the variables of an inventory beside it", async () => {
    const folder = folderOf({ "host_vars/node1.yml": "ansible_host: elsewhere" });
    await fx([...SSH, "-w", "node1", "--failed-to", `${folder}/retry`, "false"]);
    expect(await load(`${folder}/retry`)).toEqual(["node1"]);
  });
});
