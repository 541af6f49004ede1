import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { longName, optionsOf } from "../../src/cli/options/definition.ts";
import { FLUX_EXEC } from "../../src/cli/options/flux-exec.ts";
import { PROGRAMS } from "../../src/cli/options/manual.ts";
import { file, fx, read, requires, root, run, scratch, sh } from "../support/harness.ts";

const targets = async (args, options) =>
  (await fx(["--dry-run", ...args], options)).stdout.trim().replaceAll("\n", ", ");

test("options end at the command, short ones bundle, and repeats do what they should", async () => {
  expect((await fx(["--test-size=4", "-lr", "2", "echo", "-l", "--help"])).stdout).toBe("2: -l --help\n");
  expect((await fx(["--test-size=4", "-r0", "--", "echo", "--", "x"])).stdout).toBe("-- x\n");
  expect(await targets(["-w", "c1,c02", "-w", "n[1-3]", "-r0", "-rall", "-x2", "-xn3"])).toBe(
    "0 c1, 1 c02, 3 n2",
  );
  expect(await targets(["--hostfile", `${root}hosts/cluster.hosts`, "-r", "@gpu"])).toBe("7 node6, 8 node7");
  expect((await sh("flux-exec --dry-run --hostfile <(echo 'n[1-2]')")).stdout).toBe("0 n1\n1 n2\n");
});

test("hosts come from the first source that has them", async () => {
  const [user, system] = ["user", "system"].map((name) => {
    const folder = scratch();
    mkdirSync(join(folder, "flux-exec"));
    writeFileSync(join(folder, "flux-exec/hosts"), name);
    return folder;
  });
  const env = {};
  for (const [name, value, first] of [
    ["XDG_CONFIG_DIRS", system, "system"],
    ["XDG_CONFIG_HOME", user, "user"],
    ["WCOLL", file("wcoll"), "wcoll"],
    ["FLUX_URI", "hosts://uri", "uri"],
    ["FLUX_EXEC_HOSTFILE", file("file"), "file"],
    ["FLUX_EXEC_HOSTS", "list", "list"],
  ]) {
    env[name] = value;
    expect(await targets([], { env })).toBe(`0 ${first}`);
  }
  expect(await targets(["-w", "option"], { env })).toBe("0 option");
  expect(
    await fx(["true"], { cwd: user, env: { XDG_CONFIG_HOME: ".", XDG_CONFIG_DIRS: "." } }),
  ).toMatchObject({ code: 1, stderr: expect.stringContaining("-w 'node[0-3]'") });
});

test.each([
  [["-r", "9"], 68, "invalid --ranks specified: 9"],
  [["-r", "nosuch"], 68, "nosuch"],
  [["-r", "3-0"], 1, '"3-0" runs backwards'],
  [["-x", "0-1"], 1, "No targets specified"],
  [["-x", "typo"], 1, "typo"],
  [["--nosuch"], 1, "unknown option"],
  [["-f", "0"], 1, "--fanout"],
  [["-u", "soon"], 1, "--timeout"],
  [["--env", "1=2"], 1, "--env"],
  [["--transport=rsh"], 1, "auto, ssh2, openssh"],
  [["--json", "-b"], 1, "--gather cannot be used with --json"],
  [["-w", "a"], 1, "--hosts cannot be used with --test-size"],
  [["--waitable"], 1, "--waitable can only be used with --bg"],
  [["--bg"], 1, "flux-start --test-size=2 --daemon"],
  [["--user=x"], 1, "--user is for SSH"],
  [["--with-imp"], 1, "--with-imp: exec.imp path not found in config"],
  [["--outdir=/dev/null/x"], 1, "--outdir"],
  [["--failed-to=/no/such/x"], 1, "--failed-to"],
  [["--outdir", "-b"], 1, "--outdir needs a path"],
])("%j is refused before anything runs", async (args, code, text) => {
  const result = await fx(["--test-size=2", ...args, "echo", "ran"]);
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringContaining(text) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
});

test.each(["-oProxyCommand=x", "a;b", "../x", ""])("the host %j is refused", async (host) => {
  expect(await fx([`--hosts=${host}`, "true"])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/not a host name|is empty/),
  });
});

test("a pipeline without -c gets a hint", async () => {
  expect(await fx(["--test-size=1", "uptime | wc"])).toMatchObject({
    code: 127,
    stderr: expect.stringContaining("use -c"),
  });
});

test("stdin that cannot be read is an error, and not an EOF", async () => {
  expect(await sh("flux-exec --test-size=1 wc -c < /")).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("cannot pass on stdin"),
  });
});

describe.each(PROGRAMS)("$name", (program) => {
  const names = [program, ...(program.subcommands ?? [])]
    .flatMap(optionsOf)
    .map((option) => `--${longName(option)}`);

  test("--help opens with examples and has every option; --version has the package's", async () => {
    const { stdout } = await run([program.name, "--help"]);
    expect(stdout).toMatch(/^Usage: .*\n\nExamples:/);
    expect(names.filter((name) => !stdout.includes(name))).toEqual([]);
    expect((await run([program.name, "--version"])).stdout).toBe(
      `${program.name} ${JSON.parse(read(`${root}package.json`)).version}\n`,
    );
  });

  describe("manual", () => {
    requires("man");
    test("renders cleanly, with every option", async () => {
      const { stdout, stderr } = await run(["man", "--warnings", "-l", `${root}dist/man/${program.name}.1`]);
      expect([stderr, names.filter((name) => !stdout.includes(name))]).toEqual(["", []]);
    });
  });
});

test.each([
  ["flux-copy", ["flux-copy", "flux-exec", "ssh"]],
  ["flux-hosts", ["hosts", "flux-exec"]],
])("the docs mention every option of %s", (name, pages) => {
  const docs = pages.map((page) => read(`${root}docs/${page}.md`)).join();
  const options = optionsOf(PROGRAMS.find((program) => program.name === name)).map(longName);
  expect(options.filter((option) => !docs.includes(`--${option}`))).toEqual([]);
});

test("the docs mention every option, and conflicts name real ones", () => {
  const all = optionsOf(FLUX_EXEC);
  const docs = ["flux-exec", "ssh"].map((page) => read(`${root}docs/${page}.md`)).join();
  expect(all.map(longName).filter((name) => !docs.includes(`--${name}`))).toEqual([]);
  expect(all.map(longName)).toEqual(expect.arrayContaining(all.flatMap((option) => option.conflicts ?? [])));
});
