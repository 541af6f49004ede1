import { once } from "node:events";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { exec, FluxExecError, open, spawn } from "../../src/index.ts";
import { file, sleeper, startBroker } from "../support/harness.ts";

const text = async (stream) => Buffer.concat(await stream.toArray()).toString();

const broker = await startBroker(["flux-start", "--test-size=3"]);
afterAll(() => broker.stop());

describe.each([
  ["test ranks", () => "test://3"],
  ["a broker", () => broker.uri],
])("on %s", (_name, uri) => {
  async function opened() {
    const handle = await open(uri());
    onTestFinished(() => handle.close());
    return handle;
  }

  test("each rank has its own streams, pid, signal and result", async () => {
    const procs = await spawn(await opened(), "echo $$ >&2; exec cat", { shell: true, rank: [2, 0] });
    expect([...procs.keys()]).toEqual([0, 2]);
    const { stdin, stdout, stderr, started, result } = procs.get(0);
    stdin.end("only for 0");
    expect([await text(stdout), await text(stderr)]).toEqual(["only for 0", `${await started}\n`]);
    expect(await result).toMatchObject({ rank: 0, exitCode: 0, signal: null, error: null });
    const { kill, ...other } = procs.get(2);
    other.stdin.write("still here");
    expect(String((await once(other.stdout, "data"))[0])).toBe("still here");
    kill("SIGUSR1");
    expect(await other.result).toMatchObject({ exitCode: 138, signal: "SIGUSR1" });
  });

  test("output that nobody reads holds up only its own rank", async () => {
    const procs = await spawn(await opened(), ["head", "-c", "20000000", "/dev/zero"], { rank: "0-1" });
    for (const rank of [1, 0]) expect((await text(procs.get(rank).stdout)).length).toBe(2e7);
  });

  test("one that cannot start says so, and one whose stdin is destroyed never sees it end", async () => {
    const handle = await opened();
    const missing = (await spawn(handle, ["nosuch"], { rank: 0 })).get(0);
    await expect(missing.started).rejects.toMatchObject({ code: "ENOENT" });
    expect((await missing.result).exitCode).toBe(127);
    const reader = (await spawn(handle, "cat; echo saw the end", { rank: 0, shell: true })).get(0);
    await reader.started;
    reader.stdin.destroy();
    expect([await text(reader.stdout), (await reader.result).exitCode]).toEqual(["", 1]);
  });

  test("processes end with their signal, and with the handle", async () => {
    const [handle, hung, abort] = [await opened(), sleeper(), new AbortController()];
    const first = await spawn(handle, hung.argv, { rank: 0, signal: abort.signal });
    const second = await spawn(handle, hung.argv, { rank: 1 });
    await hung.reaches(2);
    abort.abort();
    expect((await first.get(0).result).signal).toBe("SIGTERM");
    await handle.close();
    expect((await second.get(1).result).exitCode).not.toBe(0);
    await hung.reaches(0);
  });
});

test("exec takes a string with shell, an array of ranks, a script and onEnd", async () => {
  const [handle, ended] = [await open("test://3"), []];
  const { ranks } = await exec(handle, "echo $FLUX_EXEC_RANK | cat", {
    shell: true,
    rank: [0, "2"],
    fanout: 1,
    onEnd: (rank) => ended.push(rank),
  });
  expect([ended, ended.map(({ stdout }) => String(stdout))]).toEqual([ranks, ["0\n", "2\n"]]);
  expect(String((await exec(handle, [], { script: file("echo $#"), rank: 0 })).ranks[0].stdout)).toBe("0\n");
  const attempts = [
    exec(handle, "true"),
    exec(handle, ["true"], { rank: [] }),
    exec(handle, ["true"], { rank: [0, undefined] }),
    spawn(handle, ["true"], { fanout: 1 }),
    open("nosuch://"),
  ];
  for (const { reason } of await Promise.allSettled(attempts))
    expect([reason instanceof FluxExecError, reason.code]).toEqual([true, "EINVAL"]);
  await handle.close();
});
