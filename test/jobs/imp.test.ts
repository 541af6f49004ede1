// What differs between versions of the IMP. privilege.test.ts has what they share.
import { execFileSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { spawnUnderImp } from "../../src/flux/imp.ts";
import { open } from "../../src/index.ts";
import { backendOf } from "../../src/library/handle/handle.ts";
import { broker, fx, requires, root, run, SSH, scratch, sleeper, start } from "../support/harness.ts";

const available = requires("root", "gcc");
const imps = {};
beforeAll(() => {
  if (!available) return;
  for (const [name, flags] of Object.entries({ forwarding: [], refusing: ["-DOLD", "-DREFUSES"] })) {
    imps[name] = join(scratch(), "flux-imp");
    execFileSync("gcc", [...flags, "-o", imps[name], `${root}test/support/imp.c`]);
    chmodSync(imps[name], 0o4755);
  }
});

describe.each(["python", "sh"])("--helper=%s", (helper) => {
  const plain = [...SSH, `--helper=${helper}`, "-w", "plain@node0"];
  const under = (imp, script) => ["--with-imp", `--imp=${imp}`, "-c", script];

  test("a killed launcher leaves no child of root's script", async () => {
    const { command, reaches } = sleeper();
    const script = `(trap "" TERM; ${command}) & (trap "" ALRM; ${command}) & ${command}; :`;
    const running = start(["flux-exec", ...plain, ...under(imps.forwarding, script)]);
    await reaches(3);
    running.child.kill("SIGKILL");
    await reaches(0);
  });

  test("-u leaves no child of a script that ignores TERM", async () => {
    const { command, count } = sleeper();
    const script = `trap "" TERM; ${command} & ${command}; :`;
    expect([(await fx([...plain, "-u1", ...under(imps.forwarding, script)])).code, count()]).toEqual([
      124, 0,
    ]);
  });

  test("a KILL is reported as one, whichever signal did the work", async () => {
    const [{ env }, { command, reaches }] = [await broker(plain), sleeper()];
    const args = under(imps.forwarding, `trap "exit 0" TERM ALRM; ${command} & wait`);
    await fx(["--bg", "--waitable", "--label=d", ...args], { env });
    await reaches(1);
    expect((await run(["flux-sproc", "kill", "-w", "KILL", "d"], { env })).code).toBe(137);
    await reaches(0);
  });

  test("an IMP that refuses to signal is quoted", async () => {
    const { argv, reaches } = sleeper();
    const running = start(["flux-exec", ...plain, imps.refusing, "run", ...argv]);
    await reaches(1);
    running.child.kill("SIGTERM");
    await running.printed("\n", 1, "stderr");
    expect(running.text("stderr")).toMatch(/cannot send SIGTERM: .*kill: the cgroup is not yours.*0\.12/);
  });
});

describe("where the ranks know nothing of the IMP, as Flux's do", () => {
  async function spawned(imp, script) {
    const handle = await open("hosts://plain@node0", { sshConfig: SSH[1] });
    onTestFinished(() => handle.close());
    const command = { argv: [imp, "run", "/bin/sh", "-c", script], env: {}, imp, noInput: true };
    return spawnUnderImp(backendOf(handle).instance, 0, command, { onStart() {}, onOutput() {} });
  }

  test("a KILL ends the script's children too", async () => {
    const { command, reaches } = sleeper();
    const process = await spawned(imps.forwarding, `trap "" TERM; ${command} & ${command}; :`);
    await reaches(2);
    await process.kill(9);
    await reaches(0);
    expect(await process.outcome).toEqual({ kind: "signalled", signal: 9 });
  });

  test("an IMP that refuses to signal is quoted", async () => {
    const { command, reaches } = sleeper();
    const process = await spawned(imps.refusing, `exec ${command}`);
    await reaches(1);
    await expect(process.kill(15)).rejects.toThrow("the cgroup is not yours");
  });
});
