import { StringDecoder } from "node:string_decoder";

const KEPT_CHARACTERS = 4096;

/** What ssh prints from VERBOSE on without marking it as debugging. */
const CHATTER = /^(debug\d: |OpenSSH_\d|Authenticated (to|using) |Transferred: |Bytes per second: )/;

const ALARM = /REMOTE HOST IDENTIFICATION HAS CHANGED|REVOKED HOST KEY|^Offending \S+ key in/;

/** The stderr of an ssh at LogLevel DEBUG1, the first at which it shows that the server has spoken. */
export class SshLog {
  readonly #decoder = new StringDecoder();
  readonly #onGreeting: () => void;
  readonly #onHostKey: () => void;
  #said = "";
  /** Kept apart, or a long banner would push them out. */
  #alarms = "";
  #partial = "";
  greeted = false;

  constructor(onGreeting: () => void, onHostKey: () => void) {
    this.#onGreeting = onGreeting;
    this.#onHostKey = onHostKey;
  }

  /** The end of what was meant for a person. */
  get said(): string {
    return this.#alarms + this.#said + (CHATTER.test(this.#partial) ? "" : this.#partial);
  }

  push(chunk: Buffer): void {
    const lines = (this.#partial + this.#decoder.write(chunk)).split("\n");
    this.#partial = (lines.pop() as string).slice(0, KEPT_CHARACTERS);
    for (const line of lines) {
      if (line.startsWith("debug1: Remote protocol version")) {
        this.greeted = true;
        this.#onGreeting();
      } else if (/^debug1: Server host (key|certificate)/.test(line)) this.#onHostKey();
      else if (ALARM.test(line) && this.#alarms.length < KEPT_CHARACTERS) this.#alarms += `${line}\n`;
      else if (!CHATTER.test(line)) this.#said = `${this.#said}${line}\n`.slice(-KEPT_CHARACTERS);
    }
  }
}
