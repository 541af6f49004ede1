import { CodedError } from "../base/errors.js";
import { quoted } from "../base/text.js";

const [LONGEST_KEY, LONGEST_VALUE] = [64, 1024];
const STORE = "flux-start";

/** PMI-1's error numbers. */
const [FAIL, INVALID_KEY, INVALID_KEY_LENGTH, INVALID_VALUE_LENGTH] = [-1, 4, 5, 7];

/** The server's side of PMI-1 (Flux's RFC 13), through which processes that start together tell each other their addresses. */
export class PmiServer {
  requests = 0;
  readonly #size: number;
  readonly #reply: (rank: number, line: string) => void;
  readonly #values = new Map<string, string>();
  readonly #arrived = new Set<number>();
  readonly #inBarrier = new Set<number>();
  readonly #finished = new Set<number>();

  constructor(size: number, reply: (rank: number, line: string) => void) {
    this.#size = size;
    this.#reply = reply;
    // One process on each node, so none takes another for its neighbour.
    this.#values.set("PMI_process_mapping", `(vector,(0,${size},1))`);
  }

  /** The ranks for which the others are waiting. */
  get laggards(): number[] {
    const ranks = Array.from({ length: this.#size }, (_, rank) => rank);
    return ranks.filter((rank) => !this.#inBarrier.has(rank) && !this.#finished.has(rank));
  }

  /** How many ranks have reached the first barrier. It never falls, whereas `laggards` starts anew with each barrier. */
  get arrivals(): number {
    return this.#arrived.size;
  }

  get isFinished(): boolean {
    return this.#finished.size === this.#size;
  }

  /** Takes a request without its newline. Throws if the client gives up, or is not speaking PMI. */
  receive(rank: number, line: string): void {
    this.requests++;
    // A value is the rest of the line, whatever is in it.
    const [, head = line, value] = /^(.*?) value=(.*)$/s.exec(line) ?? [];
    const field = (name: string): string | undefined =>
      head
        .split(/\s+/)
        .find((word) => word.startsWith(`${name}=`))
        ?.slice(name.length + 1);
    const answer = (name: string, rest = "", code = 0): void =>
      this.#reply(rank, `cmd=${name} rc=${code}${rest && ` ${rest}`}\n`);
    const key = field("key") ?? "";
    switch (field("cmd")) {
      case "init":
        answer("response_to_init", "pmi_version=1 pmi_subversion=1", field("pmi_version") === "1" ? 0 : FAIL);
        break;
      case "get_maxes":
        answer("maxes", `kvsname_max=64 keylen_max=${LONGEST_KEY} vallen_max=${LONGEST_VALUE}`);
        break;
      case "get_universe_size":
        answer("universe_size", `size=${this.#size}`);
        break;
      case "get_appnum":
        answer("appnum", "appnum=0");
        break;
      case "get_my_kvsname":
        answer("my_kvsname", `kvsname=${STORE}`);
        break;
      case "put":
        answer("put_result", "", this.#put(key, value));
        break;
      case "get":
        if (this.#values.has(key)) answer("get_result", `value=${this.#values.get(key)}`);
        else answer("get_result", "", INVALID_KEY);
        break;
      case "barrier_in":
        this.#enterBarrier(rank);
        break;
      case "finalize":
        this.#finished.add(rank);
        answer("finalize_ack");
        break;
      case "abort":
        throw new CodedError("ECANCELED", "its broker gave up");
      default:
        throw new CodedError("EPROTO", `its broker sent ${quoted(line)}, which is not a request of PMI-1`);
    }
  }

  #put(key: string, value: string | undefined): number {
    if (key === "" || value === undefined) return FAIL;
    if (key.length >= LONGEST_KEY) return INVALID_KEY_LENGTH;
    if (value.length >= LONGEST_VALUE) return INVALID_VALUE_LENGTH;
    this.#values.set(key, value);
    return 0;
  }

  #enterBarrier(rank: number): void {
    this.#arrived.add(rank);
    if (this.#inBarrier.add(rank).size < this.#size) return;
    this.#inBarrier.clear();
    for (let one = 0; one < this.#size; one++) this.#reply(one, "cmd=barrier_out rc=0\n");
  }
}
