// `@last:failed`, `@last:ok` and `@last:odd`: groups from the journal's last run of this terminal or script.
import { invalid } from "../base/errors.js";
import { printable, shellWord } from "../base/text.js";
import type { Group } from "../hosts/language/scope.js";
import { IdSet } from "../idset/idset.js";
import { findCaller, findSelf } from "../journal/caller.js";
import { records } from "../journal/file.js";
import { type Begin, type End, unpackHosts } from "../journal/records.js";
import { groupIn, NoGroup, type Source } from "./source.js";

const NAMES = ["failed", "ok", "odd"];
const SHOWN_LENGTH = 60;

export class LastRun implements Source {
  readonly title = "the journal";
  readonly #note: (message: string) => void;

  constructor(note: (message: string) => void) {
    this.#note = note;
  }

  async group(name: string): Promise<Group> {
    if (name !== "*" && !NAMES.includes(name)) throw new NoGroup(`@last has only ${NAMES.join(", ")}`);
    const { begin, end } = findLast();
    const words = printable(begin.command.map(shellWord).join(" "));
    const run = `the last run (${words.length > SHOWN_LENGTH ? `${words.slice(0, SHOWN_LENGTH)}...` : words}, at ${begin.time})`;
    if (!begin.targets) throw invalid(`@last: ${run} was on test ranks`);
    if (!end) throw invalid(`@last: ${run} has not ended, or was killed`);
    const positions = name === "odd" ? end.odd : end.failed;
    if (positions === undefined) throw invalid(`@last:odd: ${run} had no --gather or --diff`);
    this.#note(`@last is ${run}`);
    const marked = IdSet.decode(positions);
    const all = unpackHosts(begin.targets);
    const hosts = all.filter((_, at) => name === "*" || marked.has(at) !== (name === "ok"));
    if (name === "odd" && hosts.length === all.length)
      throw invalid(`@last:odd: ${run} had no output to compare`);
    // Only the broker knows how it reached them.
    const refusal =
      begin.broker && "the last run went through a broker, so give @last to -r, with that broker";
    return groupIn(
      this,
      name,
      hosts.map((host) => ({ ...host, ignoresSettings: true, refusal })),
    );
  }

  all(): Promise<Group> {
    return this.group("*");
  }

  async list(): Promise<string[]> {
    return NAMES;
  }
}

/** Another broker, or a login of our own, may lead elsewhere under the same names. */
export function checkBrokerOfLast(uri: string): void {
  if (findLast().begin.broker !== uri) throw invalid("@last: the last run did not go through this broker");
}

interface Found {
  readonly begin: Begin;
  readonly end: End | undefined;
}

function lastOf(caller: string): Found | undefined {
  const ends = new Map<string | undefined, End>();
  for (const record of records<Begin | End>()) {
    if (record.event === "end") ends.set(record.id, record as End);
    if (record.event === "begin" && record.caller === caller)
      return { begin: record as Begin, end: ends.get(record.id) };
  }
  return undefined;
}

function findLast(): Found {
  const self = findSelf();
  const own = self.busySince === undefined ? undefined : lastOf(self.name);
  const last = own ?? lastOf(findCaller());
  // If this process was a script before, what its own caller ran earlier is not the run that it means.
  if (last && (own || Date.parse(last.begin.time) >= (self.busySince ?? 0))) return last;
  throw invalid(
    "@last: the journal has no run of this terminal or script; a script's runs are kept only with --journal=always",
  );
}
