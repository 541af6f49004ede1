import { dirname } from "node:path";
import { cached } from "../../base/async.js";
import { CodedError, explain, invalid } from "../../base/errors.js";
import { askProgram } from "../../base/program.js";
import { expandHostlist } from "../../hosts/expand.js";
import { joinWords } from "../../hosts/formats/clustershell.js";
import { everyGroup } from "../../hosts/language/every-group.js";
import { type Expression, type Group, type Scope, splitReference } from "../../hosts/language/scope.js";
import { checkGroupName, groupIn, lacking, NoGroup, type Source } from "../source.js";
import { type Definition, fill } from "./config.js";

/** One source of ClusterShell: a table from YAML, or shell commands. */
export class ClusterShellSource implements Source {
  readonly title: string;
  readonly #name: string;
  readonly #definition: Definition;
  readonly #scope: Scope;
  readonly #isDefault: boolean;
  readonly #answers = new Map<string, Promise<string | undefined>>();

  /** `elsewhere` opens the source that one of this source's groups refers to, as in `@SOURCE:NAME`. */
  constructor(
    name: string,
    definition: Definition,
    isDefault: boolean,
    elsewhere: (source: string) => Promise<Source>,
  ) {
    this.title = `ClusterShell's source ${name} (${definition.path})`;
    this.#name = name;
    this.#definition = definition;
    this.#isDefault = isDefault;
    this.#scope = {
      dialect: "site",
      known: () => this.all(),
      group: async (reference) => {
        const [other, group] = splitReference(reference, name);
        const source = await elsewhere(other);
        if (group === "*") return source.all();
        return source instanceof ClusterShellSource ? source.#group(group, true) : source.group(group);
      },
    };
  }

  group(name: string): Promise<Group> {
    return this.#group(name, false);
  }

  async all(): Promise<Group> {
    const given = "table" in this.#definition ? this.#definition.table.get("all") : await this.#ask("all");
    const members = given === undefined ? await this.#everyGroup() : { text: given, scope: this.#scope };
    if (!members.text) throw lacking(this, "*");
    return groupIn(this, "*", members);
  }

  async list(): Promise<string[]> {
    if ("table" in this.#definition) return [...this.#definition.table.keys()];
    return expandHostlist((await this.#ask("list")) ?? "", "site");
  }

  /** A command that prints no hosts may have failed, so a group that it leaves empty passes only `inside` another. */
  async #group(name: string, inside: boolean): Promise<Group> {
    const text = await this.#map(name);
    if (!text && !(await this.list()).includes(name)) throw lacking(this, name);
    if (!text && "table" in this.#definition) return groupIn(this, name, []);
    // The name is this source's, so no other may answer for it.
    if (!text && !inside) throw new CodedError("ENOENT", lacking(this, name).message);
    return groupIn(this, name, { text, scope: this.#scope });
  }

  async #everyGroup(): Promise<Expression> {
    const table = new Map<string, string>();
    // The source has these groups, so no other may answer in its place.
    const refuse = (error: unknown): Promise<never> =>
      Promise.reject(error instanceof NoGroup ? invalid(error.message) : error);
    for (const name of await this.list()) table.set(name, await this.#map(name).catch(refuse));
    return everyGroup({ table, source: this.#name, isDefault: this.#isDefault }, this.#scope);
  }

  async #map(name: string): Promise<string> {
    if ("table" in this.#definition) return this.#definition.table.get(name) ?? "";
    const text = await this.#ask("map", checkGroupName(this, name));
    if (text === undefined) throw invalid(`${this.title} has no map command`);
    return text;
  }

  /** Undefined if the source has no such command. */
  #ask(kind: "map" | "all" | "list", group?: string): Promise<string | undefined> {
    return cached(this.#answers, `${kind} ${group}`, async () => {
      const template = "commands" in this.#definition && this.#definition.commands.get(kind);
      if (!template) return undefined;
      const cwd = dirname(this.#definition.path);
      // The command may have these in any quotes or none, so each value must be the same text in all.
      const command = fill(template, {
        CFGDIR: /^[\w/.+-]+$/.test(cwd) ? cwd : ".",
        SOURCE: this.#name,
        ...(group === undefined ? {} : { GROUP: group }),
      });
      const who = `${this.title}, asked for ${group === undefined ? kind : `@${group}`},`;
      const answer = await askProgram(["/bin/sh", "-c", command], { who, cwd });
      try {
        return joinWords(answer);
      } catch (error) {
        throw explain(who.slice(0, -1), error);
      }
    });
  }
}

/** ClusterShell is installed with groups such as `compute: example[32-159]`, which must not hide a site's real ones. */
export function withoutExamples(source: Source): Source {
  const isExample = ({ members }: Group): boolean =>
    "text" in members && /^(example(\d+|\[[\d,-]+\]),?)+$/.test(members.text);
  const real = (group: Group): Group => {
    if (isExample(group)) throw new NoGroup(`${source.title} has only the example hosts that it came with`);
    return group;
  };
  return {
    title: source.title,
    group: async (name) => real(await source.group(name)),
    all: async () => real(await source.all()),
    list: async () => {
      const names = await source.list();
      if (!(await source.all().then(isExample, () => false))) return names;
      const examples = await Promise.all(
        names.map((name) => source.group(name).then(isExample, () => false)),
      );
      return names.filter((_, at) => !examples[at]);
    },
  };
}
