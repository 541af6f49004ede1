import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { exec } from "../../src/index.ts";
import { opened } from "../support/handles.ts";
import { broker, file, requires, SSH, sleeper, sshd } from "../support/harness.ts";

test("a result has every rank, in order", async () => {
  const handle = await opened("test://4");
  const result = await exec(handle, ['cat; echo "$X" >&2; exit $FLUX_EXEC_RANK'], {
    rank: "0-2",
    exclude: 1,
    shell: true,
    input: "in",
    env: { X: "x" },
  });
  const common = {
    host: expect.any(String),
    signal: null,
    error: null,
    stdout: Buffer.from("in"),
    stderr: Buffer.from("x\n"),
    durationMs: expect.any(Number),
  };
  expect(result).toEqual({ exitCode: 2, ranks: [0, 2].map((rank) => ({ ...common, rank, exitCode: rank })) });
});

test("output streams as chunks or as lines", async () => {
  const handle = await opened("test://2");
  const chunks = await Readable.from(exec(handle, ["seq", "200000"], { rank: 1 })).toArray();
  expect([Buffer.concat(chunks.map(({ data }) => data)).length, chunks[0].rank, chunks[0].stream]).toEqual([
    1_288_895,
    1,
    "stdout",
  ]);
  const run = exec(handle, ["cat"], { input: Readable.from(["a\n", Buffer.of(0xc3), Buffer.of(0xa9)]) });
  const seen = await Readable.from(run.lines()).toArray();
  expect([seen.map(({ rank, line }) => `${rank}${line}`).sort(), (await run).exitCode]).toEqual([
    ["0a", "0é", "1a", "1é"],
    0,
  ]);
});

test("an abort, a kill and leaving the loop each end the commands", async () => {
  const [handle, sleep, controller] = [await opened("test://2"), sleeper(), new AbortController()];
  const aborted = exec(handle, sleep.argv, { signal: controller.signal });
  await sleep.reaches(2);
  controller.abort();
  expect(await aborted).toMatchObject({
    exitCode: 143,
    ranks: [{ signal: "SIGTERM" }, { signal: "SIGTERM" }],
  });
  expect((await exec(handle, ["true"], { signal: controller.signal })).ranks[0]).toMatchObject({
    exitCode: null,
    error: "never started",
  });

  const killed = exec(handle, sleep.argv);
  await sleep.reaches(2);
  killed.kill("HUP");
  expect((await killed).exitCode).toBe(129);
  for await (const _chunk of exec(handle, [`${sleep.command} & yes`], { shell: true })) break;
  await sleep.reaches(0);
});

test("bad input rejects with a code", async () => {
  const handle = await opened("test://1");
  for (const [argv, options, code] of [
    [[], {}, "EINVAL"],
    ["ls", {}, "EINVAL"],
    [["a\0"], {}, "EINVAL"],
    [["ls"], { fanout: 0 }, "EINVAL"],
    [["ls"], { ranks: "0" }, "EINVAL"],
    [["ls"], { rank: null }, "EINVAL"],
    [["ls"], { input: 5 }, "EINVAL"],
    [["ls"], { rank: "1" }, "EHOSTUNREACH"],
  ]) {
    await expect(exec(handle, argv, options)).rejects.toMatchObject({ code });
  }
  await handle.close();
  await expect(exec(handle, ["ls"])).rejects.toMatchObject({ code: "EBADF" });
});

test("an input that fails rejects the run", async () => {
  await expect(
    exec(await opened("test://1"), ["cat"], { input: createReadStream("/no/such") }),
  ).rejects.toMatchObject({ code: "ENOENT" });
});

test("nothing starts after a close", async () => {
  const [handle, sleep] = [await opened("test://3"), sleeper()];
  const run = exec(handle, sleep.argv, { fanout: 1 });
  await sleep.reaches(1);
  await handle.close();
  expect((await run).ranks.map(({ error }) => error)).toEqual([
    expect.stringContaining("may have run"),
    "the handle is closed",
    "the handle is closed",
  ]);
  await sleep.reaches(0);
});

test("on a broker, the handle can be used inside a loop over output", async () => {
  const handle = await opened((await broker(["--test-size=1"])).uri);
  for await (const _chunk of exec(handle, ["yes"])) {
    for (let turn = 0; turn < 3; turn++) expect((await exec(handle, ["true"])).exitCode).toBe(0);
    expect(await handle.attr("size")).toBe("1");
    break;
  }
});

test("lines lose their LF or CRLF and nothing else, and empty ones count", async () => {
  const run = exec(await opened("test://1"), ["cat"], { input: "a\r\n\n\r\r\nb\rc\nd\r" });
  const lines = (await Readable.from(run.lines()).toArray()).map(({ line }) => line);
  expect(lines).toEqual(["a", "", "\r", "b\rc", "d\r"]);
});

test("a very long line comes in pieces", async () => {
  const run = exec(await opened("test://1"), ["head", "-c", "20000000", "/dev/zero"]);
  const lengths = (await Readable.from(run.lines()).toArray()).map(({ line }) => line.length);
  expect([lengths.length > 1, lengths.reduce((a, b) => a + b)]).toEqual([true, 20_000_000]);
});

describe("over SSH", () => {
  requires("sshd");
  test.each(["hosts", "hostfile"])("%s:// logs in once for many commands", async (scheme) => {
    const server = await sshd();
    const list = `node[0-1]:${server.port}`;
    const handle = await opened(`${scheme}://${scheme === "hosts" ? list : file(list)}`, {
      sshConfig: SSH[1],
    });
    for (let turn = 0; turn < 12; turn++) {
      const { ranks } = await exec(handle, ["printenv", "FLUX_EXEC_HOST"]);
      expect(ranks.map(({ stdout }) => String(stdout))).toEqual(["node0\n", "node1\n"]);
    }
    expect([handle.size, server.logins()]).toEqual([2, 2]);
  });
});
