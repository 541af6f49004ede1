// Generated trees, copied onto generated trees by both agents.
import { execFileSync } from "node:child_process";
import { dirname } from "node:path";
import fc from "fast-check";
import pLimit from "p-limit";
import { describe, expect, onTestFinished, test } from "vitest";
import { deferred, ignore } from "../../src/base/async.ts";
import { Agent } from "../../src/copy/agent/agent.ts";
import { agentCommand } from "../../src/copy/agent/command.ts";
import { parseGreeting } from "../../src/copy/agent/protocol.ts";
import { readRules } from "../../src/copy/options.ts";
import { Facts } from "../../src/copy/send/facts.ts";
import { Scanner } from "../../src/copy/send/manifest.ts";
import { Sending } from "../../src/copy/send/send.ts";
import { stepsFor } from "../../src/copy/send/steps.ts";
import { Surveyor } from "../../src/copy/send/survey.ts";
import { planRun } from "../../src/exec/planner.ts";
import { download, open, upload } from "../../src/index.ts";
import { backendOf } from "../../src/library/handle/handle.ts";
import { requires, SSH, scratch } from "../support/harness.ts";
import { cases } from "../support/sample.ts";
import { plant, snapshot, treePairs } from "../support/tree-pairs.ts";

requires("root", "rsync");

const PLAIN = 47_001;
const rarely = (value) => fc.constantFrom(undefined, undefined, undefined, value);
const someOptions = (asRoot) =>
  fc.record({
    preserve: fc.boolean(),
    quick: rarely(true),
    backup: rarely(true),
    mode: rarely("640"),
    skip: rarely("/c"),
    owner: rarely(asRoot ? "47002:47003" : undefined),
  });

/** The parts of a snapshot that a copy with these options answers for. */
function outline(tree, { preserve, quick, wanted }, more = ["owner"]) {
  const hasTime = (path, kind) =>
    !path.endsWith("~") &&
    (kind === "file" ? preserve || quick : kind === "directory" && preserve && (!wanted || path in wanted));
  const line = (path, one) => [
    one.kind,
    one.holds,
    one.mode.toString(8),
    hasTime(path, one.kind) && one.time,
    ...more.map((key) => one[key]),
  ];
  return Object.fromEntries(
    Object.entries(tree).map(([path, one]) => [path, JSON.stringify(line(path, one))]),
  );
}

function rsync(source, target, { preserve, quick, backup, skip, mode }) {
  const flags = [
    ...["-rl", quick ? "-t" : "-c", preserve && "-pt", backup && "-b"],
    ...[skip && `--exclude=${skip}`, mode && `--chmod=F${mode}`],
  ].filter(Boolean);
  execFileSync("sh", ["-c", 'umask 002; exec rsync "$@"', "sh", ...flags, `${source}/`, target]);
}

/** The contents that a stranger, or a member of the group, can read. */
function exposed(tree) {
  const reaches = (path, bit) =>
    path === "" ||
    (tree[dirname(path).replace(/^\/$/, "")].mode & bit && reaches(dirname(path).replace(/^\/$/, ""), bit));
  return Object.entries(tree).flatMap(([path, { kind, mode, holds }]) =>
    [0o001, 0o010]
      .filter((bit) => kind === "file" && holds && mode & (bit << 2) && reaches(path, bit))
      .map((bit) => `${bit} ${holds}`),
  );
}

function brokenPromises(before, now, after) {
  const broken = exposed(now)
    .filter((one) => ![...exposed(before), ...exposed(after)].includes(one))
    .map((one) => `open: ${one}`);
  for (const path of Object.keys(after)) {
    const [old, current, last] = [before[path], now[path], after[path]];
    const ends = [old, last].filter(
      ({ kind, holds } = {}) => current && kind === current.kind && holds === current.holds,
    );
    if ((old || current) && ends.length === 0) broken.push(`lost: ${path}`);
    if (current && current.mode & 0o077 & ~ends.reduce((all, { mode }) => all | mode, 0))
      broken.push(`mode: ${path}`);
    const works = (one) => one && one.works !== false;
    if (works(old) && works(last) && !works(current)) broken.push(`broken: ${path}`);
  }
  return broken;
}

