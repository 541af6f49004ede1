// Copies down the tree of a real Flux. Each rank sees a directory of its own at one path.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { BARE, boot, LOOPBACK, watched } from "../support/flux.ts";
import {
  broker,
  ENV,
  file,
  fleet,
  folderOf,
  lines,
  requires,
  run,
  scratch,
  start,
  until,
} from "../support/harness.ts";
import { proxy } from "../support/proxy.ts";

const MIB = 2 ** 20;
const RANKS = [0, 1, 2, 3];

test("without Flux, -v says why each host is sent its own copy", async () => {
  const { stderr } = await run(["flux-copy", "-v", "--test-size=2", file("text"), join(scratch(), "copy")]);
  expect(stderr).toContain("each host is sent its own copy: the hosts are not reached through Flux");
});

describe("on a real Flux", () => {
  requires("root", "flux");

  async function booted({ options = [], room = "1G" } = {}) {
    const [own, view, tmp, link] = [scratch(), scratch(), scratch(), await proxy(fleet.ports.openssh)];
    for (const rank of RANKS) mkdirSync(`${own}/${rank}`);
    execFileSync("mount", ["-t", "tmpfs", "-o", `size=${room}`, "none", tmp]);
    onTestFinished(() => void execFileSync("umount", ["--lazy", tmp]));
    const mounts = `mount --bind ${own}/$PMI_RANK ${view}`;
    const flux = watched(`TMPDIR=${tmp} exec unshare --mount sh -ec '${mounts}; exec "$@"' sh \\
      "$(PATH='${ENV.PATH}'; command -v flux)" "$@"`);
    const argv = boot(
      "node[0-3]",
      `-oPort=${link.port}`,
      LOOPBACK,
      "--flux-option=-Stbon.topo=kary:2",
      ...options,
    );
    const { env } = await broker(argv.slice(1), flux);
    const onRank = async (rank, script) =>
      (await run(["flux-exec", `-r${rank}`, "-c", script], { env })).stdout;
    return {
      env,
      view,
      onRank,
      at: (rank, name = "") => `${own}/${rank}/${name}`,
      copy: (...args) => start(["flux-copy", "-v", ...args, `${view}/`], { env }),
      sent: () => link.links.reduce((sum, { bytes }) => sum + bytes.client, 0),
      /** The modes of what is held on rank 0, and how many blobs its broker has mapped. */
      stored: async () =>
        lines(
          await onRank(
            0,
            `find ${tmp} -path '*/.flux-copy.*' -printf 'mode %m\\n'; flux module stats -p mmap.blobs content`,
          ),
        ),
    };
  }
  const DOWN_THE_TREE = { code: 0, stderr: expect.stringContaining("contents go down Flux's tree") };
  const same = (one, other) => readFileSync(one).equals(readFileSync(other));

  test("a tree of files is sent once, arrives whole everywhere, and is then gone from the store", async () => {
    const { copy, at, sent, stored } = await booted();
    const sizes = [0, 1, 4096, MIB - 17, MIB - 16, MIB, 256 * 1024, 18 * MIB + 5, ...Array(200).fill(9000)];
    const source = folderOf(
      Object.fromEntries(sizes.map((size, at) => [`d${at % 3}/f ${at}`, randomBytes(size)])),
    );
    truncateSync(`${source}/d1/f 1`, 2 * MIB);
    const before = sent();
    const result = await copy("--json", source).done;
    expect(result).toMatchObject(DOWN_THE_TREE);
    const total = sizes.reduce((sum, size) => sum + size) + 2 * MIB - 1;
    expect(sent() - before).toBeLessThan(1.5 * total);
    expect(lines(result.stdout).map((line) => JSON.parse(line).bytes)).toEqual(RANKS.map(() => total));
    for (const rank of RANKS) execFileSync("diff", ["-r", source, at(rank, source.split("/").at(-1))]);
    expect(await stored()).toEqual(["0"]);
    const again = await copy(source).done;
    expect([again.code, again.stderr.includes("Flux's tree")]).toEqual([0, false]);
  });

  test("under --sudo too, and to ranks without rank 0", async () => {
    const { copy, at } = await booted();
    const source = file(randomBytes(MIB), "secret", 0o600);
    const result = await copy("--sudo", "-x0", source).done;
    expect([result, result.stderr.includes("own copy")]).toMatchObject([DOWN_THE_TREE, false]);
    expect([
      readdirSync(at(0)),
      statSync(at(3, "secret")).mode & 0o777,
      same(source, at(3, "secret")),
    ]).toEqual([[], 0o600, true]);
  });

  /** A copy of which rank 0 holds all, and which rank 3 cannot finish until `release`. */
  async function underWay() {
    const flux = await booted();
    const source = file(randomBytes(96 * MIB), "large");
    writeFileSync(flux.at(3, "large"), "old");
    const running = flux.copy(source);
    await until(() => readdirSync(flux.at(3)).length === 2);
    return { ...flux, running, source };
  }

  test.each(["SIGINT", "SIGKILL"])(
    "after %s nothing is left, and it was never open to others",
    async (signal) => {
      const { running, stored, at } = await underWay();
      running.child.kill("SIGSTOP");
      expect(new Set((await stored()).filter((line) => line.startsWith("mode")))).toEqual(
        new Set(["mode 600", "mode 700"]),
      );
      running.child.kill(signal);
      running.child.kill("SIGCONT");
      expect((await running.done).code).not.toBe(0);
      await until(async () => (await stored()).join() === "0");
      await until(() => RANKS.every((rank) => readdirSync(at(rank)).every((name) => name === "large")));
      expect(readFileSync(at(3, "large"), "latin1").slice(0, 9)).toBe("old");
    },
  );

  test("if the agent on rank 0 is killed, what it held is still removed", async () => {
    const { running, stored, at, source, onRank } = await underWay();
    running.child.kill("SIGSTOP");
    const holder = await onRank(0, 'fuser "$(flux getattr statedir)"/.flux-copy.* 2>/dev/null');
    process.kill(Number(holder), "SIGKILL");
    running.child.kill("SIGCONT");
    expect([(await running.done).code, same(source, at(3, "large")), await stored()]).toEqual([
      0,
      true,
      ["0"],
    ]);
  });

  test("if what rank 0 holds is damaged, the old file stays and the copy fails", async () => {
    const { running, at, onRank } = await underWay();
    running.child.kill("SIGSTOP");
    await onRank(0, 'echo damage | dd of="$(echo "$(flux getattr statedir)"/.flux-copy.*)/7" conv=notrunc');
    running.child.kill("SIGCONT");
    expect(await running.done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("content store did not"),
    });
    expect([readdirSync(at(3)), statSync(at(3, "large")).size]).toEqual([["large"], 3]);
  });

  /** Rank 3's next request is never answered. */
  async function stuck() {
    const flux = await underWay();
    flux.running.child.kill("SIGSTOP");
    await flux.onRank(1, "flux module remove -f content");
    flux.running.child.kill("SIGCONT");
    await until(() => existsSync(flux.at(2, "large")));
    return flux;
  }

  test("a host whose parent has lost a request asks again", async () => {
    const { running, onRank, source, at } = await stuck();
    await onRank(1, "flux module load content");
    expect([(await running.done).code, same(source, at(3, "large"))]).toEqual([0, true]);
  });

  test("and meanwhile still sees that the launcher has gone", async () => {
    const { running, at } = await stuck();
    running.child.kill("SIGKILL");
    await until(() => readdirSync(at(3)).length === 1);
  });

  test("two copies of one file at once do not take each other's blobs away", async () => {
    const { copy, at } = await booted();
    const contents = randomBytes(40 * MIB);
    const sources = [file(contents.subarray(0, 4 * MIB), "short"), file(contents, "long")];
    expect(await Promise.all(sources.map((source) => copy(source).done))).toMatchObject([
      DOWN_THE_TREE,
      DOWN_THE_TREE,
    ]);
    expect(same(sources[1], at(3, "long"))).toBe(true);
  });

  test.each([
    ["this Flux has no content store", { options: BARE }],
    ["rank 0 has too little room", { room: "24M" }],
    ["node3: sent its own copy: it cannot load", {}, "flux module remove -f content"],
  ])("where %s, it is copied as elsewhere", async (why, settings, onItsParent) => {
    const { copy, at, onRank } = await booted(settings);
    if (onItsParent) await onRank(1, onItsParent);
    const source = file(randomBytes(16 * MIB), "large");
    expect(await copy(source).done).toMatchObject({ code: 0, stderr: expect.stringContaining(why) });
    expect(RANKS.map((rank) => same(source, at(rank, "large")))).toEqual(RANKS.map(() => true));
  });
});
