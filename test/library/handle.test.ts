import { join } from "node:path";
import { Readable } from "node:stream";
import { describe, expect, test, vi } from "vitest";
import { exec, open } from "../../src/index.ts";
import { opened } from "../support/handles.ts";
import { broker, fleet, requires, root, run, SSH, scratch, until } from "../support/harness.ts";

const coded = (code) => ({ code, message: expect.stringMatching(/\w+ \w+/) });
const execRequest = (...cmdline) => ({ cmd: { cmdline, env: {}, opts: {}, channels: [] }, flags: 3 });
const script = (body, env) =>
  run(
    ["node", "--input-type=module", "-e", `import { exec, open } from "${root}dist/lib/index.js"; ${body}`],
    {
      env,
    },
  );

test.each([
  ["nosuch://x", "EINVAL"],
  ["node0", "EINVAL"],
  ["test://0", "EINVAL"],
  ["hosts://", "EINVAL"],
  ["ssh://host", "EINVAL"],
  ["hostfile:///no/such", "ENOENT"],
  ["local:///no/such", "ENOENT"],
])("%s fails with %s", (uri, code) => expect(open(uri)).rejects.toMatchObject(coded(code)));

test("no URI means FLUX_URI, and then the system's instance", async () => {
  expect(
    (await script("const h = await open(); console.log(h.size); await h.close()", { FLUX_URI: "test://5" }))
      .stdout,
  ).toBe("5\n");
  expect((await script("await open().catch((error) => console.log(error.message))")).stdout).toContain(
    "local:///run/flux/local",
  );
});

describe.each([
  ["test://", [], async () => opened("test://3")],
  ["local://", [], async () => opened((await broker(["--test-size=3"])).uri)],
  ...["ssh2", "openssh"].map((transport) => [
    `ssh:// by ${transport}`,
    ["sshd"],
    async () =>
      opened(
        (await broker(["--test-size=3"])).uri.replace("local://", `ssh://node0:${fleet.ports.openssh}`),
        { sshConfig: SSH[1], transport },
      ),
  ]),
])("%s", (_name, needs, connect) => {
  requires(...needs);
  test("attributes, RPCs, events, commands and a reconnect", async () => {
    const handle = await connect();
    expect([handle.rank, handle.size, await handle.attr("size"), await handle.rpc("config.get")]).toEqual([
      0,
      3,
      "3",
      {},
    ]);
    await expect(handle.attr("nosuch")).rejects.toMatchObject(coded("ENOENT"));
    await expect(handle.rpc("kvs.lookup", {})).rejects.toMatchObject(coded("ENOSYS"));
    await expect(handle.rpc("rexec.list", {}, { nodeid: 3 })).rejects.toMatchObject(coded("EHOSTUNREACH"));
    const responses = await Readable.from(
      handle.rpc("rexec.exec", execRequest("echo", "hi"), { nodeid: 2, streaming: true }),
    ).toArray();
    expect([responses[0].type, responses[1].io, responses.at(-1)]).toEqual([
      "started",
      { stream: "stdout", rank: "2", data: "hi\n" },
      { type: "finished", status: 0 },
    ]);

    await handle.subscribe("demo");
    const { identity } = handle;
    await handle.reconnect();
    await handle.publish("other", { n: 0 });
    await handle.publish("demo.hi", { n: 2n ** 60n });
    expect(await handle.recv()).toMatchObject({ type: "event", topic: "demo.hi", payload: { n: 2n ** 60n } });
    expect(handle.identity).not.toBe(identity);
    expect((await exec(handle, ["false"])).exitCode).toBe(1);
  });
});

test("loop:// brings messages back, so an RPC can be answered by hand", async () => {
  const handle = await opened("loop://");
  const answer = handle.rpc("a.b", { x: 1 });
  await handle.send({ type: "event", topic: "raw", payload: Buffer.of(1, 2) });
  const request = await handle.recv({ type: "request", topic: "a.*" });
  await handle.send({ ...request, type: "response", payload: { y: request.payload.x + 1 } });
  expect([await answer, (await handle.recv()).payload]).toEqual([{ y: 2 }, Buffer.of(1, 2)]);
});

test("a clone has its own aux data and listeners, and closes alone", async () => {
  const handle = await opened("test://1");
  handle.aux.set("a", 1);
  const clone = handle.clone();
  const [ours, theirs] = [vi.fn(), vi.fn()];
  await Promise.all([handle.subscribe("e", ours), clone.subscribe("e", theirs)]);
  await clone.publish("e");
  await until(() => theirs.mock.calls.length);
  expect([clone.aux.size, clone.identity]).toEqual([0, handle.identity]);
  await clone[Symbol.asyncDispose]();
  await handle.publish("e");
  await until(() => ours.mock.calls.length === 2);
  expect(theirs).toHaveBeenCalledOnce();
  await expect(clone.attr("size")).rejects.toMatchObject(coded("EBADF"));
});

