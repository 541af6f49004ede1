import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readHostsFile } from "../../src/hosts/file.ts";
import { formatHostLine } from "../../src/hosts/host.ts";
import { file, folderOf, requires, root } from "../support/harness.ts";
import { cases } from "../support/sample.ts";

async function load(path, warn = () => {}, format = undefined) {
  const { hosts, groups, imp } = await readHostsFile(path, warn, { format });
  const named = [...groups].filter(([name]) => name !== "all" && name !== "ungrouped");
  return {
    hosts: hosts.map(formatHostLine),
    groups: Object.fromEntries(named.map(([name, ranks]) => [name, String(ranks)])),
    imp,
  };
}

const nodes = (count) => Array.from({ length: count }, (_, at) => `node${at}`);
const EXAMPLES = {
  "cluster.hosts": {
    hosts: ["login1", ...nodes(8), "admin@store01.example.com:2222", "admin@store02.example.com:2222"],
    groups: { compute: "1-8", gpu: "7-8", storage: "9-10" },
  },
  "flux.toml": { hosts: ["login1", ...nodes(8)], groups: {}, imp: "/usr/libexec/flux/flux-imp" },
  "inventory.ini": {
    hosts: [
      "login1 ansible_host=192.0.2.10",
      ...[1, 2, 3].map((n) => `deploy@web0${n}.example.com`),
      "deploy@db-a:2222",
      "deploy@db-b:2222",
    ],
    groups: { web: "1-3", db: "4-5", production: "1-5" },
  },
  "machines.mpi": { hosts: nodes(3), groups: {} },
  "machines.lsf": { hosts: nodes(3), groups: {} },
  "pe_hostfile.sge": { hosts: nodes(3), groups: {} },
  "hosts.pssh": { hosts: ["node0", "admin@node1:2201", "deploy@node2"], groups: {} },
  "logins.parallel": { hosts: ["node0", "admin@node1", "node2:2222"], groups: { gpu: "1" } },
  genders: {
    hosts: ["login1", ...nodes(4)],
    groups: { login: "0", os: "0-4", "os=debian": "0", "os=rocky": "1-4", compute: "1-4", gpu: "3-4" },
  },
  "groups.cfg": {
    hosts: ["login1", ...nodes(4)],
    groups: { login: "0", compute: "1-4", gpu: "3-4", cpu: "1-2" },
  },
  "groups.yaml": {
    hosts: ["login1", ...nodes(4)],
    groups: {
      ...{ login: "0", compute: "1-4", rack1: "1-2", rack2: "3-4" },
      ...{ "roles:login": "0", "roles:compute": "1-4", "racks:rack1": "1-2", "racks:rack2": "3-4" },
    },
  },
  "inventory.yml": {
    hosts: [
      "login1 ansible_host=192.0.2.10",
      ...[1, 2, 3].map((n) => `deploy@web0${n}.example.com`),
      "db-a:2222",
    ],
    groups: { web: "1-3", db: "4" },
  },
};

const SAVED = {
  "as it is": (text) => text,
  "with a BOM": (text) => `\ufeff${text}`,
  "with CRLF": (text) => text.replaceAll("\n", "\r\n"),
  "with CR": (text) => text.replaceAll("\n", "\r"),
  "in UTF-16LE": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "in UTF-16BE without a BOM": (text) => Buffer.from(text, "utf16le").swap16(),
  "in a legacy code page": (text) =>
    Buffer.from(`# r\xe9seau \x85\n${text.replaceAll(" ", "\xa0")}`, "latin1"),
  "with tabs": (text) => text.replaceAll(" ", "\t"),
  "with non-breaking spaces": (text) => text.replaceAll("\n", "\u00a0\n"),
  "indented, with comments and blank lines": (text) => text.replace(/^(.+)$/gm, "  $1  # it's a note\n"),
};

describe.each(Object.entries(EXAMPLES))("%s", (name, expected) => {
  const text = readFileSync(`${root}hosts/${name}`, "utf8");
  if (name === "inventory.yml") requires("ansible-inventory");
  test.concurrent.each(Object.entries(SAVED))("%s", async (_how, save) =>
    expect(await load(file(save(text)), expect.unreachable)).toEqual(expected),
  );
});

test("every example is tested", () =>
  expect(readdirSync(`${root}hosts`).sort()).toEqual(Object.keys(EXAMPLES).sort()));

