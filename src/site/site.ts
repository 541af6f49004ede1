// All the places where a site keeps its hosts, as the scope of what a person types. Each is read when first needed.
import { cached } from "../base/async.js";
import { causeOf, invalid } from "../base/errors.js";
import { configPaths } from "../base/folders.js";
import { findProgram } from "../base/path.js";
import { quoted } from "../base/text.js";
import { readHostsFile } from "../hosts/file.js";
import type { FormatName } from "../hosts/formats/names.js";
import type { Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import { type Group, type Scope, splitReference } from "../hosts/language/scope.js";
import type { Reporter } from "../process/seam.js";
import { type Configuration, readConfiguration } from "./clustershell/config.js";
import { ClusterShellSource, withoutExamples } from "./clustershell/source.js";
import { openDsh, openGenders } from "./pdsh.js";
import { defaultHostsFile } from "./places.js";
import { SLURM_SOURCES, Slurm } from "./slurm/sources.js";
import { InventorySource, NoGroup, type Source } from "./source.js";

export interface SiteOptions extends Reporter {
  /** Default: FLUX_EXEC_HOSTFILE, or the default hosts file. `false` leaves those out. */
  readonly hostfile?: string | false | undefined;
  readonly hostfileFormat?: FormatName | undefined;
  /** Told of a typed name that was probably not meant. */
  readonly slip?: ((message: string) => void) | undefined;
  /** Of the files that are named as `^FILE`. */
  readonly fileFormat?: FormatName | undefined;
}

type Opener = () => Promise<Source>;

export class Site implements Scope {
  readonly dialect = "typed";
  /** What has been read: the hosts file, and each `^FILE`. */
  readonly read: { hostfile?: Inventory; readonly files: Inventory[] } = { files: [] };
  readonly #options: SiteOptions;
  readonly #sources = new Map<string, Promise<Source>>();
  readonly #files = new Map<string, Promise<Inventory>>();
  readonly #slurm = new Slurm();
  #configuration: Promise<Configuration> | undefined;

  constructor(options: SiteOptions) {
    this.#options = options;
  }

  async group(reference: string): Promise<Group> {
    const [source, name] = splitReference(reference, undefined);
    if (name === "*" && source === undefined) return this.known();
    const ask = (from: Source): Promise<Group> => (name === "*" ? from.all() : from.group(name));
    // A hosts file in ClusterShell's YAML has sources of its own.
    const own = source !== undefined && this.#options.hostfile ? await this.hostsFile() : undefined;
    if (own?.inventory.groups.has(reference)) return this.#found(reference, await own.group(reference));
    if (source !== undefined) return this.#found(reference, await ask(await this.source(source)));
    const advice = name === "last" ? " (the last run's hosts are @last:failed, @last:ok and @last:odd)" : "";
    const complaint = `there is no group ${quoted(`@${name}`)}${advice}`;
    const ofSite = this.#search(reference, this.#openers(), ask, complaint);
    const file = this.read.files.find(({ groupNames }) => groupNames.includes(name));
    if (!file) return ofSite;
    await checkUnshadowed(name, ofSite);
    return new InventorySource("a ^FILE", file).group(name);
  }

  known(): Promise<Group> {
    const { WCOLL } = process.env;
    const last: Opener[] = [
      ...(WCOLL
        ? [async () => new InventorySource(`WCOLL (${WCOLL})`, await this.#readFile(WCOLL, undefined))]
        : []),
      ...(findProgram("scontrol") ? [() => this.#slurmIfItAnswers()] : []),
    ];
    return this.#search(
      "*",
      [...this.#openers(), ...last],
      (source) => source.all(),
      "the site's hosts are not known; list them in ~/.config/flux-exec/hosts, or give --hostfile",
    );
  }

  async file(path: string): Promise<readonly Host[]> {
    const inventory = await this.#readFile(path, this.#options.fileFormat);
    if (!this.read.files.includes(inventory)) this.read.files.push(inventory);
    return inventory.hosts;
  }

  /** One of ClusterShell's, or else one that is built in. The empty name of `@:NAME` is ClusterShell's default. */
  source(name: string): Promise<Source> {
    return cached(this.#sources, name, async () => {
      const { sources, defaultSource } = await this.#clusterShell();
      if (name === "" && defaultSource) return this.source(defaultSource);
      const definition = sources.get(name);
      const elsewhere = (other: string): Promise<Source> => this.source(other);
      if (definition) return new ClusterShellSource(name, definition, name === defaultSource, elsewhere);
      const slurm = SLURM_SOURCES.find((kind) => kind === name);
      if (slurm) return this.#slurm.source(slurm);
      if (name === "genders") return this.#genders();
      if (name === "dsh") return openDsh(this.#options.warn);
      if (name === "last") return new (await import("./last.js")).LastRun(this.#options.note);
      throw new NoGroup(
        `there is no source ${quoted(name)}; the sources are ${(await this.sourceNames()).join(", ")}`,
      );
    });
  }

  async sourceNames(): Promise<string[]> {
    return [...new Set([...(await this.#clusterShell()).sources.keys(), "genders", "dsh", ...SLURM_SOURCES])];
  }

  /** The names that `@NAME` finds. */
  async list(): Promise<string[]> {
    const names: string[][] = [];
    for (const open of this.#openers()) {
      const listing = open().then((source) => source.list());
      names.push(await unlessAbsent(listing, []));
    }
    return [...new Set(names.flat())];
  }

  async hostsFile(): Promise<InventorySource> {
    const { hostfile, hostfileFormat } = this.#options;
    const path = hostfile ?? (process.env.FLUX_EXEC_HOSTFILE || defaultHostsFile());
    if (!path)
      throw new NoGroup(
        hostfile === false ? "" : `there is no hosts file ${configPaths("hosts").join(" or ")}`,
      );
    this.read.hostfile = await this.#readFile(path, hostfileFormat);
    return new InventorySource(`the hosts file ${path}`, this.read.hostfile);
  }

  /** The sources in which a bare `@NAME` is looked for, in order. */
  #openers(): Opener[] {
    const clusterShell = async (): Promise<Source> => {
      const { defaultSource } = await this.#clusterShell();
      if (defaultSource === undefined) throw new NoGroup("ClusterShell has no sources");
      return withoutExamples(await this.source(defaultSource));
    };
    return [() => this.hostsFile(), clusterShell, () => this.#genders(), () => openDsh(this.#options.warn)];
  }

  async #search(
    reference: string,
    openers: readonly Opener[],
    ask: (source: Source) => Promise<Group>,
    complaint: string,
  ): Promise<Group> {
    const tried: string[] = [];
    for (const open of openers) {
      try {
        return this.#found(reference, await ask(await open()));
      } catch (error) {
        if (!(error instanceof NoGroup)) throw error;
        tried.push(error.message);
      }
    }
    throw new NoGroup([`${complaint}:`, ...tried.filter(Boolean)].join("\n  "));
  }

  #found(reference: string, group: Group): Group {
    const where = group.label.replace(/^\S+ of /, "");
    this.#options.note(`${reference === "*" ? "all hosts" : `@${reference}`}: found in ${where}`);
    return group;
  }

  /** Slurm's commands are often installed where there is no Slurm to ask. */
  async #slurmIfItAnswers(): Promise<Source> {
    const source = this.#slurm.source("partition");
    await source.all().catch((error) => Promise.reject(new NoGroup(causeOf(error))));
    return source;
  }

  #genders(): Promise<Source> {
    // No source's name has a colon.
    return cached(this.#sources, ":genders", () => openGenders(this.#options.warn));
  }

  #clusterShell(): Promise<Configuration> {
    this.#configuration ??= readConfiguration();
    return this.#configuration;
  }

  /** Each file is read once, since it may be a pipe. */
  #readFile(path: string, format: FormatName | undefined): Promise<Inventory> {
    return cached(this.#files, path, () => readHostsFile(path, this.#options.warn, { format }));
  }
}

/** For the group of a `^FILE`. If the site has one of that name too, either might be meant. */
export async function checkUnshadowed(name: string, ofSite: Promise<Group>): Promise<void> {
  const rival = await unlessAbsent<Group | undefined>(ofSite, undefined);
  if (rival)
    throw invalid(
      `@${name} is in both a ^FILE and ${rival.origin}; give that file with --hostfile, or write @SOURCE:${name}`,
    );
}

export function unlessAbsent<T>(work: Promise<T>, otherwise: T): Promise<T> {
  return work.catch((error) => (error instanceof NoGroup ? otherwise : Promise.reject(error)));
}
