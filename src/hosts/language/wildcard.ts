import { CodedError, invalid } from "../../base/errors.js";
import { globToRegExp, quoted } from "../../base/text.js";
import { countNames, type Dialect, expandTerm, parseTerm } from "../expand.js";
import { checkUser, type Host, parsePort } from "../host.js";

const MAX_PATTERNS = 1000;

/** Such as `gpu*`, `r[1-2]n?` or `admin@gpu*:2222`. */
export class Wildcard {
  readonly #text: string;
  readonly #user: string | undefined;
  readonly #port: number | undefined;
  readonly #pattern: RegExp;

  constructor(text: string, dialect: Dialect) {
    const [, user, names = "", port] = /^(?:(.*)@)?(.*?)(?::(\d+))?$/s.exec(text) ?? [];
    const term = parseTerm(names, dialect);
    if (countNames(term) > MAX_PATTERNS)
      throw invalid(
        `${quoted(text)} stands for more than ${MAX_PATTERNS} wildcards; use ? or * for the numbers`,
      );
    this.#text = text;
    this.#user = user === undefined ? undefined : checkUser(user);
    this.#port = port === undefined ? undefined : parsePort(port);
    this.#pattern = new RegExp(
      expandTerm(term)
        .map((glob) => globToRegExp(glob).source)
        .join("|"),
    );
  }

  matches({ name }: Host): boolean {
    return this.#pattern.test(name);
  }

  /** For -r and -x, where a user or port narrows the match. */
  matchesLogin(host: Host): boolean {
    const [user = host.user, port = host.port] = [this.#user, this.#port];
    return this.matches(host) && user === host.user && port === host.port;
  }

  /** For -w, where the hosts that match are given the wildcard's user and port. */
  pick(hosts: readonly Host[]): Host[] {
    const [user, port] = [this.#user, this.#port];
    const found = hosts.filter((host) => this.matches(host));
    if (user === undefined && port === undefined) return found;
    return found.map((host) => ({ ...host, user: user ?? host.user, port: port ?? host.port }));
  }

  unmatched(among: string, code = "EINVAL"): CodedError {
    return new CodedError(code, `${quoted(this.#text)} matches none of ${among}`);
  }
}
