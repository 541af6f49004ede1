// Sorts the labelled lines of pdsh by host. All text here is Latin-1, so that any bytes pass.
import { createReadStream, mkdirSync, statSync, writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { cached } from "../../base/async.js";
import { causeOf, explain, invalid } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { indexBy } from "../../hosts/hostlist.js";
import type { Logger } from "../logger.js";

const USAGE = [
  "Usage: dshbak [OPTION]... [FILE]...",
  " -h       Show this",
  " -c       Show each distinct output once, under its hosts",
  " -d DIR   Write a file for each host there",
  " -f       With -d, make DIR if it is missing",
];
const RULE = "-".repeat(16);

export async function dshbak(argv: string[], { screen }: Logger): Promise<number> {
  const { values, positionals } = readOptions(argv);
  const { c: coalesces, d: folder, f: makes } = values;
  if (values.h) return screen.print("stderr", USAGE.join("\n"))?.then(() => 0) ?? 0;
  if (coalesces && folder !== undefined) throw invalid("Do not specify both -c and -d");
  if (makes && folder === undefined) throw invalid("Option -f may only be used with -d");
  if (makes) mkdirSync(folder as string, { recursive: true });
  if (folder !== undefined && !statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw invalid(`Output directory ${folder} does not exist`);

  const outputs = await readOutputs(positionals.length > 0 ? positionals : ["-"]);
  const hosts = byNumber([...outputs.keys()]);
  const textOf = (host: string): string => outputs.get(host)?.join("") ?? "";
  if (folder !== undefined)
    return hosts.reduce((status, host) => Math.max(status, save(folder, host, textOf(host))), 0);
  const groups = coalesces
    ? [...indexBy(hosts, (host) => [textOf(host)]).values()].map((places) =>
        places.map((at) => hosts[at] as string),
      )
    : hosts.map((host) => [host]);
  for (const group of groups) {
    const bytes = Buffer.from(`${RULE}\n${fold(group)}\n${RULE}\n${textOf(group[0] as string)}`, "latin1");
    await screen.write("stdout", dshbak, false, () => bytes);
  }
  return 0;

  function save(into: string, host: string, text: string): number {
    try {
      // A line that only looks labelled must not choose where we write.
      if (host.includes("/") || host === ".." || host === ".") throw invalid("that is no host's name");
      writeFileSync(Buffer.concat([Buffer.from(`${into}/`), Buffer.from(host, "latin1")]), text, "latin1");
      return 0;
    } catch (error) {
      void screen.print(
        "stderr",
        printable(`dshbak: Failed to open output file '${into}/${host}': ${causeOf(error)}`),
      );
      return 1;
    }
  }
}

function readOptions(args: string[]): {
  values: { c?: boolean; d?: string; f?: boolean; h?: boolean };
  positionals: string[];
} {
  const options = {
    c: { type: "boolean" },
    d: { type: "string" },
    f: { type: "boolean" },
    h: { type: "boolean" },
  } as const;
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw invalid([causeOf(error).replace(/\. .*/s, ""), ...USAGE].join("\n"));
  }
}

/** Lines without a label are dropped. */
async function readOutputs(paths: readonly string[]): Promise<Map<string, string[]>> {
  const outputs = new Map<string, string[]>();
  const take = (line: string): void => {
    const [start, host] = /^[ \t]*([^ \t\r]+?)[ \t]*: ?/.exec(line) ?? [];
    if (start && host) cached(outputs, host, () => []).push(`${line.slice(start.length)}\n`);
  };
  for (const path of paths) {
    let unfinished = "";
    try {
      for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
        const [first, ...more] = (chunk as Buffer).toString("latin1").split("\n");
        const lines = [unfinished + first, ...more];
        unfinished = lines.pop() as string;
        lines.forEach(take);
      }
    } catch (error) {
      throw explain(`cannot read ${path}`, error);
    }
    take(unfinished);
  }
  return outputs;
}

/** By the number at the end, whatever comes before it. */
function byNumber(names: readonly string[]): string[] {
  const numberOf = (name: string): number => Number(/\d*$/.exec(name)?.[0]);
  return names.toSorted().sort((a, b) => numberOf(a) - numberOf(b));
}

/** Folds the last number of each name. Unlike in a hostlist, numbers of any width share one pair of brackets. */
function fold(names: readonly string[]): string {
  const parts = names.map((name) => /^(.*?)(\d+)(\D*)$/s.exec(name)?.slice(1) ?? [name, "", ""]);
  return [...indexBy(parts, ([stem, number, suffix]) => [`${suffix}\0${stem}\0${number && "#"}`])]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, places]) => {
      const [first] = places as [number];
      if (places.length === 1) return names[first];
      const [stem, , suffix] = parts[first] as string[];
      return `${stem}[${rangesOf(places.map((at) => parts[at]?.[1] as string))}]${suffix}`;
    })
    .join(",");
}

function rangesOf(numbers: readonly string[]): string {
  const ranges: string[][] = [];
  /** Each range, by the text that would go on with it. */
  const byNext = new Map<string, string[]>();
  for (const text of numbers.toSorted((a, b) => Number(a) - Number(b))) {
    const range = byNext.get(text) ?? (ranges[ranges.push([text]) - 1] as string[]);
    if (range[0] !== text) range[1] = text;
    byNext.set(String(BigInt(text) + 1n).padStart(text.length, "0"), range);
  }
  return ranges.map((range) => range.join("-")).join(",");
}
