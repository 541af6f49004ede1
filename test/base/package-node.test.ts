import { writeFileSync } from "node:fs";
import { afterEach, expect, test, vi } from "vitest";
import { findNode } from "../../scripts/package/node.js";
import { folderOf, scratch } from "../support/harness.ts";

afterEach(() => vi.unstubAllEnvs());

const unpacked = (...names) =>
  folderOf(Object.fromEntries(names.map((name) => [`${name}/LICENSE`, `the licence of ${name}`])));

test("--node takes the archive of Node 24 for that architecture, with its licence", () => {
  const folder = unpacked("node-v22.1.0-linux-x64", "node-v24.2.0-linux-arm64", "node-v24.1.0-linux-x64");
  writeFileSync(`${folder}/node-v24.1.0-linux-x64.tar.xz`, "");
  expect(findNode("x64", folder)).toEqual({
    folder: `${folder}/node-v24.1.0-linux-x64`,
    libraries: [],
    notices: [expect.stringContaining("the licence of node-v24.1.0-linux-x64")],
  });
});

test("--node refuses a folder with none or with two", () => {
  for (const folder of [unpacked(), unpacked("node-v24.1.0-linux-x64", "node-v24.2.0-linux-x64")])
    expect(() => findNode("x64", folder)).toThrow("must hold exactly one folder node-v24.*-linux-x64");
});

test("without micromamba, no other Node is taken in place of conda-forge's", () => {
  vi.stubEnv("PATH", scratch());
  expect(() => findNode(process.arch, undefined, scratch())).toThrow("install micromamba, or give --node");
});
