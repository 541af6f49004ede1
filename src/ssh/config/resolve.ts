import { isServable } from "./keywords.js";
import { matchesList } from "./patterns.js";
import type { Directive } from "./syntax.js";

const CUMULATIVE = new Set(["identityfile", "certificatefile"]);

/** What the configuration says about one host. As in ssh, the first value for a keyword wins. */
export class Settings {
  readonly #values = new Map<string, readonly string[]>();
  readonly #alias: string;
  readonly #localUser: string;
  /** The name that Host lines see: as given, and in the final pass as resolved. */
  #subject: string;
  #wantsFinal = false;
  #final = false;
  #obstacle: string | undefined;

  /** `sources` are in order of precedence. */
  constructor(alias: string, localUser: string, sources: readonly (readonly Directive[])[]) {
    this.#alias = alias;
    this.#subject = alias;
    this.#localUser = localUser;
    for (const source of sources) this.#apply(source);
    if (!this.#wantsFinal) return;
    this.#subject = this.hostname;
    this.#values.set("hostname", [this.#subject.replaceAll("%", "%%")]);
    this.#final = true;
    for (const source of sources) this.#apply(source);
  }

  get hostname(): string {
    const name = this.first("hostname")?.replace(/%([h%])/g, (_, token) =>
      token === "h" ? this.#alias : "%",
    );
    const hostname = name ?? this.#alias;
    // The zone of an IPv6 address is an interface's name.
    return hostname.includes(":") ? hostname : hostname.toLowerCase();
  }

  get user(): string {
    return this.first("user") ?? this.#localUser;
  }

  /** Something in the configuration that only the system's ssh can act on. */
  get obstacle(): string | undefined {
    if (this.#obstacle) return this.#obstacle;
    // IgnoreUnknown does not count: what is unknown here may be well known to ssh.
    for (const [keyword, [value = ""]] of this.#values) {
      if (!isServable(keyword, value)) return `the option ${keyword}`;
    }
    return undefined;
  }

  all(keyword: string): readonly string[] | undefined {
    return this.#values.get(keyword);
  }

  first(keyword: string): string | undefined {
    return this.#values.get(keyword)?.[0];
  }

  #apply(directives: readonly Directive[]): void {
    let active = true;
    for (const { keyword, args, included } of directives) {
      if (keyword === "host") active = matchesList(args, this.#subject);
      else if (keyword === "match") active = this.#matches(args);
      else if (active && included) for (const file of included) this.#apply(file);
      else if (active) this.#set(keyword, args);
    }
  }

  #set(keyword: string, args: readonly string[]): void {
    const known = this.#values.get(keyword);
    const rival = { proxyjump: "proxycommand", proxycommand: "proxyjump" }[keyword];
    if (CUMULATIVE.has(keyword)) this.#values.set(keyword, [...new Set([...(known ?? []), ...args])]);
    else if (!known && !(rival && this.#values.has(rival))) this.#values.set(keyword, args);
  }

  #matches(args: readonly string[]): boolean {
    const words = args.flatMap((word) => /^(!?\w+)=(.*)$/s.exec(word)?.slice(1) ?? [word]);
    let undecided: string | undefined;
    let matches = true;
    for (let at = 0; at < words.length; at++) {
      const word = (words[at] as string).toLowerCase();
      const criterion = word.replace(/^!/, "");
      const bare = ["all", "canonical", "final"].includes(criterion);
      const met = bare ? this.#meetsBare(criterion) : this.#meets(criterion, words[++at] ?? "");
      if (met === undefined) undecided ??= criterion;
      else if (met === word.startsWith("!")) matches = false;
    }
    if (matches && undecided) this.#obstacle ??= `Match ${undecided}`;
    return matches && !undecided;
  }

  #meetsBare(criterion: string): boolean {
    this.#wantsFinal ||= criterion === "final";
    return criterion === "all" || this.#final;
  }

  #meets(criterion: string, patterns: string): boolean | undefined {
    const names = patterns.toLowerCase().split(",");
    if (criterion === "host") return matchesList(names, this.hostname.toLowerCase());
    if (criterion === "originalhost") return matchesList(names, this.#alias.toLowerCase());
    if (criterion === "user") return matchesList(patterns.split(","), this.user);
    if (criterion === "localuser") return matchesList(patterns.split(","), this.#localUser);
    return undefined;
  }
}
