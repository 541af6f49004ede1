// pdcp and rpdcp, as copies of ours.
import { lstatSync, mkdtempSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { decodeBytes } from "../../base/bytes.js";
import { causeOf, invalid } from "../../base/errors.js";
import { removeAtExit } from "../../base/janitor.js";
import { quoted } from "../../base/text.js";
import { type CopyRequest, planCopy } from "../../copy/copy.js";
import { raw } from "../../copy/local-file.js";
import { type RankReport, rankCode } from "../../exec/report.js";
import { fileNames } from "../../hosts/file-names.js";
import type { Presenter } from "../../output/presenter.js";
import { noteTraffic } from "../garbage.js";
import type { Logger } from "../logger.js";
import { createJournal } from "../run/presenters.js";
import type { PdshArguments } from "./arguments.js";
import type { Target } from "./groups.js";
import { withTargets } from "./open.js";
import { runAsPdsh } from "./results.js";

type Request = Pick<CopyRequest, "fetch" | "sources" | "destination" | "followsLinks">;

export async function pdcp(args: PdshArguments, targets: readonly Target[], logger: Logger): Promise<number> {
  const [sources, destination] = [args.operands.slice(0, -1), args.operands.at(-1)];
  if (destination === undefined || sources.length === 0)
    throw invalid("pcp requires source and dest filenames");
  // The real ones give these paths to the host's shell.
  const [unread] =
    (args.name === "pdcp"
      ? /%[hun%]|[$`*?\\]|\{.*,.*\}/.exec(destination)
      : /%[hun%]|[$`]|\{[^\0]*,[^\0]*\}/.exec(sources.join("\0"))) ?? [];
  if (unread) throw invalid(`${quoted(unread)} in a path on the hosts is not supported`);
  if (args.name === "pdcp") return copy(args, targets, logger, sending(sources, destination, args.has("r")));
  if (!statSync(raw(destination), { throwIfNoEntry: false })?.isDirectory())
    throw invalid("reverse copy dest must be a directory");
  const folder = resolve(mkdtempSync(join(destination, ".rpdcp.")));
  const callOff = removeAtExit(folder);
  try {
    return await copy(args, targets, logger, { fetch: true, sources, destination: folder }, destination);
  } finally {
    rmSync(folder, { recursive: true, force: true });
    callOff();
  }
}

/** For pdcp a directory always goes into DEST, and with a slash at its end only what is in it does. */
function sending(sources: readonly string[], destination: string, recursive: boolean): Request {
  const directories = sources.filter((source) => {
    const stats = statSync(raw(source), { throwIfNoEntry: false });
    if (!stats) throw invalid(`can't stat ${source}`);
    if (stats.isDirectory() && !recursive) throw invalid(`use -r to copy directories: ${source}`);
    return stats.isDirectory();
  });
  return {
    fetch: false,
    sources: sources.map((source) => source.replace(/\/$/, "/.")),
    destination:
      sources.length > 1 || directories.length > 0 ? destination.replace(/([^/])$/, "$1/") : destination,
    followsLinks: true,
  };
}

/** A fetch's files go on to `last`, each as NAME.HOST. */
function copy(
  args: PdshArguments,
  targets: readonly Target[],
  logger: Logger,
  request: Request,
  last?: string,
): Promise<number> {
  return withTargets(args, targets, logger, async ({ args: ours, opened, slips }) => {
    const options = {
      preserve: args.has("p"),
      fanout: ours.fanout?.(),
      timeout: ours.timeout?.(),
      audit: ours.audit,
    };
    const { plan, finish, giveWarnings, close } = await planCopy(
      opened,
      { ...request, onBytes: noteTraffic },
      options,
    );
    const names = fileNames(plan.instance.inventory);
    let isAllPlaced = true;
    const place = (report: RankReport): RankReport => {
      finish(report);
      if (last === undefined || rankCode(report) !== 0) return report;
      const name = names[report.rank] as string;
      try {
        for (const [path, into] of fetched(join(request.destination, name)))
          merge(path, join(last, `${into}.${name}`));
        return report;
      } catch (error) {
        const message = `cannot write into ${last}: ${causeOf(error)}`;
        logger.error(`${name}: fatal: ${message}`);
        isAllPlaced = false;
        return { ...report, outcome: { kind: "failed", code: "EIO", message } };
      }
    };
    try {
      await slips.settle(plan, request.fetch ? "fetch from" : "copy to");
      const journal = await createJournal(ours, plan, logger, { command: args.operands });
      const placing: Presenter = {
        onEnd: (report) => {
          const placed = place(report);
          journal.onEnd?.(placed);
        },
        finish: (unfinished) => journal.finish?.(unfinished),
      };
      const status = await runAsPdsh(plan, {
        args,
        targets,
        logger,
        presenters: [placing, { finish: giveWarnings }],
      });
      return isAllPlaced ? status : Math.max(status, 1);
    } finally {
      await close();
    }
  });
}

function fetched(folder: string): [path: string, name: string][] {
  return readdirSync(raw(folder), "buffer")
    .map(decodeBytes)
    .map((name) => [join(folder, name), name]);
}

/** A link is never followed, since an earlier fetch may have brought it. */
function merge(from: string, to: string): void {
  const isDirectory = (path: string): boolean =>
    lstatSync(raw(path), { throwIfNoEntry: false })?.isDirectory() === true;
  if (!isDirectory(from) || !isDirectory(to)) renameSync(raw(from), raw(to));
  else for (const [path, name] of fetched(from)) merge(path, join(to, name));
}
