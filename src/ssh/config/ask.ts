// Has the installed ssh read the configuration, with `ssh -G`.
import { execFile, spawnSync } from "node:child_process";
import pLimit from "p-limit";
import { CodedError, codeOf, explain } from "../../base/errors.js";
import { printable } from "../../base/text.js";

/** Each costs a few milliseconds of CPU, unless a `Match exec` waits for something. */
const AT_ONCE = 16;

/** ssh has no limit on a `Match exec`, which may be waiting for a person to sign on. */
const LIMIT_MS = 300_000;

/** What `ssh -G` prints: for each keyword, the rest of each of its lines. */
export type Report = Map<string, string[]>;

const turns = pLimit(AT_ONCE);

/** Throws EINVAL with ssh's own words if it refuses, and ENOENT if there is no ssh. */
export function askSsh(args: readonly string[], signal: AbortSignal): Promise<Report> {
  return turns(
    () =>
      new Promise<Report>((resolve, reject) => {
        const child = execFile(
          "ssh",
          ["-G", ...args],
          { signal, timeout: LIMIT_MS },
          (error, stdout, stderr) => {
            if (!error) resolve(parseReport(stdout));
            else if (codeOf(error)) reject(explain("cannot run ssh", error));
            else
              reject(
                new CodedError("EINVAL", `ssh -G failed: ${complaintOf(stderr) || "it gave no reason"}`),
              );
          },
        );
        child.stdin?.end();
      }),
  );
}

/** What ssh has against a configuration, whatever the host. Undefined if there is no ssh. */
export function objectionOfSsh(args: readonly string[]): { objection: string | undefined } | undefined {
  const { error, status, stderr } = spawnSync(
    "ssh",
    ["-G", "-T", "-oCanonicalizeHostname=no", ...args, "localhost"],
    { encoding: "utf8", timeout: LIMIT_MS },
  );
  return error ? undefined : { objection: status ? complaintOf(stderr) : undefined };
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

export function differences(one: Report, other: Report): string[] {
  const same = (keyword: string): boolean => one.get(keyword)?.join("\n") === other.get(keyword)?.join("\n");
  return [...new Set([...one.keys(), ...other.keys()])].filter((keyword) => !same(keyword));
}