/** Carries out a plan one step at a time, and hangs up after `share` of them. */
function stepThrough(handle, source, target, options, share, afterStep) {
  return backendOf(handle).lend(async (opened) => {
    const rules = readRules(options, false);
    const base = await planRun(opened, [":"], { env: ["-*"], cwd: "~" });
    const command = agentCommand(base.command, base.login, { writes: true, times: true, mayUsePython: true })(
      ".flux-copy.test",
    );
    const manifest = await new Scanner(target, rules, {
      warn: ignore,
      over: new AbortController().signal,
    }).scan([source]);
    const sending = new Sending(
      manifest,
      { bytes: 0 },
      { rules, surveyor: new Surveyor(), warn: ignore, onBytes: ignore },
    );
    const started = deferred();
    const agent = new Agent(base.instance, 0, command, { onStart: started.resolve }, pLimit(1));
    await started.promise;
    const host = parseGreeting(await agent.answer());
    const plan = await sending.plan(agent, new Facts(host));
    const steps = [...stepsFor(plan)];
    for (const step of steps.slice(0, Math.ceil(steps.length * share))) {
      await sending.carryOut(agent, host, plan, [step], false);
      afterStep(step.order);
    }
    agent.hangUp();
    await agent.process.outcome;
  });
}

const times = (count) => ({ numRuns: cases(count), endOnFailure: true });

