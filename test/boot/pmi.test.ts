import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { PmiServer } from "../../src/boot/pmi.ts";
import { ENV, requires } from "../support/harness.ts";

function server(size) {
  const replies = [];
  const pmi = new PmiServer(size, (rank, line) => replies.push(`${rank} ${line}`));
  const ask = (rank, line) => {
    pmi.receive(rank, line);
    return replies.splice(0);
  };
  return { pmi, ask };
}

test("any value comes back as it was put", () => {
  const value = fc.oneof(
    fc.string({ maxLength: 1023, size: "max" }),
    fc.constantFrom("a value=b", " key=x cmd=abort"),
  );
  fc.assert(
    fc.property(fc.stringMatching(/^[\w.=-]{1,63}$/), value, (key, text) => {
      const { ask } = server(2);
      expect(ask(0, `cmd=put kvsname=s key=${key} value=${text}`)).toEqual(["0 cmd=put_result rc=0\n"]);
      expect(ask(1, `cmd=get kvsname=s key=${key}`)).toEqual([`1 cmd=get_result rc=0 value=${text}\n`]);
    }),
  );
});

test("a barrier opens only for all, and again after that", () => {
  const { pmi, ask } = server(3);
  for (const last of [1, 2]) {
    expect([0, 0, 3 - last].flatMap((rank) => ask(rank, "cmd=barrier_in"))).toEqual([]);
    expect(pmi.laggards).toEqual([last]);
    expect(ask(last, "cmd=barrier_in")).toEqual([0, 1, 2].map((rank) => `${rank} cmd=barrier_out rc=0\n`));
  }
});

test("what cannot be done is refused", () => {
  const { ask } = server(1);
  expect(ask(0, "cmd=init pmi_version=2 pmi_subversion=0")[0]).toContain("rc=-1");
  expect(ask(0, "cmd=get kvsname=s key=none")).toEqual(["0 cmd=get_result rc=4\n"]);
  expect(ask(0, `cmd=put kvsname=s key=k value=${"x".repeat(1024)}`)).toEqual(["0 cmd=put_result rc=7\n"]);
  expect(() => ask(0, "cmd=abort exitcode=1")).toThrow("gave up");
  expect(() => ask(0, "hello")).toThrow("not a request");
});

describe("with MPICH", () => {
  requires("mpivars");
  test("three processes find each other", async () => {
    const children = [0, 1, 2].map((rank) =>
      spawn("mpivars", [], {
        env: { ...ENV, PMI_FD: "3", PMI_RANK: String(rank), PMI_SIZE: "3" },
        stdio: ["ignore", "ignore", "ignore", "pipe"],
      }),
    );
    onTestFinished(() => children.map((child) => child.kill("SIGKILL")));
    const asked = new Set();
    const pmi = new PmiServer(3, (rank, line) => children[rank].stdio[3].write(line));
    for (const [rank, child] of children.entries())
      createInterface(child.stdio[3]).on("line", (line) => {
        asked.add(line.split(" ")[0]);
        pmi.receive(rank, line);
      });
    expect(await Promise.all(children.map(async (child) => (await once(child, "close"))[0]))).toEqual([
      0, 0, 0,
    ]);
    expect([...asked]).toEqual(
      expect.arrayContaining(["cmd=put", "cmd=barrier_in", "cmd=get", "cmd=finalize"]),
    );
    expect(pmi.laggards).toEqual([]);
  });
});
