// A hostlist a line, `[name]` to open a group, and pdsh's `#include`.
import { existsSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { CodedError, invalid } from "../../base/errors.js";
import { MAX_TEXT_BYTES } from "../../base/text.js";
import { formatHost, type Host } from "../host.js";
import { Inventory } from "../inventory.js";
import { Tally } from "../tally.js";
import { badLine, type Format, HostsFile, type Line } from "./format.js";
import { INCLUDE, parseHeader, parseHostLine } from "./line.js";
import { Roster } from "./roster.js";
import { checkSize } from "./size.js";
import { TableCheck } from "./titles.js";

/** A blank line, or a comment that is not an `#include`. */
const NOTHING = new RegExp(`^(?!${INCLUDE.source.slice(1)})[\\s,]*($|[#;])`);
const MAX_DEPTH = 100;

export const plain: Format = { read: (file) => new PlainReader(file).read() };

class PlainReader {
  readonly #top: HostsFile;
  /** All lines, with those of included files in their place. */
  readonly #lines: [HostsFile, Line, TableCheck][] = [];
  readonly #roster = new Roster();
  readonly #included = new Set<string>();
  readonly #tally = new Tally();
  /** How often each group has named each host. */
  readonly #mentions = new Map<string, number>();
  #bytes = 0;
  #group = "ungrouped";

  constructor(file: HostsFile) {
    this.#top = file;
  }

  read(): Inventory {
    this.#gather(this.#top, []);
    for (const [file, line, check] of this.#lines)
      file.eachLine(() => this.#readLine(file, line, check), [line]);
    this.#warnOfPorts();
    this.#top.followsIncludes = true;
    return new Inventory(this.#roster.hosts, this.#roster.groups());
  }

  /** `chain` is the files that led here. */
  #gather(file: HostsFile, chain: readonly string[]): void {
    const includes = INCLUDE.test(file.text);
    const real = file.kind === "file" ? realpathSync(file.path) : file.path;
    this.#bytes += file.bytes.length;
    if (this.#bytes > MAX_TEXT_BYTES)
      throw new CodedError("EFBIG", "the included files are larger than the limit of 32 MiB");
    if (includes || chain.length > 0) checkSize(file, this.#tally);
    const check = new TableCheck(file);
    const take = (line: Line): void => {
      const name = line.text[0] === "#" ? INCLUDE.exec(line.text)?.[1] : undefined;
      if (name === undefined) this.#lines.push([file, line, check]);
      else this.#include(name, [...chain, real]);
    };
    file.eachLine(take, includes ? file.linesExcept(NOTHING) : file.lines);
  }

  #include(name: string, chain: readonly string[]): void {
    const { options, path, kind } = this.#top;
    // As in pdsh, a bare name is sought beside the first file, whichever file includes it.
    const folders = options.includePath ?? [kind === "file" ? dirname(path) : "."];
    const paths = /^\.{0,2}\//.test(name) ? [name] : folders.map((folder) => join(folder, name));
    const found = paths.find((candidate) => existsSync(candidate));
    if (!found)
      throw invalid(
        `#include: there is no file ${paths.join(" or ")}; for a comment, put a space after the #`,
      );
    const real = realpathSync(found);
    if (chain.includes(real) || chain.length > MAX_DEPTH)
      throw new CodedError("ELOOP", `#include goes round in a loop: ${[...chain, real].join(" includes ")}`);
    if (this.#included.has(real)) return;
    this.#included.add(real);
    const file = new HostsFile(found, options);
    if (file.kind === "folder") throw invalid(`#include: ${found} is a folder`);
    this.#gather(file, chain);
  }

  #readLine(file: HostsFile, line: Line, check: TableCheck): void {
    const header = parseHeader(line);
    const parsed = header ? undefined : parseHostLine(file, line);
    if (header?.kind || parsed?.variables.size)
      throw badLine(line, "is not of the plain format, but of Ansible's or MPI's");
    if (header) {
      check.startGroup();
      this.#group = header.name;
      this.#roster.group(header.name);
    } else if (parsed) {
      check.check(line, parsed);
      for (const hosts of parsed.terms) for (const host of hosts) this.#mention(host, file, line);
    }
  }

  /** A host's second mention in one group is a second rank; in another group it is the same rank. */
  #mention(host: Host, file: HostsFile, line: Line): void {
    const name = formatHost(host);
    const key = `${this.#group} ${name}`;
    // Files that include each other overlap, and pdsh runs once on each host.
    const earlier = this.#included.size > 0 ? 0 : (this.#mentions.get(key) ?? 0);
    this.#mentions.set(key, earlier + 1);
    this.#roster.add(host, [this.#group], earlier === 0 ? name : `${name} ${earlier}`);
    if (earlier === 0 || file.options.formatNamed) return;
    const once = this.#group === "ungrouped" ? "mpi" : "ansible";
    file.warn(
      `this file names ${name} twice, so the command runs there twice; --hostfile-format=${once} takes each host once, and --hostfile-format=plain keeps the repeats`,
      line,
      "twice",
    );
  }

  #warnOfPorts(): void {
    const { hosts } = this.#roster;
    const withPort = new Map(hosts.flatMap((host) => (host.port ? [[host.name, host] as const] : [])));
    const bare = withPort.size > 0 && hosts.find(({ name, port }) => !port && withPort.has(name));
    if (!bare || this.#top.options.formatNamed || this.#group === "ungrouped") return;
    this.#top.warn(
      `${formatHost(withPort.get(bare.name) as Host)} and ${bare.name} are two ranks here, and one host to Ansible; say which with --hostfile-format=plain or --hostfile-format=ansible`,
    );
  }
}
