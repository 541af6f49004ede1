import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readHostsFile } from "../../src/hosts/file.ts";
import { formatHostLine } from "../../src/hosts/host.ts";
import { parseSections } from "../../src/hosts/sections.ts";
import { file, root } from "../support/harness.ts";

async function load(path, warn = () => {}) {
  const { hosts, groups, imp } = await readHostsFile(path, warn);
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
  test.each(Object.entries(SAVED))("%s", async (_how, save) =>
    expect(await load(file(save(text)))).toEqual(expected),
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
  ["n1 4\n", /:1: .*number/],
  ["\n\nn[3-1]\n", /:3: .*backwards/],
  ["n1\n[0-3]\n", /:2: .*number/],
  ["a;b\n", /:1: .*not a host name/],
  ["n1\n[g:children]\nnone\n", /:3: .*no group "none"/],
  ["n1\n[a:children]\nb\n[b:children]\na\n", /contain itself/],
  ["[g:kids]\n", /:1: .*kind of section/],
  ["n1 ansible_host={{ip}}\n", /:1: .*not a host name/],
  ["n1 ansible_port=1\nn1 ansible_port=2\n", /:2: .*already has 1/],
  ["# nothing\n", /no hosts/],
  ['[bootstrap]\nhosts = [\n{ host = "a;b" }]\n', /:3: entry 1/],
  ["[bootstrap]\nhosts = [ oops\n", /:2: /],
  ["a[1-600000]\nb[1-600000]\n", /:2: .*1,000,000/],
])("%j is refused", (text, message) => expect(load(file(text))).rejects.toThrow(message));

test("refuses an endless file by its limit, and a missing one by name", async () => {
  await expect(load("/dev/zero")).rejects.toThrow("32 MiB");
  await expect(load("/no/such")).rejects.toThrow("/no/such: no such file");
});

test("says once that it does not read a routing variable", async () => {
  const warnings = [];
  await load(file("a1 ansible_ssh_common_args='-J b'\na2 ansible_ssh_common_args='-J b'\n"), (text) =>
    warnings.push(text),
  );
  expect(warnings).toEqual([expect.stringMatching(/:1: ansible_ssh_common_args is not read/)]);
});

test("any text gives hosts, or an error with a line", () => {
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
  );
  fc.assert(
    fc.property(fc.string({ unit: piece, maxLength: 12 }), (text) => {
      let result = "";
      try {
        result = parseSections(text, "f", () => {}).labels.join(" ");
      } catch (error) {
        result = error.code === "EINVAL" && /^f:\d+: /.test(error.message) ? "" : `(${error})`;
      }
      expect(result).toMatch(/^[\w@:[\] -]*$/);
    }),
    { numRuns: 3000 },
  );
});
