import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { PROGRAMS } from "../../src/cli/options/manual.ts";
import { examplesIn } from "../support/examples.ts";
import {
  broker,
  ENV,
  file,
  folderOf,
  fx,
  lines,
  read,
  refused,
  requires,
  root,
  SSH,
  scratch,
  sh,
  sshd,
  until,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";
import { terminal } from "../support/terminal.ts";

const NOWHERE = ["-F", "none", "-oHostName=127.0.0.1", "-oPort=1"];
const site = () => ({ HOME: folderOf({ ".config/flux-exec/hosts": "[compute]\nnode[1-4]\n[login]\nhead" }) });

describe("in a script", () => {
  const cwd = folderOf({ f: "", "job/f": "" });

  test.each([
    ["flux-exec -c 'rm x; sync' -w node1", /-w comes after the script/],
    ["flux-exec --login 'a; b' --sudo", /--sudo comes after the script/],
    ["flux-exec bash -c 'rm x' -Lf4", /-Lf4 comes after the script/],
    ["flux-exec -w 'node[0-2]!nod2' true", /!nod2 leaves nobody out/],
    ["flux-exec -w '@compute!head' true", /!head leaves nobody out/],
    ["flux-exec -r '@compute!nod2' true", /!nod2 leaves nobody out/],
    ["flux-exec -w 'node[1-4]' -x 4 true", /-x takes ranks.* write -x 'node4'/],
    ["flux-exec -w 'node[1-4]' -x 3,4 true", /write -x 'node\[3-4\]'/],
    ["flux-exec sudo bash -e -c 'rm x; sync' -w node1", /-w comes after the script/],
    ["flux-exec sudo -u ann env A=1 timeout 5 /bin/sh -c 'a; b' -w node1", /-w comes after the script/],
    ["flux-copy -w node1 -a f /etc/", /-a means all the site's hosts/],
    ["flux-exec -a -g login true", /-a means all/],
    ["flux-copy f node1:/etc", /hosts go in -w, as in -w node1 SOURCE \/etc/],
    ["flux-copy f root@node1:conf", /hosts go in -w/],
    ["flux-copy job /tmp", /write \/tmp\/ to put the directory there, or job\/\. \/tmp\//],
    ["flux-copy job/ /home/ann", /straight into \/home\/ann/],
    ["flux-exec -f2 --check true true", /--check and no failure limit/],
  ])("%s warns in one line and goes on, or with --strict stops", async (line, slip) => {
    const given = (more) => sh(line.replace(" ", ` ${NOWHERE.join(" ")} ${more} `), { cwd, env: site() });
    const { code, stderr } = await given("");
    expect([code, stderr.split("\n")[0], stderr.match(/Warning/g).length]).toEqual([
      68,
      expect.stringMatching(slip),
      1,
    ]);
    expect(await given("--strict")).toEqual(refused(1, slip));
  });

  test.each([
    "flux-exec -c grep -w x f",
    "flux-exec -c 'cd /; ' grep -w x f",
    "flux-exec -c 'cd /; ls' --color",
    "flux-exec grep 'a b' -w f",
    "flux-exec useradd -m -s /bin/bash -c 'Jane Doe' -u 1234 jane",
    "flux-exec sudo useradd -s /bin/bash -c 'Jane Doe' -u 1234 jane",
    "flux-exec su -s /bin/sh -c 'id -u' -l plain",
    "flux-exec -w 'node[0-9]!node[8-20]' true",
    "flux-exec -w '@compute!@login' true",
    "flux-exec -r 'node[1-9]!node[5-9]' true",
    "flux-exec -w 'node[0-3]' -x 3-9 true",
    "flux-exec -a -w extra true",
    "flux-exec -f2 --fail-fast --check true true",
    "flux-exec --check true true",
    "flux-copy f backup-12:00",
    "flux-copy f /tmp",
    "flux-copy job /job",
    "flux-copy job/. /tmp",
    "flux-copy job /tmp/",
    "flux-copy job /opt/tools",
  ])("%s is no slip", async (line) =>
    expect(
      await sh(line.replace(" ", ` ${NOWHERE.join(" ")} --strict `), { cwd, env: site() }),
    ).toMatchObject({ code: 68 }),
  );

  test("--dry-run sees a roll with no failure limit", async () => {
    const args = [...NOWHERE, "-w", "node[1-2]", "--strict", "--dry-run", "-f1", "--reboot"];
    expect(await fx(args)).toEqual(refused(1, /no failure limit/));
    expect((await fx([...args, "--fail-fast"])).code).toBe(0);
  });
});

describe("no example has a slip:", () => {
  const pages = ["README.md", ...readdirSync(`${root}docs`).map((name) => `docs/${name}`)].filter(
    (page) => page !== "docs/slips.md",
  );
  const blocks = pages.flatMap((page) => examplesIn(page).map(({ code }) => code));
  const commands = [...blocks, ...PROGRAMS.flatMap(({ examples }) => examples.map(([, command]) => command))]
    .flatMap((text) => text.replaceAll("\\\n", " ").match(/(?<=^|^\$ |\| )flux-(exec|copy) .*/gm) ?? [])
    // Only its own words are run, and they reach no host.
    .map((command) => /^(?:[^'"|&;<>#]|'[^']*'|"[^"]*")*/.exec(command)[0].trim())
    .filter((command) => !/--test-size|--uri|--completion/.test(command));
  const home = folderOf({
    ".config/flux-exec/hosts": "[compute]\nnode[0-7]\n[gpu]\nnode[4-9]\n[login]\nhead",
  });
  const cwd = folderOf({ "slurm.conf": "", "tools/f": "", motd: "" });
  const slips =
    /comes after the script|leaves nobody out|does not take out|-x takes ranks|-a means all|hosts go in -w|straight into|no failure limit/;

  test("there are some", () => expect(commands.length).toBeGreaterThan(30));

  test.each([...new Set(commands)])("%s", async (command) => {
    const line = command.replace(" ", ` ${NOWHERE.join(" ")} --strict `).replace(/--wait[= ]\S+/, "");
    expect((await sh(line, { cwd, env: { HOME: home } })).stderr).not.toMatch(slips);
  });
});

describe("on a terminal", () => {
  requires("tmux", "sshd");
  const slipping = (mark) => `flux-exec ${SSH.join(" ")} -w 'n[1-2]!nod2' touch ${mark}`;

  test.each([
    ["n", 1],
    ["", 1],
    ["yes please", 1],
    ["y", 0],
  ])("a typed run asks, and after %j exits with %i", async (answer, status) => {
    const [screen, mark] = [await terminal(), `${scratch()}/mark`];
    screen.run(slipping(mark));
    await screen.shows(
      /!nod2 leaves nobody out.*\nThis would run on n\[1-2\] \(2 hosts\)\. Go on\? \[y\/N\]$/,
    );
    expect(existsSync(mark)).toBe(false);
    screen.enter(answer);
    expect([await screen.status(), existsSync(mark)]).toEqual([status, status === 0]);
  });

  test("a script, a background job and --yes are only warned", async () => {
    const [screen, folder] = [await terminal(), scratch()];
    const script = (mark, before = "") => `sh ${file(`${before}${slipping(`${folder}/${mark}`)}\n:`)}`;
    screen.run(
      `${script("a")} && { ${slipping(`${folder}/b`)} & wait $!; } && ${slipping(`${folder}/c`).replace(" ", " --yes ")}`,
    );
    expect([
      await screen.status(),
      readdirSync(folder).sort(),
      screen.screen().match(/leaves nobody out/g).length,
    ]).toEqual([0, ["a", "b", "c"], 3]);
  });

  test("so are a script that ends in exec, and a command for which a terminal was only made", async () => {
    const [screen, folder] = [await terminal(), scratch()];
    const ending = (shell, mark) =>
      file(`#!/bin/${shell}\nexec ${slipping(`${folder}/${mark}`)}`, "s", 0o755);
    const remote = `ssh ${SSH.join(" ")} -t n1 env PATH="$PATH" sh ${ending("sh", "d")}`;
    screen.run([ending("sh", "a"), ending("bash", "b"), `sh ${ending("sh", "c")}`, remote].join(" && "));
    expect([await screen.status(), readdirSync(folder).sort()]).toEqual([0, ["a", "b", "c", "d"]]);
  });

  test("nothing is asked under nohup", async () => {
    const [screen, folder] = [await terminal(), scratch()];
    const script = file(`#!/bin/sh\nexec ${slipping(`${folder}/a`)}`, "s", 0o755);
    screen.run(`nohup ${script} >/dev/null && nohup ${slipping(`${folder}/b`)} >/dev/null`);
    expect(await screen.shows(/status=\d|Go on/)).toMatch(/status=0/);
    expect(readdirSync(folder).sort()).toEqual(["a", "b"]);
  });

  describe("under sudo", () => {
    requires("root");
    test.each([
      ["", "sudo"],
      ["sudo", ""],
    ])("%j before a script that ends in exec %j is only warned", async (before, within) => {
      const [screen, mark] = [await terminal(), `${scratch()}/mark`];
      const script = file(`#!/bin/sh\nexec ${within} env PATH=${ENV.PATH} ${slipping(mark)}`, "s", 0o755);
      screen.run(`${before} ${script}`);
      expect(await screen.shows(/status=\d|Go on/)).toMatch(/status=0/);
    });

    test("it is the same", async () => {
      const [screen, mark] = [await terminal(), `${scratch()}/mark`];
      const line = `sudo env PATH="$PATH" ${slipping(mark)}`;
      screen.run(`sh ${file(`${line}\n:`)}`);
      expect(await screen.status()).toBe(0);
      screen.run(line);
      await screen.shows(/Go on\? \[y\/N\]$/);
    });
  });

  test.each([
    ["n", "0\n1\n"],
    ["y", "0\n1\n2\n3\n"],
  ])("a roll stops at its first failure, and asks once: %s", async (answer, ran) => {
    const [screen, log] = [await terminal(), `${scratch()}/log`];
    screen.run(
      `flux-exec --test-size=4 -f1 --check '[ $FLUX_EXEC_RANK = 0 ]' -c 'echo $FLUX_EXEC_RANK >>${log}'`,
    );
    await screen.shows(
      /failed: the check failed\nThe roll has 2 more hosts, and no failure limit\. Go on\? \[y\/N\]$/,
    );
    expect(read(log)).toBe("0\n1\n");
    screen.enter(answer);
    expect([await screen.status(), read(log)]).toEqual([1, ran]);
  });

  test("what was typed before a roll's question does not answer it", async () => {
    const [screen, folder] = [await terminal(), scratch()];
    const script = `touch ${folder}/$FLUX_EXEC_RANK; until [ -e ${folder}/typed ]; do sleep 0.05; done`;
    // Without -q, a progress line could wipe out the echo of what is typed.
    screen.run(`flux-exec --test-size=2 -nq -f1 --check false -c '${script}'`);
    await until(() => existsSync(`${folder}/0`));
    screen.enter("y");
    await screen.shows(/^y$/m);
    writeFileSync(`${folder}/typed`, "");
    await screen.shows(/Go on/);
    screen.enter("n");
    expect([await screen.status(), existsSync(`${folder}/1`)]).toEqual([1, false]);
  });

  describe.each([
    ["directly", "--check true"],
    ["directly", "--wait 8s --reboot"],
    ["through a broker", "--check true"],
  ])("a rank that is logging in at the failure, %s with %s,", (how, roll) => {
    test.each([
      ["n", "0\n"],
      ["y", "0\n1\n2\n"],
    ])("is counted, and waits for the answer: %s", async (answer, ran) => {
      const folder = scratch();
      const gate = `until [ -e ${folder}/open ]; do sleep 0.05; done; eval "$SSH_ORIGINAL_COMMAND"`;
      const port = await freePort();
      const hosts = [...SSH, "-w", `n0,n1:${port},n2`];
      const where = how === "directly" ? hosts.join(" ") : `--uri ${(await broker(hosts)).uri}`;
      // Only now, since a broker waits for its hosts' logins.
      await sshd([`ForceCommand ${gate}`], { port });
      const screen = await terminal();
      screen.run(`flux-exec ${where} -n -f2 ${roll} -c 'echo $FLUX_EXEC_RANK >>${folder}/log; false'`);
      const shown = await screen.shows(/Go on/).finally(() => writeFileSync(`${folder}/open`, ""));
      expect(shown).toMatch(/The roll has 2 more hosts/);
      // A later command on that host has come and gone, so the roll's would have too.
      expect((await sh(`flux-exec ${where} -r1 true`)).code).toBe(0);
      expect(read(`${folder}/log`)).toBe("0\n");
      screen.enter(answer);
      expect([await screen.status(), lines(read(`${folder}/log`))]).toEqual([1, lines(ran)]);
    });
  });

  test("a copy asks too, and a typed run says which hosts ranks are", async () => {
    const screen = await terminal();
    screen.run(`flux-copy ${NOWHERE.join(" ")} -w 'node[1-4]' -r 1-2 ${folderOf({ f: "" })} /tmp`);
    await screen.shows(
      /so -r 1-2 is node\[2-3\]\n.*straight into.*\nThis would copy to node\[2-3\] \(2 hosts\)/s,
    );
    screen.press("C-d");
    expect(await screen.status()).toBe(1);
    expect((await fx(["-w", "node[1-4]", "-r1", "--dry-run"])).stderr).toBe("");
  });
});