test.each(readdirSync(`${root}test/hosts/version-1`))("%s of version 1 keeps its ranks", async (name) => {
  const failed = [
    "node1",
    "admin@node2:2222",
    "node2:2201",
    "login1 ansible_host=192.0.2.10",
    "deploy@[::1]:2222",
  ];
  expect(await load(`${root}test/hosts/version-1/${name}`, expect.unreachable)).toEqual(
    EXAMPLES[name] ?? { hosts: failed, groups: {} },
  );
});

async function withWarnings(path, format) {
  const warnings = [];
  const { hosts } = await load(path, (text) => warnings.push(text), format);
  return [hosts.join(" "), warnings.join("\n")];
}

test.each([
  ["node1:2201\nnode2\n[web]\nnode1\n[all:vars]\na=b\n", "node1:2201 node2", /^$/],
  ["node1:2201\nnode2\n[web]\nnode1\n", "node1:2201 node2 node1", /one host to Ansible.*--hostfile-format/],
  ["node1\n[web]\nnode1:2201\n[all:vars]\n", "node1", /:3: the port of node1:2201 is not used/],
  [
    "[web]\nn1:2201\nn1:2202\nme@n1\n[all:vars]\n",
    "n1:2201 n1:2202 me@n1",
    /:3: .*--hostfile-format=ansible/,
  ],
  ["n1:2201 slots=2\n[g]\nn1 slots=2\n", "n1:2201 n1", /^$/],
  ["a1 ansible_user=own\n[all:vars]\nansible_ssh_user=all\n", "all@a1", /^$/],
  ["node1:22 user1\nnode2:22 user2\n", "node1:22 user1 node2:22 user2", /user1 .*--hostfile-format=pssh$/],
  ["n1:22 john.doe\nn2:22 n2user\n", "n1:22 john.doe n2:22 n2user", /--hostfile-format=pssh/],
  ["a.example b.example\n", "a.example b.example", /^$/],
  ["n0 slots=2\n#include more\n", "n0", /#include is followed only/],
  ["node1:2201 plain\n", "plain@node1:2201", /^$/],
  [
    "node[1-2] rack1\nnode[3-4] rack2\n",
    "node1 node2 rack1 node3 node4 rack2",
    /rack1 .*--hostfile-format=genders$/,
  ],
  ["node[1-4] compute,all\n", "node1 node2 node3 node4", /^$/],
  ["n[1-2] compute\nn[3-4] compute\n", "n1 n2 n3 n4", /^$/],
  ["n1 n2\nn3 n4\n", "n1 n2 n3 n4", /^$/],
  ["[web]\nnode1\n[db]\nnode3\n[web]\nnode1\n", "node1 node3 node1", /:6: .*node1 twice.*--hostfile-format/],
  ["n1\nn1\nn2\nn2\n", "n1 n1 n2 n2", /^\S+:2: .*n1 twice.*--hostfile-format=mpi[^\n]*$/],
  ["node1:2\n", "node1:2", /^$/],
  ["node1 4\n", "node1", /^$/],
  ["4/node1\n:\n", "node1 localhost", /:2: ":" is this machine/],
  ["oss: node[1-2]\nall: @oss\n", "node1 node2", /^$/],
  ["n[007-008,10]\n", "n007 n008 n010", /:1: .* n010, .* mean n10;/],
  ["n[008-010,100]\n", "n008 n009 n010 n100", /^$/],
  ["g: n[007-008,10]\n", "n007 n008 n10", /^$/],
  ["a: '@b'\nb: \"n[1-2]\"\n", "n1 n2", /^$/],
  ["n[0-4/2]\n", "n0 n2 n4", /^$/],
  ["n1\n#include the others later\n # include x\n", "n1", /^$/],
])("%j is %s", async (text, hosts, warning) =>
  expect(await withWarnings(file(text))).toEqual([hosts, expect.stringMatching(warning)]),
);

test.each([
  ["pssh", "node1:22 user1\nnode2 user2\n", "user1@node1:22 user2@node2"],
  ["genders", "n[1-2] rack1\nn3 rack2\n", "n1 n2 n3"],
  ["mpi", "node1:2\nnode2:4 ifhn=x\nnode1\n[::1]:2\n", "node1 node2 ::1"],
  ["plain", "node1:22 user1\nalpha beta\nalpha\n", "node1:22 user1 alpha beta alpha"],
  ["ansible", "[web]\nn1\nn1\n", "n1"],
  ["clustershell", "a:n1 n2\n", "n1 n2"],
  ["parallel", "n1,2/n2\n:\n", "n1 n2 localhost"],
  ["sge", "n1 4\n", "n1"],
  ["flux", 'bootstrap = { hosts = ["n1"] }\n', "n1"],
])("as %s, %j is %s, with no warning", async (format, text, hosts) =>
  expect(await withWarnings(file(text), format)).toEqual([hosts, ""]),
);

test("a file that is called genders is one", async () =>
  expect(await load(file("n[1-2] rack1,ipmi=%n-ipmi\nn3 rack2\n", "genders"), expect.unreachable)).toEqual({
    hosts: ["n1", "n2", "n3"],
    groups: { rack1: "0-1", rack2: "2", ipmi: "0-1", "ipmi=n1-ipmi": "0", "ipmi=n2-ipmi": "1" },
  }));

describe("#include", () => {
  test("is followed, and each host comes once", async () => {
    const folder = folderOf({
      top: "n0\n#include more\n#include sub/x\nn9\n",
      more: "n[0-1]",
      "sub/x": "#include more\n#include y",
      y: "n2",
    });
    expect(await withWarnings(`${folder}/top`)).toEqual(["n0 n1 n2 n9", ""]);
  });

  test.each([
    [{ top: "n0\n#include a", a: "#include b", b: "#include a" }, /b:1: .*loop/],
    [{ top: "n0\n#include top" }, /top:2: .*loop/],
    [{ top: "n0\n#include gone" }, /top:2: .*no file .*gone/],
    [{ top: "n0\n#include a", a: "\nn[2-1]" }, /a:2: .*backwards/],
    [{ top: "a[1-600000]\n#include b", b: "b[1-600000]" }, /b:1: .*1,000,000/],
    [{ top: "#include a\n#include b", a: `n1 #${"x".repeat(17e6)}`, b: `n2 #${"x".repeat(17e6)}` }, /32 MiB/],
  ])("case %# is refused", (files, message) =>
    expect(load(`${folderOf(files)}/top`)).rejects.toThrow(message),
  );
});

test.each([
  ["n1,\nn2,,\n,\n", ["n1", "n2"]],
  ["n1 slots=2,\nn2 slots=2,\n", ["n1", "n2"]],
  ["[g],\nn1 ansible_port=2,\n[g:vars],\nansible_user=me,\n", ["me@n1:2"]],
  ["n1 n2\na.example b.example\nalpha, beta\n", ["n1", "n2", "a.example", "b.example", "alpha", "beta"]],
  ['"n1"\n[::1]\n', ["n1", "::1"]],
  ["n1\nn1\n[g]\nn1\n", ["n1", "n1"]],
  ["n1 slots=1\nn1 slots=1\n", ["n1"]],
  ["n[0:4:2]\nn2\n", ["n0", "n2", "n4"]],
  ["a ansible_user='me' note=\"x # y\"\n", ["me@a"]],
  [
    "[all:vars]\nansible_port=1\n[p:vars]\nansible_port=2\n[c:vars]\nansible_port=3\n[p:children]\nc\n[c]\nx\ny ansible_port=4\n[p]\nz\n[o]\nw\n",
    ["x:3", "y:4", "z:2", "w:1"],
  ],
])("%j", async (text, hosts) => expect((await load(file(text))).hosts).toEqual(hosts));

test.each([
  ["Compute nodes\nn1\n", /:1: .*title/],
  ["Hostname\nn1\n", /:1: .*title/],
  ["n1\nn2 spare\n", /:2: .*"spare"/],
  ["n1\n10.0.0.2 n2 n2.example\n", /:2: .*\/etc\/hosts/],
  ["n1.example n1\n", /:1: .*alias/],
  ["n1,10.0.0.1\n", /:1: .*address beside/],
  ["n1 rack1\nn2 rack1\n", /:2: .*column/],
  ["\nProduction\nn1\n", /file:2: "Production" looks like a title/],
  ["2024-05-01\nn1\n", /:1: .*number/],
  ["Servers:\nn1\n", /:1: .*heading/],
  ["n[0-1, 3]\n", /:1: .*space between brackets/],
  ["\x7fELF\x02\x01\x01\0\0", /not a text file/],
  ["n1 2222\n", /:1: .*port or a count.*--hostfile-format=mpi/],
  ["n1 root\nn2 root\n", /:1: .*--hostfile-format=genders or --hostfile-format=pssh/],
  ["Hostname Roles\nn1 a,b\n", /:1: .*title/],
  ["a: @b\nb: n1 @a\n", /loop: @a has @b has @a/],
  ["a: n1 @b\n", /no group "@b"/],
  ["s:\n  a: @b\n", /:2: .*in quotes/],
  [Array.from({ length: 40 }, (_, at) => `r${at}n[1-900000]`).join(), /:1: .*1,000,000/],
  [Array.from({ length: 40 }, () => "n[1-900000]").join(), /:1: .*1,000,000/],
  ["all:\n  hosts:\n    n[1:99999999]:\n", /:3: .*1,000,000/],
  ["\n\nn[3-1]\n", /:3: .*backwards/],
  ["n1\n[0-3]\n", /:2: .*number/],
  ["a;b\n", /:1: .*not a host name/],
  ["n1\n[g:children]\nnone\n", /:3: .*no group "none"/],
  ["n1\n[a:children]\nb\n[b:children]\na\n", /contain itself/],
  ["[g:kids]\n", /:1: .*kind of section/],
  ["n1 ansible_port=1\nn1 ansible_port=2\n", /:2: .*already has 1/],
  ["# nothing\n", /no hosts/],
  ['[bootstrap]\nhosts = [\n{ host = "a;b" }]\n', /:3: entry 1/],
  ["[bootstrap]\nhosts = [ oops\n", /:2: /],
  ["a[1-600000]\nb[1-600000]\n", /:2: .*1,000,000/],
])("%j is refused", (text, message) => expect(load(file(text))).rejects.toThrow(message));

test.each(["\n", " ", ","])("refuses too many names with %j between them", { tags: "large" }, (separator) =>
  expect(load(file(nodes(1_010_000).join(separator)))).rejects.toThrow("1,000,000"),
);

test("refuses an endless file by its limit, and a missing one by name", async () => {
  await expect(load("/dev/zero")).rejects.toThrow("32 MiB");
  await expect(load("/no/such")).rejects.toThrow("/no/such: no such file");
});

test("says once that a local connection is not one", async () =>
  expect(await withWarnings(file("a1 ansible_connection=local\na2 ansible_connection=local\n"))).toEqual([
    "a1 a2",
    expect.stringMatching(/^\S+: ansible_connection="local" is not read[^\n]*$/),
  ]));

test("a host is written as a line that reads back the same", async () => {
  const text = fc
    .string({ unit: fc.constantFrom(..."a '\"\\#=%$,-"), minLength: 1 })
    .map((rest) => `x${rest}`);
  const path = file("");
  await fc.assert(
    fc.asyncProperty(text, text, async (value, config) => {
      const ssh = { config: `/${config}`, options: [`ProxyCommand=${value}`] };
      const host = { name: "n1", user: "CORP\\ann", port: 2222, address: "a1", slurmHostname: "h1", ssh };
      writeFileSync(path, formatHostLine(host));
      expect((await readHostsFile(path, expect.unreachable)).hosts).toEqual([host]);
    }),
  );
});

test("any text gives hosts, or an error with a line", { tags: "generated" }, async () => {
  const piece = fc.constantFrom(
    "n1",
    "a",
    "[",
    "]",
    ":",
    "-",
    ",",
    " ",
    "\n",
    "=",
    "#",
    "'",
    "2",
    "@",
    ":children",
    ":vars",
    "ansible_port",
    "/",
    "slots",
  );
  const path = file("");
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: piece, maxLength: 12 }), async (text) => {
      let result = "";
      try {
        writeFileSync(path, text);
        result = (await readHostsFile(path, () => {}, { mayBeEmpty: true })).labels.join(" ");
      } catch (error) {
        result =
          /^E(INVAL|NOENT|LOOP)$/.test(error.code) && /^\S+file(:\d+: |: @)/.test(error.message)
            ? ""
            : `(${error})`;
      }
      expect(result).toMatch(/^[\w@:[\] -]*$/);
    }),
    { numRuns: cases(3000) },
  );
});
