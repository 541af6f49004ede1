// Each recipe of docs/recipes.md runs as it is written, on real SSH hosts. Only the hosts' own services are stand-ins.
import { rmSync, symlinkSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { compileExamples, examplesIn } from "../support/examples.ts";
import {
  ENV,
  fleet,
  folderOf,
  lines,
  mortalHost,
  read,
  requires,
  run,
  scratch,
  sh,
  start,
  until,
} from "../support/harness.ts";
import { startSlurm } from "../support/slurm.ts";

requires("root", "slurmctld");

const recipes = new Map(examplesIn("docs/recipes.md").map(({ heading, code }) => [heading, code]));
const tested = new Set();

function recipe(heading, check, names = ["n1", "n2"]) {
  tested.add(heading);
  test(heading, async () => {
    const state = scratch();
    const services = folderOf({
      systemctl: `#!/bin/sh\necho "$FLUX_EXEC_HOST $*" >> ${state}/log\n[ ! -e ${state}/broken ]`,
      "apt-get": `#!/bin/sh\necho >> ${state}/log; until [ -e ${state}/gate ]; do sleep 0.05; done`,
      journalctl: '#!/bin/sh\necho "error 1"; while echo more; do sleep 0.05; done',
      uname: "#!/bin/sh\n[ $FLUX_EXEC_HOST = n2 ] && echo 6.1 || echo 6.6",
    });
    const prelude = `mount --bind ${services} /usr/local/sbin; mount --bind ${services} /usr/local/bin; mount --bind ${scratch()} ${fleet.folder}/home/root`;
    const own = [folderOf({ motd: "new\n" }), folderOf({ motd: "old\n", stale: "" })];
    const hosts = [];
    for (const [at, name] of names.entries())
      hosts.push(await mortalHost(name, { prelude: `${prelude}; mount --bind ${own[at]} /srv` }));
    const home = folderOf({
      motd: "new\n",
      ".ssh/config": read(`${fleet.folder}/ssh_config`),
      ".config/flux-exec/hosts": `[compute]\n${hosts.map(({ name }) => name).join("\n")}`,
    });
    const options = { cwd: home, env: { HOME: home, PATH: `${services}:${ENV.PATH}` } };
    await check({
      code: recipes.get(heading),
      options,
      hosts,
      state,
      own,
      log: () => lines(read(`${state}/log`)),
    });
  });
}

describe("recipes", () => {
  recipe("A rolling restart", async ({ code, options, log }) => {
    expect(await sh(code, options)).toEqual({ code: 0, stdout: "", stderr: "" });
    expect(log()).toEqual([
      "n1 is-active slurmd",
      "n1 restart slurmd",
      "n2 is-active slurmd",
      "n2 restart slurmd",
    ]);
  });

  recipe("A rolling reboot", async ({ code, options, hosts, log }) => {
    const { done } = start(["bash", "-c", code], options);
    await until(() => log().length === 2);
    for (const host of hosts) await host.down().then(host.up);
    expect(await done).toEqual({ code: 0, stdout: "", stderr: "" });
    expect([log(), read(`${options.cwd}/retry`)]).toEqual([
      ["n1 is-active slurmd", "n1 reboot", "n2 is-active slurmd", "n2 reboot"],
      "",
    ]);
  });

  recipe("An upgrade that survives a lost link", async ({ code, options, state }) => {
    const [upgrade, look] = code.split("\n");
    const { child, done } = start(["bash", "-c", upgrade], options);
    await until(() => read(`${state}/log`) === "\n\n");
    process.kill(-child.pid, "SIGKILL");
    await done;
    await run(["touch", `${state}/gate`]);
    await until(async () => /n\[1-2\] \(2\)\n-+\nstatus 0\n$/.test((await sh(look, options)).stdout));
  });

  recipe("A local script", async ({ code, options }) =>
    expect((await sh(code, options)).stdout).toMatch(/n\[1-2\] \(2\)\n-+\n\/ is fine\n$/),
  );

  recipe("Following logs", async ({ code, options }) =>
    expect((await sh(code, options)).stdout).toMatch(/^n\d: error 1\n$/),
  );

  recipe(
    "Rebooting only the hosts that need it",
    async ({ code, options, hosts, log }) => {
      const { env, slurm, stop } = await startSlurm();
      onTestFinished(stop);
      // The hosts share the sandbox's /run, and each has its own /srv.
      symlinkSync("/srv/stale", "/run/reboot-required");
      onTestFinished(() => rmSync("/run/reboot-required"));
      const drained = () => slurm("sinfo", "-p", "all", "-ht", "drain", "-o", "%N");
      const { done } = start(["bash", "-c", code], { ...options, env: { ...options.env, ...env } });
      await Promise.race([done, until(() => log().length === 1)]);
      expect(await drained()).toBe("node1");
      await hosts[1].down().then(hosts[1].up);
      expect([await done, log(), await drained()]).toEqual([
        { code: 0, stdout: "", stderr: "" },
        ["node1 is-active slurmd", "node1 reboot"],
        "",
      ]);
    },
    ["node0", "node1"],
  );

  recipe("Previewing a change", async ({ code, options, own }) => {
    expect((await sh(code, options)).stdout).toMatch(/n2 \(1\)\n[\s\S]*-old\n\+new\nchanged: n2 \(1\)\n/);
    expect([read(`${own[1]}/motd`), read(`${own[1]}/motd~`)]).toEqual(["new\n", "old\n"]);
  });

  recipe("Mending the odd hosts out", async ({ code, options, own }) => {
    expect((await sh(code, options)).stdout).toMatch(
      /\+\+\+ n2 \(1\)\n.*\n-new\n\+old\nchanged: n2 \(1\)\n$/,
    );
    expect(read(`${own[1]}/motd`)).toBe("new\n");
  });

  recipe("From cron", async ({ code, options, state }) => {
    expect(await sh(code, options)).toEqual({ code: 0, stdout: "", stderr: "" });
    await run(["touch", `${state}/broken`]);
    expect(await sh(code, options)).toEqual({
      code: 1,
      stdout: "",
      stderr: "flux-exec: failed on n[1-2]\n[0-1]: Exit 1\n",
    });
  });

  recipe("A daemon from the library", async ({ code, options }) => {
    const [program] = await compileExamples([code]);
    expect(await run(["node", program], options)).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^n1, pid \d+: 6.6\nn2, pid \d+: 6.1\n$/),
      stderr: "",
    });
  });

  test("none is left out", () => expect([...recipes.keys()]).toEqual([...tested]));
});