describe.each([
  ["Python, as root", "python", "root", 80],
  ["Python, as a user", "python", "plain", 30],
  ["the shell, as root", "sh", "root", 10],
  ["the shell, as a user", "sh", "plain", 6],
])("in %s", { tags: "generated", timeout: 3_600_000 }, (_name, helper, user, count) => {
  const connect = async () => {
    const handle = await open(`hosts://${user}@n1`, { sshConfig: SSH[1], helper });
    onTestFinished(() => handle.close());
    return handle;
  };
  const uid = user === "root" ? undefined : PLAIN;

  test("a copy does what its preview said and rsync does, only once, and is safe at every step", async () => {
    const [handle, folder] = [await connect(), scratch()];
    const [source, target, theirs] = ["source", "host/in", "rsync/in"].map((name) => `${folder}/${name}`);
    for (const name of ["host", "rsync"])
      plant(`${folder}/${name}`, { children: {}, mode: 0o755, time: 1 }, uid);
    let compared = 0;

    const check = async ([ours, there], options, share) => {
      const send = async (more) => {
        const { status, error, changes, diff } = (
          await upload(handle, source, target, { ...options, diff: true, ...more })
        ).ranks[0];
        return { status, error, changes, diff };
      };
      plant(source, ours);
      plant(target, there, uid);
      const before = snapshot(target);
      const preview = await send({ dryRun: true });
      expect(snapshot(target)).toEqual(before);
      if (preview.status === "failed") {
        expect(preview.error).toMatch(uid ? /link|directory/ : /link|(not )?a directory/);
        expect((await send()).status).toBe("failed");
        if (!/cannot be written/.test(preview.error)) expect(snapshot(target)).toEqual(before);
        return;
      }
      expect(await send()).toEqual(preview);
      const after = snapshot(target);
      // Writing through a link ages a directory that is no part of the copy.
      const wanted = snapshot(source);
      const [old, fresh] = [before, after].map((tree) => outline(tree, { ...options, wanted }));
      const changed = Object.keys({ ...old, ...fresh }).filter((path) => old[path] !== fresh[path]);
      const shown = [...new Set(preview.diff.map(({ path }) => path.slice(target.length)))];
      expect(shown.sort()).toEqual(changed.sort());
      expect(await send()).toEqual({ status: "unchanged", error: null, changes: 0, diff: [] });
      expect(snapshot(target)).toEqual(after);

      for (const [path, { kind, owner }] of Object.entries(after)) {
        const isNew = before[path]?.kind !== kind;
        if (kind === "link" || wanted[path]?.kind !== kind || /^\/c(\/|$)/.test(options.skip ? path : ""))
          continue;
        const given = (isNew || kind === "file") && options.owner;
        expect([path, owner]).toEqual([
          path,
          given || (isNew ? `${uid ?? 0}:${uid ?? 0}` : before[path].owner),
        ]);
      }
      // Unlike rsync, we write through a link, give --mode to old files too, and back up only what differs.
      const followed = Object.keys(wanted).some(
        (path) => wanted[path].kind === "file" && after[path]?.kind === "link",
      );
      if (!followed && (options.preserve || !options.mode) && !(options.quick && options.backup)) {
        plant(theirs, there, uid);
        rsync(source, theirs, options);
        // Nor do we take away a directory's time for --quick, or let rsync's backups set it.
        const rules = { ...options, preserve: options.preserve && !options.backup };
        expect(outline(after, rules, [])).toEqual(outline(snapshot(theirs), rules, []));
        compared++;
      }

      for (const part of [1, share]) {
        plant(target, there, uid);
        await stepThrough(handle, source, target, options, part, (order) => {
          if (part === 1)
            expect([order, brokenPromises(before, snapshot(target), after)]).toEqual([order, []]);
        });
      }
      expect(Object.keys(snapshot(target)).filter((path) => !(path in after))).toEqual([]);
      expect((await send()).error).toBe(null);
      expect(outline(snapshot(target), { ...options, wanted })).toEqual(fresh);
    };
    await fc.assert(
      fc.asyncProperty(
        treePairs,
        someOptions(!uid),
        fc.noBias(fc.integer({ min: 0, max: 99 })).map((n) => n / 100),
        check,
      ),
      times(count),
    );
    expect(compared).toBeGreaterThan(cases(count) / 10);
  });

  if (uid) return;

  test("a fetch onto an earlier one does what its preview said and rsync does, only once", async () => {
    const [handle, folder] = [await connect(), scratch()];
    const [source, target, theirs] = ["in", "out/n1/in", "rsync"].map((name) => `${folder}/${name}`);
    plant(`${folder}/out`, {
      children: { n1: { children: {}, mode: 0o700, time: 1 } },
      mode: 0o755,
      time: 1,
    });
    const ownable = (tree) =>
      Object.fromEntries(
        Object.entries(tree).map(([path, one]) => [
          path,
          { ...one, mode: one.mode | (one.kind === "directory" ? 0o700 : 0) },
        ]),
      );
    const check = async ([there, earlier], options) => {
      const fetch = async (more) => {
        const { status, error, changes, diff } = (
          await download(handle, source, `${folder}/out`, { ...options, diff: true, ...more })
        ).ranks[0];
        return { status, error, changes, diff };
      };
      plant(source, there);
      for (const path of [target, theirs]) plant(path, earlier);
      const before = snapshot(target);
      const preview = await fetch({ dryRun: true });
      expect(snapshot(target)).toEqual(before);
      expect(await fetch()).toEqual(preview);
      const after = snapshot(target);
      if (preview.status === "failed")
        return void expect([preview.error, after]).toEqual([expect.stringMatching(/earlier fetch/), before]);
      const [old, fresh] = [before, after].map((tree) => outline(tree, options, []));
      const changed = Object.keys(fresh).filter((path) => old[path] !== fresh[path]);
      expect([...new Set(preview.diff.map(({ path }) => path.slice(2)))].sort()).toEqual(changed.sort());
      expect(await fetch()).toEqual({ status: "unchanged", error: null, changes: 0, diff: [] });
      if (options.backup) return;
      rsync(source, theirs, options);
      expect(outline(ownable(after), options, [])).toEqual(outline(ownable(snapshot(theirs)), options, []));
    };
    const options = fc.record({
      preserve: fc.boolean(),
      quick: rarely(true),
      backup: rarely(true),
      skip: rarely("c"),
    });
    await fc.assert(fc.asyncProperty(treePairs, options, check), times(count));
  });
});
