// Modes, owners, ACLs and attributes: nothing becomes more open than was asked for.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  chmodSync,
  chownSync,
  linkSync,
  mkdirSync,
  readdirSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { file, fleet, folderOf, read, requires, run, SSH, scratch, sshd } from "../support/harness.ts";
import { NO_PYTHON } from "../support/servers.ts";
import { AGENTS, fuseMount, hostApart, modeOf, treeOf } from "../support/trees.ts";

requires("root", "setfacl", "setfattr", "bindfs", "fuse");

const tool = (...argv) =>
  execFileSync(argv[0], argv.slice(1), { encoding: "utf8", env: { PATH: "/usr/bin:/usr/sbin:/sbin" } });
const aclOf = (path) => tool("getfacl", "-cnpE", path).trim().replaceAll("\n", " ");
const ownerOf = (path) => `${statSync(path).uid}:${statSync(path).gid}`;
const fails = (cause) => ({
  code: 1,
  stdout: expect.stringMatching(/^failed/),
  stderr: expect.stringMatching(cause),
});

function fileWith(mode, text = "new", owner = 0) {
  const path = file(text);
  chownSync(path, owner, owner);
  chmodSync(path, mode);
  return path;
}

describe.each(AGENTS)("in %s", (_name, agent) => {
  const copy = (...args) => run(["flux-copy", ...agent, ...args]);
  const helper = agent.slice(1);

  test.each([100, 300_000])(
    "a replaced file of %i bytes keeps its ACL and attributes, and warns of a capability",
    async (size) => {
      const target = fileWith(0o750, "old");
      tool("setfacl", "-m", "u:47001:rwx,g::r", target);
      for (const name of ["trusted.own", "user.own", "security.own"])
        tool("setfattr", "-n", name, "-v", "kept", target);
      tool("setcap", "cap_net_raw=p", target);
      const [acl, source] = [aclOf(target), file("x".repeat(size))];
      const warns = {
        code: 0,
        stderr: expect.stringMatching(/^flux-copy: Warning: \S+ \S+ loses its file capabilities.*\n$/),
      };
      expect(await copy("--dry-run", source, target)).toMatchObject(warns);
      expect(await copy(source, target)).toMatchObject(warns);
      expect([
        aclOf(target),
        tool("getfattr", "--absolute-names", "-m", "own|capability", target).split("\n").slice(1, -2),
      ]).toEqual([acl, ["security.own", "trusted.own", "user.own"]]);
    },
  );

  test("a private file's temporary one is never open, whatever it replaces and its directory passes on", async () => {
    const [folder, log] = [folderOf({ f: "old" }), `${scratch()}/log`];
    tool("setfacl", "-m", "u:47001:r", `${folder}/f`);
    tool("setfacl", "-dm", "o::rw,u:47002:rw", folder);
    // Each call that could open it is held up for a while, in which the watcher sees what it did.
    const watch = `until [ -e ${log}.done ]; do find ${folder} -name '.flux-copy*' ! -name '*.like' -printf '%m\\n' 2>/dev/null; done`;
    const traced = `strace -fqq -o ${log} -e 'inject=/chmod|setxattr|^rename:delay_exit=150000' flux-copy ${agent.join(" ")} -qp ${fileWith(0o600)} ${folder}/f`;
    const { code, stdout } = await run([
      "sh",
      "-c",
      `${watch} & ${traced}; status=$?; touch ${log}.done; wait; exit $status`,
    ]);
    expect([code, new Set(stdout.trim().split("\n")), aclOf(`${folder}/f`)]).toEqual([
      0,
      new Set(["600"]),
      "user::rw- user:47001:r-- group::r-- mask::--- other::---",
    ]);
  });

  test("a directory is tightened before files go into it, and loosened only if all went well", async () => {
    const source = folderOf({ "private/key": "key", "public/large": randomBytes(600_000) }, 0o755);
    chmodSync(`${source}/private`, 0o700);
    const mounts =
      "mkdir -p /mnt/t/private /mnt/t/public; mount -t tmpfs -o size=64k,mode=700 none /mnt/t/public";
    const host = await hostApart("n1", mounts);
    expect(await run(["flux-copy", ...SSH, ...helper, "-w", host.name, "-p", source, "/mnt/t"])).toEqual(
      fails(/No space/),
    );
    const { stdout } = await run([
      "flux-exec",
      ...SSH,
      "-w",
      host.name,
      "stat",
      "-c%a",
      "/mnt/t/private",
      "/mnt/t/public",
    ]);
    expect(stdout).toBe("700\n700\n");
  });

  test("setuid and setgid pass only to the source's own owner and group, or by --mode", async () => {
    const [folder, theirs] = [scratch(), fileWith(0o6755, "new", 47_001)];
    const after = async (name, ...args) => [
      (await copy(...args, `${folder}/${name}`)).stderr.includes("setuid"),
      modeOf(`${folder}/${name}`),
    ];
    expect(await after("a", "-p", theirs)).toEqual([true, "755"]);
    expect(await after("b", "-p", "--owner=47001", theirs)).toEqual([true, "4755"]);
    expect(await after("c", "-p", "--owner=47001:47001", theirs)).toEqual([false, "6755"]);
    expect(await after("d", "-p", fileWith(0o6755))).toEqual([false, "6755"]);
    expect(await after("e", "--mode=4711", theirs)).toEqual([false, "4711"]);
    expect(await after("c", file("other"))).toEqual([false, "6755"]);
    expect(await after("c", "--owner=0", file("other"))).toEqual([true, "2755"]);
  });

  test("without -p, nothing new can be written by others", async () => {
    const [source, target] = [folderOf({ "d/f": "f" }), `${scratch()}/t`];
    chmodSync(`${source}/d/f`, 0o666);
    chmodSync(`${source}/d`, 0o1777);
    await copy(source, target);
    expect([modeOf(target), treeOf(target)]).toEqual(["775", { "d/": "1775", "d/f": "664 f" }]);
  });

  test("a merge leaves sticky, top-level and home directories as they are", async () => {
    const mnt = folderOf({ "tmp/x": "", "own/x": "" }, 0o755);
    chmodSync(`${mnt}/tmp`, 0o1777);
    symlinkSync("/mnt", `${mnt}/own/top`);
    const [host, home] = [await hostApart("n1", ":", mnt), `${fleet.folder}/home/narrow`];
    for (const target of ["/mnt/tmp", "/mnt", "/mnt/own/top", home, "/mnt/own"]) {
      const source = folderOf({ [`job${helper.length}`]: "x" }, target === home ? 0o777 : 0o700);
      const { code, stderr } = await run([
        "flux-copy",
        ...SSH,
        ...helper,
        "-w",
        host.name,
        "-p",
        source,
        target,
      ]);
      expect([target, code, /keeps its mode/.test(stderr)]).toEqual([target, 0, target !== "/mnt/own"]);
    }
    expect([`${mnt}/tmp`, mnt, home, `${mnt}/own`].map(modeOf)).toEqual(["1777", "755", "755", "700"]);
  });

  test.each(["root", "plain"])(
    "a read-only directory is so after a failure and a second run, for %s",
    async (user) => {
      const source = folderOf({ "shut/a": "a", "shut/large": randomBytes(600_000) });
      chmodSync(`${source}/shut`, 0o555);
      const [mnt, limit] = [scratch(), "ulimit -f 100"];
      const to = async (prelude) =>
        run([
          "flux-copy",
          ...SSH,
          ...helper,
          "-w",
          (await hostApart(`${user}@n1`, prelude, mnt)).name,
          `${source}/shut`,
          "/mnt/",
        ]);
      expect([(await to(limit)).code, treeOf(mnt)]).toEqual([1, { "shut/": "555" }]);
      expect([(await to(":")).code, treeOf(mnt)]).toEqual([0, treeOf(source)]);
    },
  );

  test.each(["--chmod-deny", "--chmod-ignore"])(
    "a file system with %s gets a warning, or nothing that is private",
    async (how) => {
      const [real, target] = [folderOf({ old: "old" }), scratch()];
      await fuseMount(real, target, how, "--chown-deny", "--perms=0640:ug+D");
      const warns = {
        code: 0,
        stderr: expect.stringMatching(
          /^flux-copy: Warning: .*\/new has mode 640, since its file system takes no other\n$/,
        ),
      };
      expect(await copy(fileWith(0o644), `${target}/new`)).toMatchObject(warns);
      expect(await copy(fileWith(0o600), `${target}/old`)).toMatchObject({ code: 0, stderr: "" });
      expect(await copy(fileWith(0o600), `${target}/secret`)).toEqual(
        fails(/secret: .*mode 640, which is more open than 600/),
      );
      expect(await copy(folderOf({ f: "f" }, 0o700), `${target}/private`)).toEqual(
        fails(/private: .*more open than 700/),
      );
      expect([readdirSync(real).sort(), read(`${real}/new`), read(`${real}/old`)]).toEqual([
        ["new", "old"],
        "new",
        "new",
      ]);
    },
  );

  test("--mode and --owner hold for new, replaced and equal files, and the owner for new directories", async () => {
    const [source, target] = [
      folderOf({ "d/new": "n", other: "o", same: "s" }),
      folderOf({ other: "old", same: "s" }, 0o755),
    ];
    const group = tool("getent", "group", "adm").split(":")[2];
    expect((await copy("--mode=0640", "--owner=plain:adm", source, target)).code).toBe(0);
    const [ours, more] = [`47001:${group}`, ({ uid, gid }) => ` ${uid}:${gid}`];
    expect([ownerOf(target), treeOf(target, more)]).toEqual([
      "0:0",
      { "d/": `755 ${ours}`, "d/new": `640 n ${ours}`, other: `640 o ${ours}`, same: `640 s ${ours}` },
    ]);
    await copy("--owner=root", `${source}/same`, `${target}/`);
    await copy("--owner=bash:", `${source}/other`, `${target}/`);
    await copy("--owner=:0", `${source}/d/new`, `${target}/d/`);
    expect(["same", "other", "d/new"].map((name) => ownerOf(`${target}/${name}`))).toEqual([
      `0:${group}`,
      "47002:47002",
      "47001:0",
    ]);
  });

  test.each([
    ["root", "nobody-here", /no user "nobody-here"/],
    ["root", "root:nobody-here", /no group "nobody-here"/],
    ["plain", "root", /only root can .* --sudo/],
  ])("%s with --owner=%s fails before anything is written", async (user, owner, cause) => {
    const target = scratch();
    expect(
      await run([
        "flux-copy",
        ...SSH,
        ...helper,
        "-w",
        `${user}@n1`,
        `--owner=${owner}`,
        folderOf({ "d/f": "f" }),
        target,
      ]),
    ).toEqual(fails(cause));
    expect(treeOf(target)).toEqual({});
  });

  test("a DEST with doubled slashes is looked at like any other", async () => {
    const target = folderOf({ file: "old" });
    chmodSync(`${target}/file`, 0o600);
    await copy(file("newer"), `/${target}//`);
    expect(treeOf(target)).toEqual({ file: "600 newer" });
  });

  test("a new mode does not reach other names of the same file", async () => {
    const target = fileWith(0o600, "same");
    linkSync(target, `${target}.other`);
    expect((await copy("--mode=644", "--diff", "--backup", file("same"), target)).stdout).toMatch(
      /-\nmode \S+: 600 -> 644\nchanged/,
    );
    expect(treeOf(dirname(target))).toEqual({ file: "644 same", "file.other": "600 same" });
  });

  test("nor for a user's read-only file, and --quick does not guess at what it then replaces", async () => {
    const [source, target] = [folderOf({ a: "new", b: "old" }), folderOf({ a: "old" })];
    linkSync(`${target}/a`, `${target}/b`);
    chownSync(`${target}/a`, 47_001, 47_001);
    for (const path of [`${source}/a`, `${source}/b`, `${target}/a`]) utimesSync(path, 1e9, 1e9);
    const to = (...args) =>
      run(["flux-copy", ...SSH, ...helper, "-w", "plain@n1", "--quick", "--backup", ...args]);
    await to("--mode=444", source, target);
    expect(treeOf(target)).toEqual({ a: "444 new", "a~": "644 old", b: "444 old" });
    linkSync(`${target}/b`, `${target}/c`);
    await to("--mode=600", `${source}/b`, target);
    expect(treeOf(target)).toMatchObject({ b: "600 old", c: "444 old" });
  });

  test("a new time alone costs a file neither its other names nor its capabilities", async () => {
    const target = fileWith(0o755, "same");
    linkSync(target, `${target}.other`);
    tool("setcap", "cap_net_raw=p", target);
    utimesSync(target, 1e9, 1e9);
    expect(await copy("-p", fileWith(0o755, "same"), target)).toMatchObject({ code: 0, stderr: "" });
    expect([statSync(target).nlink, tool("getcap", target)]).toEqual([2, `${target} cap_net_raw=p\n`]);
  });

  test("a new directory gets the mode that was shown, under a default ACL and a setgid parent", async () => {
    const target = folderOf({}, 0o2775);
    tool("setfacl", "-dm", "o::-", target);
    const { stdout } = await copy("--diff", folderOf({}, 0o755), `${target}/d`);
    expect([/\((\d{3,4})\)/.exec(stdout)[1], modeOf(`${target}/d`)]).toEqual(["2755", "2755"]);
  });

  test("root need not be able to enter the login directory", async () => {
    const [home, target] = [folderOf({}, 0o700), scratch()];
    chownSync(home, 47_001, 47_001);
    // As on NFS with root squashed.
    const squashed = `ForceCommand cd ${home} && exec setpriv --bounding-set=-dac_override,-dac_read_search sh -c "$SSH_ORIGINAL_COMMAND"`;
    const { port } = await sshd([squashed]);
    expect(
      await run(["flux-copy", ...SSH, ...helper, "-w", `n1:${port}`, file("new"), target]),
    ).toMatchObject({ code: 0, stderr: "" });
  });

  test("a source may be one host's target, and change its mode by that", async () => {
    const source = fileWith(0o644, "x".repeat(200_000));
    const hosts = [await hostApart("n1", ":", dirname(source)), await hostApart("n2")];
    const list = hosts.map(({ name }) => name).join();
    expect(
      (await run(["flux-copy", ...SSH, ...helper, "-w", list, "-f1", "--mode=600", source, "/mnt/"])).code,
    ).toBe(0);
  });

  test("a copy that fails leaves the backup of what it has not replaced", async () => {
    const host = await hostApart("n1", "ulimit -f 100", folderOf({ a: "two", "a~": "one" }));
    const source = `${folderOf({ a: "three", z: randomBytes(600_000) })}/.`;
    expect(
      (await run(["flux-copy", ...SSH, ...helper, "-w", host.name, "--backup", source, "/mnt/"])).code,
    ).toBe(1);
    expect(treeOf(host.mnt)).toEqual({ a: "644 two", "a~": "644 one" });
  });

  test("a user's preview and copy agree on an unreadable file, another's directory and a sticky one", async () => {
    const codes = async (...args) => {
      const to = async (...more) =>
        (await run(["flux-copy", ...SSH, ...helper, "-w", "plain@n1", ...more, ...args])).code;
      return [await to("--dry-run"), await to()];
    };
    expect(await codes("-p", file(""), fileWith(0o200, "", 47_001))).toEqual([0, 0]);
    const [source, theirs] = [folderOf({ new: "new" }), scratch()];
    for (const path of [source, theirs]) utimesSync(path, 1e9, 1e9);
    expect(await codes("-p", source, theirs)).toEqual([1, 1]);
    const [links, sticky] = [scratch(), folderOf({}, 0o1777)];
    symlinkSync("ours", `${links}/l`);
    symlinkSync("theirs", `${sticky}/l`);
    expect(await codes(links, sticky)).toEqual([1, 1]);
  });

  test("a preview knows that another's file cannot be replaced or adjusted", async () => {
    const target = fileWith(0o666, "old");
    for (const [args, cause] of [
      [[file("new")], /owner cannot be kept/],
      [["-p", file("old")], /not permitted/],
    ])
      for (const more of [["--dry-run"], []])
        expect(
          await run(["flux-copy", ...SSH, ...helper, "-w", "plain@n1", ...more, ...args, target]),
        ).toEqual(fails(cause));
    expect(
      await run(["flux-copy", ...SSH, ...helper, "-w", "plain@n1", "--mode=777", file("old"), target]),
    ).toEqual(fails(/not permitted/));
    expect([read(target), modeOf(target)]).toEqual(["old", "666"]);
  });
});

