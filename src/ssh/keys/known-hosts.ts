import { createHmac, randomBytes } from "node:crypto";
import { closeSync, fstatSync, mkdirSync, openSync, readFileSync, readSync } from "node:fs";
import { dirname } from "node:path";
import { cached } from "../../base/async.js";
import { codeOf, explain } from "../../base/errors.js";
import { writeFully } from "../../base/spool.js";
import { isPattern, matchesList } from "../config/patterns.js";
import { typeOfKey } from "./wire.js";

export interface KnownKey {
  readonly type: string;
  /** In base64. */
  readonly key: string;
  readonly path: string;
  readonly line: number;
  matches(name: string): boolean;
}

/** One known_hosts file, indexed so that a host with a matching entry costs no scan. */
export class KnownHosts {
  readonly #path: string;
  readonly #byName = new Map<string, KnownKey[]>();
  readonly #wildcards: KnownKey[] = [];
  readonly #hashed: KnownKey[] = [];
  readonly #hashedByKey = new Map<string, KnownKey[]>();
  readonly #revoked: KnownKey[] = [];
  readonly #authorities: KnownKey[] = [];

  constructor(path: string) {
    this.#path = path;
    readOptional(path)
      .split("\n")
      .forEach((text, at) => {
        this.#index(text, at + 1);
      });
  }

  /** The keys listed for `name`. With `thorough` false, a long list of hashed entries is passed over. */
  keysOf(name: string, thorough: boolean): KnownKey[] {
    const scanned =
      thorough || this.#hashed.length <= 32 ? [...this.#wildcards, ...this.#hashed] : this.#wildcards;
    return [...(this.#byName.get(name) ?? []), ...scanned.filter((entry) => entry.matches(name))];
  }

  /** Of the hashed entries, only those with this very key are tried. */
  has(name: string, key: string): boolean {
    const among = (entries: KnownKey[] = []): boolean =>
      entries.some((entry) => entry.key === key && entry.matches(name));
    return among(this.#byName.get(name)) || among(this.#wildcards) || among(this.#hashedByKey.get(key));
  }

  statementsOn(name: string): string[] {
    const marked = (marker: string, entries: KnownKey[]): string[] =>
      entries.filter((entry) => entry.matches(name)).map(({ key }) => `${marker} ${key}`);
    const plain = this.keysOf(name, true).map(({ key }) => key);
    return [...plain, ...marked("@revoked", this.#revoked), ...marked("@cert-authority", this.#authorities)];
  }

  revocationOf(name: string, key: string): KnownKey | undefined {
    return this.#revoked.find((entry) => entry.key === key && entry.matches(name));
  }

  hasAuthorityFor(name: string): boolean {
    return this.#authorities.some((entry) => entry.matches(name));
  }

  /** The key is trusted from now on, even if the file cannot be written. */
  add(name: string, blob: Buffer, hash: boolean): void {
    const key = `${typeOfKey(blob)} ${blob.toString("base64")}`;
    // /dev/null is there to forget, so that a host may come back with another key.
    if (this.#path !== "/dev/null") this.#index(`${name} ${key}`, 0);
    const salt = randomBytes(20);
    appendLine(this.#path, `${hash ? `|1|${salt.toString("base64")}|${hashName(name, salt)}` : name} ${key}`);
  }

  #index(text: string, line: number): void {
    const fields = text.trim().split(/\s+/);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [names, type, key] = fields;
    if (!names || !type || !key || names.startsWith("#")) return;
    const entry = { type, key, path: this.#path, line, matches: matcher(names) };
    if (marker === "@revoked") this.#revoked.push(entry);
    else if (marker === "@cert-authority") this.#authorities.push(entry);
    else if (marker) return;
    else if (names.startsWith("|")) {
      this.#hashed.push(entry);
      cached(this.#hashedByKey, key, () => []).push(entry);
    } else if (isPattern(names)) this.#wildcards.push(entry);
    else for (const name of names.toLowerCase().split(",")) cached(this.#byName, name, () => []).push(entry);
  }
}

function matcher(names: string): (name: string) => boolean {
  if (!names.startsWith("|")) {
    const patterns = names.toLowerCase().split(",");
    return (name) => matchesList(patterns, name);
  }
  const [, version, salt = "", hash] = names.split("|");
  return (name) => version === "1" && hashName(name, Buffer.from(salt, "base64")) === hash;
}

function hashName(name: string, salt: Buffer): string {
  return createHmac("sha1", salt).update(name).digest("base64");
}

function readOptional(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "EACCES"].includes(codeOf(error) ?? "")) return "";
    throw explain(`cannot read ${path}`, error);
  }
}

/** One write in append mode, so that another program's additions cannot land inside the line. */
function appendLine(path: string, line: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const fd = openSync(path, "a+", 0o600);
  try {
    const { size } = fstatSync(fd);
    const last = Buffer.from("\n");
    if (size > 0) readSync(fd, last, 0, 1, size - 1);
    writeFully(fd, Buffer.from(`${last.toString() === "\n" ? "" : "\n"}${line}\n`));
  } finally {
    closeSync(fd);
  }
}
