// Has the installed ssh read the configuration, with `ssh -G`.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import { finished } from "node:stream/promises";
import pLimit from "p-limit";
import { atMost } from "../../base/async.js";
import { CodedError, explain } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { Account } from "./tokens.js";

/** Each costs a few milliseconds of CPU, unless a `Match exec` waits for something. */
const AT_ONCE = 16;

/** ssh has no limit on a `Match exec`, which may be waiting for a person to sign on. */
const LIMIT_MS = 300_000;

const LAST_WORDS_MS = 500;

/** What `ssh -G` prints: for each keyword, the rest of each of its lines. */
export type Report = Map<string, string[]>;

type Values = ReadonlyMap<string, readonly string[]>;

const turns = pLimit(AT_ONCE);

/** Throws EINVAL with ssh's own words if it refuses, and ENOENT if there is no ssh. */
export function askSsh(args: readonly string[], signal: AbortSignal): Promise<Report> {
  return turns(async () => {
    const child = spawn("ssh", ["-G", ...args], {
      signal,
      timeout: LIMIT_MS,
      stdio: ["ignore", "pipe", "pipe"],
    });
    let stderr = "";
    child.stderr?.on("data", (chunk) => {
      stderr = (stderr + chunk).slice(-4096);
    });
    try {
      // Not until stderr ends: a tunnel that a `Match exec` has started keeps that open.
      const [[status], stdout] = await Promise.all([
        once(child, "exit"),
        child.stdout.setEncoding("utf8").toArray(),
      ]).catch((error) => Promise.reject(explain("cannot run ssh", error)));
      if (status === 0) return parseReport(stdout.join(""));
      await atMost(LAST_WORDS_MS, finished(child.stderr));
      throw new CodedError("EINVAL", `ssh -G failed: ${complaintOf(stderr) || "it gave no reason"}`);
    } finally {
      // It is still read, or that tunnel would die of SIGPIPE.
      (child.stderr as Socket | undefined)?.unref();
    }
  });
}

/**
 * What ssh has against a configuration, whatever the host. Undefined if there is no ssh. Its words can be had only
 * where no `Match exec` might keep its stderr open.
 */
export function objectionOfSsh(
  args: readonly string[],
  words: "pipe" | "ignore",
  { env, cwd }: Account,
): { objection: string | undefined } | undefined {
  const { error, status, stderr } = spawnSync(
    "ssh",
    ["-G", "-T", "-oCanonicalizeHostname=no", ...args, "localhost"],
    {
      env,
      cwd,
      encoding: "utf8",
      timeout: LIMIT_MS,
      stdio: ["ignore", "ignore", words],
    },
  );
  return error ? undefined : { objection: status ? complaintOf(stderr ?? "") : undefined };
}

function complaintOf(stderr: string): string {
  const lines = stderr
    .split("\n")
    .filter((line) => line.trim() && !/terminating, \d+ bad|^Pseudo-terminal/.test(line));
  return printable(lines.slice(-2).join(" ")).replace(/^command-line:? line 0: /, "");
}

function parseReport(text: string): Report {
  const report: Report = new Map();
  for (const [, word = "", value = ""] of text.matchAll(/^(\S+) (.*)$/gm)) {
    const keyword = word.toLowerCase();
    report.set(keyword, [...(report.get(keyword) ?? []), value]);
  }
  return report;
}

export function differences(one: Values, other: Values): string[] {
  const same = (keyword: string): boolean => one.get(keyword)?.join("\n") === other.get(keyword)?.join("\n");
  return [...new Set([...one.keys(), ...other.keys()])].filter((keyword) => !same(keyword));
}