test("nonblock", async () => {
  const { uri, child } = await broker(["--test-size=1"]);
  const handle = await opened(uri, { nonblock: true });
  await expect(handle.recv()).rejects.toMatchObject(coded("EAGAIN"));
  child.kill("SIGSTOP");
  const flood = async () => {
    for (let count = 0; count < 100; count++) await handle.publish("big", Buffer.alloc(1e6));
  };
  await expect(flood().finally(() => child.kill("SIGCONT"))).rejects.toMatchObject(coded("EAGAIN"));
});

test("matchtags of our own choice do not cross with RPCs, and reconnects may overlap", async () => {
  const handle = await opened("test://4");
  await Promise.all([handle.reconnect(), handle.reconnect()]);
  await handle.send({ type: "request", topic: "attr.get", payload: { name: "size" }, matchtag: 1 });
  expect([await handle.attr("rank"), (await handle.recv({ matchtag: 1 })).payload.value]).toEqual(["0", "4"]);
});

test("testNoSub", async () => {
  const handle = await opened("test://1", { testNoSub: true, nonblock: true });
  await handle.subscribe("e");
  await handle.publish("e");
  await handle.attr("size");
  await expect(handle.recv()).rejects.toMatchObject(coded("EAGAIN"));
  await expect(handle.unsubscribe("never")).resolves.toBeUndefined();
});

test("a misspelt option is refused", () =>
  expect(open("test://1", { rpctrack: true })).rejects.toMatchObject(coded("EINVAL")));

test.each([
  ["a signature", { signature: "x" }, {}, "EPERM"],
  ["the broker's own streams, in the background", { local_flags: 1 }, {}, "EINVAL"],
  ["message channels", {}, { msgchans: [{ name: "A", uri: "loop://" }] }, "ENOSYS"],
])("an exec request with %s is refused", async (_what, fields, inCommand, code) => {
  const handle = await opened("test://1");
  const { cmd } = execRequest("true");
  const request = { cmd: { ...cmd, ...inCommand }, flags: 0, ...fields };
  await expect(handle.rpc("rexec.exec", request)).rejects.toMatchObject(coded(code));
});

test.each([
  [true, "ECONNRESET"],
  [false, "pending"],
])("with rpcTrack %s, an RPC is %s after a reconnect", async (rpcTrack, expected) => {
  const handle = await opened("loop://", { rpcTrack });
  const state = handle.rpc("never").catch((error) => error.code);
  await handle.recv();
  await handle.reconnect();
  expect(await Promise.race([state, new Promise((resolve) => setImmediate(resolve, "pending"))])).toBe(
    expected,
  );
});

test("trace and matchDebug write to stderr", async () => {
  const { stderr } = await script(
    'const h = await open("loop://", { trace: true, matchDebug: true }); h.rpc("a.b", {}).catch(() => {}); await h.recv(); await h.close()',
  );
  expect(stderr).toMatch(
    /^> request a\.b .*\n< request a\.b .*\nMATCHDEBUG: leaked matchtag 1048576 \(a\.b\)\n$/,
  );
});

test("a lost broker calls back, fails what waits, and can be reconnected to", async () => {
  const socket = ["--test-size=1", "--socket", join(scratch(), "private/socket")];
  const first = await broker(socket);
  const handle = await opened(first.uri);
  const errors = [];
  handle.onError((error) => errors.push(error.code));
  const waiting = handle.recv().catch((error) => error.code);
  first.child.kill("SIGKILL");
  expect([await waiting, errors]).toEqual(["ECONNRESET", ["ECONNRESET"]]);
  await expect(handle.attr("size")).rejects.toMatchObject(coded("ECONNRESET"));
  await broker(socket);
  await handle.reconnect();
  expect(await handle.attr("size")).toBe("1");
});

test("a run asks for the broker's hosts only if the handle has lost its connection", async () => {
  const socket = ["--socket", join(scratch(), "private/socket")];
  const first = await broker(["--test-size=1", ...socket]);
  const { stderr } = await script(
    `const h = await open(${JSON.stringify(first.uri)}, { trace: true }); await exec(h, ["true"]); await h.close()`,
  );
  expect(stderr).toMatch(/^> request rexec\.exec /m);
  expect(stderr.match(/^> request attr\.get .*"size"/gm)).toHaveLength(1);

  const handle = await opened(first.uri);
  const lost = new Promise((resolve) => handle.onError(resolve));
  first.child.kill("SIGKILL");
  await lost;
  await broker(["--test-size=2", ...socket]);
  expect((await exec(handle, ["true"])).ranks).toHaveLength(2);
  await handle.reconnect();
  expect((await exec(handle, ["true"])).ranks).toHaveLength(2);
});

test("a subscription that is undone before it fails takes no other with it", async () => {
  const handle = await opened("test://1");
  await handle.subscribe("kept");
  const refusals = await Promise.allSettled([handle.subscribe("bad\0"), handle.unsubscribe("bad\0")]);
  expect(refusals.map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  await expect(handle.unsubscribe("kept")).resolves.toBeUndefined();
});
