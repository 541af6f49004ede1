import { isServable } from "./keywords.js";

/**
 * Thrown by our own reading of the configuration wherever it might differ from that of the installed ssh, which is
 * then asked instead. The message names the construct.
 */
export class Unsure extends Error {}

/** What the configuration says about one host. A keyword that it does not set has no value here. */
export class Settings {
  readonly values = new Map<string, readonly string[]>();
  /** The name that ssh would be called with. */
  readonly alias: string;
  readonly localUser: string;
  /** Keywords whose values ssh reported, and only ssh can make sense of. */
  readonly opaque = new Set<string>();
  /** Our own reading found a HostName. ssh reports one for every host, and a final pass sets one. */
  hasHostName = false;

  constructor(alias: string, localUser: string) {
    this.alias = alias;
    this.localUser = localUser;
  }

  get hostname(): string {
    const name = this.first("hostname")?.replace(/%([h%])/g, (_, token) =>
      token === "h" ? this.alias : "%",
    );
    const hostname = name ?? this.alias;
    // The zone of an IPv6 address is an interface's name.
    return hostname.includes(":") ? hostname : hostname.toLowerCase();
  }

  get user(): string {
    return this.first("user") ?? this.localUser;
  }

  /** Something in the configuration that only the system's ssh can act on. */
  get obstacle(): string | undefined {
    const [keyword] = [...this.values].find(([name, [value = ""]]) => !isServable(name, value)) ?? [
      ...this.opaque,
    ];
    return keyword && `the option ${keyword}`;
  }

  all(keyword: string): readonly string[] | undefined {
    return this.values.get(keyword);
  }

  first(keyword: string): string | undefined {
    return this.values.get(keyword)?.[0];
  }
}
