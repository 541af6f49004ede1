// What a fetch meets in /var/log: files that grow, files with holes, and dead mounts.

import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readSync,
  statSync,
  truncateSync,
  writeSync,
} from "node:fs";
import { describe, expect, test } from "vitest";
import { file, folderOf, read, requires, run, SSH, scratch } from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";
import { AGENTS, fuseMount, hostApart } from "../support/trees.ts";

function at(path, flags, use) {
  const fd = openSync(path, flags);
  const result = use(fd);
  closeSync(fd);
  return result;
}
const poke = (path, offset, text) => at(path, "r+", (fd) => writeSync(fd, text, offset));
const peek = (path, offset, bytes = Buffer.alloc(6)) =>
  at(path, "r", (fd) => bytes.toString("latin1", 0, readSync(fd, bytes, 0, 6, offset)));

describe.each(AGENTS)("in %s", (_name, agent) => {
  requires("root", "bindfs", "fuse");
  const copy = (...args) => run(["flux-copy", ...agent, ...args]);

  test("a log that grows comes up to the length that it had", async () => {
    const [text, back] = ["a line\n".repeat(3e6), scratch()];
    const host = await hostApart("n1", ":", folderOf({ "log/busy": text, "log/quiet": "quiet" }));
    const link = await proxy(host.port, () => ({
      after: 2e6,
      kind: () => appendFileSync(`${host.mnt}/log/busy`, "more\n"),
    }));
    const result = await run([
      "flux-copy",
      ...SSH,
      ...agent.slice(1),
      "-w",
      `n1:${link.port}`,
      "--fetch",
      "/mnt/log",
      back,
    ]);
    expect([
      result.code,
      link.links[0].hit,
      read(`${back}/n1/log/busy`) === text,
      read(`${back}/n1/log/quiet`),
    ]).toEqual([0, true, true, "quiet"]);
  });

  test("holes stay holes, however large", { tags: "large" }, async () => {
    const [source, back, places] = [file("first\n", "lastlog"), scratch(), [0, 65_533, 2e11, 4e11 - 9e6]];
    truncateSync(source, 4e11);
    for (const place of places.slice(1)) poke(source, place, "\nx\0y:\n");
    const fetch = async (...more) => (await copy("--fetch", ...more, source, back)).stdout.split(":")[0];
    expect([await fetch(), await fetch()]).toEqual(["changed", "unchanged"]);
    poke(source, 3e11, "login!");
    expect([await fetch("--dry-run"), await fetch()]).toEqual(["changed", "changed"]);
    execFileSync("fallocate", ["-p", "-o", String(2e11), "-l4096", source]);
    expect([await fetch("--backup"), await fetch()]).toEqual(["changed", "unchanged"]);
    const ours = `${back}/${readdirSync(back)[0]}/lastlog`;
    expect([...places, 3e11].map((place) => peek(ours, place))).toEqual(
      [...places, 3e11].map((place) => peek(source, place)),
    );
    expect([statSync(ours).size, statSync(ours).blocks < 2048]).toEqual([4e11, true]);
  });

  test("so do those of a small file, in both directions", async () => {
    const [source, target, back] = [file("first\n"), `${scratch()}/f`, scratch()];
    truncateSync(source, 2e7);
    poke(source, 1e7, "middle");
    await copy(source, target);
    await copy("--fetch", source, back);
    for (const path of [target, `${back}/${readdirSync(back)[0]}/file`])
      expect([read(path) === read(source), statSync(path).blocks < 2048]).toEqual([true, true]);
  });

  test("a dead mount is an error, unless it is not asked for", async () => {
    const [tree, back] = [folderOf({ a: "a" }), scratch()];
    mkdirSync(`${tree}/dead`);
    await (await fuseMount(scratch(), `${tree}/dead`)).kill();
    for (const source of [tree, `${tree}/*`, `${tree}/*/x`, `${tree}/dead`])
      expect(await copy("--fetch", source, back)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/dead: (Transport endpoint is not connected|Software caused)/),
      });
    expect(readdirSync(back)).toEqual([]);
    for (const args of [[`${tree}/a*`], ["--skip=dead", tree]])
      expect((await copy("--fetch", ...args, back)).code).toBe(0);
  });
});

describe("without Python", () => {
  requires("root");

  test("and with no tool for sums, a file that cannot be read to its end does not come filled up with zeros", async () => {
    const head =
      '#!/bin/sh\n[ /dev/stdin -ef /mnt/f ] || exec /usr/bin/head "$@"\nprintf pre; echo "head: Input/output error" >&2; exit 1';
    const hidden =
      "for p in sha256sum shasum openssl; do [ ! -f /usr/bin/$p ] || mount --bind /dev/null /usr/bin/$p; done";
    const host = await hostApart(
      "n1",
      `${hidden}; mount --bind ${folderOf({ head })} /usr/local/bin`,
      folderOf({ f: "precious" }),
    );
    expect(
      await run(["flux-copy", ...SSH, "--helper=sh", "-w", host.name, "--fetch", "/mnt/f", scratch()]),
    ).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("/mnt/f: Input/output error"),
    });
  });

  test("a file that is replaced just before it is opened comes whole", async () => {
    const swap =
      "case $* in *-L*/mnt/f) [ ! -e /mnt/next ] || [ ! -e /mnt/listed ] || mv /mnt/next /mnt/f; touch /mnt/listed ;; esac";
    const bin = folderOf({ stat: `#!/bin/sh\n/usr/bin/stat "$@" || exit\n${swap}` });
    const [host, back] = [
      await hostApart(
        "n1",
        `mount --bind ${bin} /usr/local/bin`,
        folderOf({ f: "old", next: "the new one" }),
      ),
      scratch(),
    ];
    await run(["flux-copy", ...SSH, "--helper=sh", "-w", host.name, "--fetch", "/mnt/f", back]);
    expect(read(`${back}/n1/f`)).toBe("the new one");
  });
});
