import { describe, expect, test } from "vitest";
import { startHybrid } from "../../src/ssh/in-process/hybrid.ts";
import { fleet, fx, requires, root, run, SSH, sshd } from "../support/harness.ts";

const HYBRID = "mlkem768x25519-sha256";

test("a reply of the wrong length, or with a point that gives no secret, is refused", async () => {
  const hybrid = await startHybrid();
  expect(() => hybrid.secretFrom(Buffer.alloc(32, 9))).toThrow("wrong length");
  expect(() => hybrid.secretFrom(Buffer.alloc(1120))).toThrow();
});

describe("with OpenSSH 10", () => {
  requires("sshd", "openssh10");
  const newer = `new:${fleet.ports.openssh10}`;

  test("ML-KEM is chosen where the server has it, and -v says so", async () => {
    const older = await sshd(["KexAlgorithms ecdh-sha2-nistp256"]);
    const { code, stderr } = await fx([...SSH, "-v", "-w", `${newer},old:${older.port}`, "true"]);
    expect(code).toBe(0);
    expect(stderr).toContain(`new: key exchange ${HYBRID}`);
    expect(stderr).toContain("old: key exchange ecdh-sha2-nistp256");
  });

  test.each([
    [HYBRID, HYBRID],
    [`curve25519-sha256,${HYBRID}`, "curve25519-sha256"],
    ["-mlkem*", "curve25519-sha256"],
  ])("KexAlgorithms %s gives %s", async (list, chosen) => {
    expect(await fx([...SSH, "-v", `-oKexAlgorithms=${list}`, "-w", newer, "true"])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`key exchange ${chosen}`),
    });
  });

  test("a server that has nothing else rekeys with it, while data flows both ways", async () => {
    const server = await sshd([`KexAlgorithms ${HYBRID}`, "RekeyLimit 64K", "LogLevel DEBUG"], {
      version: 10,
    });
    const input = Array.from({ length: 150_000 }, (_, at) => `${at}\n`).join("");
    const result = await fx([...SSH, "--transport=ssh2", "-w", `node0:${server.port}`, "cat"], { input });
    expect([result.code, result.stderr, result.stdout === input]).toEqual([0, "", true]);
    expect(server.log().split(`kex: algorithm: ${HYBRID}`).length).toBeGreaterThan(3);
  });

  test("the library has it, and other users of ssh2 in its process do not", async () => {
    const { port } = await sshd([`KexAlgorithms ${HYBRID}`], { version: 10 });
    const script = `
      import { once } from "node:events";
      import ssh2 from "${root}node_modules/ssh2/lib/index.js";
      import { exec, open } from "${root}dist/lib/index.js";
      const handle = await open("hosts://node0:${port}", { sshConfig: "${SSH[1]}", transport: "ssh2" });
      const result = await exec(handle, ["true"]);
      await handle.close();
      const other = new ssh2.Client().connect({ host: "127.0.0.1", port: ${port}, username: "nobody" });
      const [error] = await once(other.on("error", () => {}), "error");
      console.log(result.exitCode, error.message);`;
    expect(await run(["node", "--input-type=module", "-e", script])).toEqual({
      code: 0,
      stdout: "0 Handshake failed: no matching key exchange algorithm\n",
      stderr: "",
    });
  });
});
