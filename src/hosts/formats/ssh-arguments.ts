import { resolve } from "node:path";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { checkUser, type Host, parsePort } from "../host.js";

/** The keyword of ssh_config for each flag that takes a value. */
const VALUED: Record<string, string> = {
  B: "BindInterface",
  b: "BindAddress",
  c: "Ciphers",
  I: "PKCS11Provider",
  J: "ProxyJump",
  l: "User",
  m: "MACs",
  p: "Port",
  S: "ControlPath",
};

const SWITCHES: Record<string, string> = {
  4: "AddressFamily=inet",
  6: "AddressFamily=inet6",
  A: "ForwardAgent=yes",
  a: "ForwardAgent=no",
  C: "Compression=yes",
  K: "GSSAPIAuthentication=yes",
  k: "GSSAPIDelegateCredentials=no",
};

/** These shape ssh's own session, and not the way to the host. */
const IDLE_FLAGS = "nqTtvXxY";
const IDLE_KEYWORDS = /^(controlmaster|controlpersist|requesttty|loglevel)$/;

/** What the arguments of an `ssh` in a hosts file say. As in ssh, the first value for a keyword wins. */
export class SshArguments {
  readonly operands: string[] = [];
  readonly #options: string[] = [];
  #config: string | undefined;
  #user: string | undefined;
  #port: number | undefined;

  read(words: readonly string[]): this {
    const rest = [...words];
    for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
      if (!/^-./.test(word)) {
        this.operands.push(word);
        continue;
      }
      const [flag, tail] = [word[1] as string, word.slice(2)];
      if (flag in VALUED || "Fio".includes(flag)) {
        const value = tail || rest.shift();
        if (!value) throw invalid(`ssh's -${flag} has no value`);
        this.#readValued(flag, value);
        continue;
      }
      if (flag in SWITCHES) this.#options.push(SWITCHES[flag] as string);
      else if (!IDLE_FLAGS.includes(flag)) throw invalid(`ssh's ${quoted(`-${flag}`)} cannot be honoured`);
      if (tail) rest.unshift(`-${tail}`);
    }
    return this;
  }

  set(keyword: string, value: string): void {
    const name = keyword.toLowerCase();
    if (/[\n\0]/.test(value)) throw invalid(`the value of ${keyword} has more than one line`);
    if (name === "user") this.#user ??= checkUser(value.replace(/^"(.*)"$/, "$1"));
    else if (name === "port") this.#port ??= parsePort(value);
    else if (!IDLE_KEYWORDS.test(name)) this.#options.push(`${keyword}=${value}`);
  }

  addKey(path: string): void {
    this.set("IdentityFile", `"${absolute(path).replace(/["\\]/g, "\\$&")}"`);
  }

  /** The host's own user and port win. */
  applyTo(host: Host): Host {
    const own = this.#config !== undefined || this.#options.length > 0;
    return {
      ...host,
      user: host.user ?? this.#user,
      port: host.port ?? this.#port,
      ...(own ? { ssh: { config: this.#config, options: this.#options } } : {}),
    };
  }

  #readValued(flag: string, value: string): void {
    if (flag === "F") this.#config = value === "none" ? value : absolute(value);
    else if (flag === "i") this.addKey(value);
    else if (flag !== "o") this.set(VALUED[flag] as string, value);
    else {
      const [, keyword, setting] = /^\s*(\w+)(?:\s*=\s*|\s+)(\S.*)$/s.exec(value) ?? [];
      if (!keyword || !setting) throw invalid(`${quoted(value)} is not an SSH option of the form KEY=VALUE`);
      this.set(keyword, setting);
    }
  }
}

/** A broker, or a retry, may be in another directory. */
function absolute(path: string): string {
  return /^[~%$]/.test(path) ? path : resolve(path);
}