describe("with busybox", () => {
  requires("busybox");
  const without = (...programs) =>
    `${NO_PYTHON}; ${programs.map((name) => `mount --bind ${/cp|ls/.test(name) ? "/bin/busybox" : "/dev/null"} /usr/bin/${name}`).join("; ")}`;

  test.each([
    ["setfacl", without("cp", "ls"), undefined],
    ["GNU ls", without("cp", "getfacl"), /ACL cannot be kept/],
    ["nothing", without("cp", "ls", "getfacl"), /may have an ACL/],
  ])("and %s, an ACL is kept, or the copy fails", async (what, prelude, cause) => {
    const [{ port }, target] = [await sshd([], { prelude }), fileWith(0o600, "old")];
    tool("setfacl", "-m", "u:47001:rw", target);
    const acl = aclOf(target);
    const to = (path) => run(["flux-copy", ...SSH, "-w", `n1:${port}`, file("new"), path]);
    expect(await to(target)).toMatchObject(cause ? fails(cause) : { code: 0 });
    expect([aclOf(target), read(target)]).toEqual([acl, cause ? "old" : "new"]);
    expect(await to(file("old"))).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(what === "nothing" ? /no tool to see ACLs/ : /^$/),
    });
  });
});

test("a fetch closes a host's folder that is there already", async () => {
  const back = scratch();
  mkdirSync(`${back}/n1`, 0o755);
  writeFileSync(`${back}/n1/file`, "same");
  await run(["flux-copy", ...SSH, "-w", "n1", "--fetch", file("same"), back]);
  expect(modeOf(`${back}/n1`)).toBe("700");
});
