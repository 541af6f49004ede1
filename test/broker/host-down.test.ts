import { expect, test } from "vitest";
import { broker, fx, mortalHost, requires, run, SSH, until } from "../support/harness.ts";

requires("root");

test("flux-sproc ps names a host that is down, fails, and still lists what is known", async () => {
  const host = await mortalHost("node1");
  const { env } = await broker([...SSH, "-w", `node0,${host.name}`]);
  await fx(["--bg", "--waitable", "--label=d", "true"], { env });
  const ps = (ranks) => run(["flux-sproc", "ps", "-n", "-o", "{rank} {state}", "-r", ranks], { env });
  await until(async () => (await ps("all")).stdout === "0 Z\n1 Z\n");
  await host.down();
  await until(async () => /down/.test((await run(["flux-start", "--status"], { env })).stdout));
  expect(await ps("all")).toEqual({
    code: 68,
    stdout: "0 Z\n1 Z\n",
    stderr: expect.stringMatching(/^flux-sproc: ps: rank 1: node1.* down: .*connection/),
  });
  expect(await ps("0")).toEqual({ code: 0, stdout: "0 Z\n", stderr: "" });
});
