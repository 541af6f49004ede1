import { atMost, cached, ignore } from "../base/async.js";
import { CodedError, invalid } from "../base/errors.js";
import { decodeIo, EXEC_FLAG, EXTENSION, LOCAL_FLAG, type WireIo } from "../flux/rexec.js";
import type { Instance, ProcessListener } from "../process/seam.js";
import { GRACE_MS, LAST_SIGNAL, SIGNAL } from "../process/signals.js";
import { throughSudo } from "../remote/sudo.js";
import {
  environmentOf,
  integer,
  object,
  readWindowSize,
  readWireCommand,
  text,
  toCommand,
} from "./fields.js";
import type { Call, Handler, Peer } from "./peer.js";
import { Subprocess } from "./subprocess.js";

type Payload = Parameters<Handler>[1];

/** The subprocess server of RFC 42, for every rank at once. */
export class RexecService {
  readonly #instance: Instance;
  readonly #onUse: (rank: number, ended: Promise<unknown>) => void;
  readonly #byRank = new Map<number, Set<Subprocess>>();
  #stopping = false;

  readonly handlers: Record<string, Handler> = {
    "rexec.exec": (call, payload) => this.#exec(call, payload),
    "rexec.write": (call, { matchtag, io }) => {
      const fields = object(io, "io") as unknown as WireIo;
      if (fields.stream === "stdin")
        this.#ownedBy(call, matchtag)?.write(decodeIo(fields), fields.eof === true);
    },
    "rexec.kill": async (call, payload) => {
      const signal = integer(payload.signum, "signum");
      if (signal < 0 || signal > LAST_SIGNAL) throw invalid(`${signal} is not a signal`);
      const delivery = await this.#find(call, payload, "ESRCH").process.kill(signal);
      if (delivery === "gone") throw new CodedError("ESRCH", "the process has already ended");
      if (delivery === "unknown") throw new CodedError("EHOSTUNREACH", "the host did not answer the signal");
      call.respond();
    },
    "rexec.list": (call) => {
      const started = [...this.#on(call.rank)].filter(({ pid }) => pid !== undefined);
      const procs = started.map(({ pid, wire, outcome }) => ({
        pid,
        cmd: wire.cmdline[0],
        label: wire.label ?? "",
        state: outcome ? "Z" : "R",
      }));
      call.respond({ rank: call.rank, procs });
    },
    "rexec.wait": (call, payload) => this.#find(call, payload, "ESRCH").wait(call),
    "rexec.attach": (call, payload) => {
      if (!call.streaming) throw new CodedError("EPROTO", "attach needs a streaming request");
      this.#find(call, payload, "ENOENT").attach(
        call,
        integer(payload.flags, "flags"),
        payload[EXTENSION.unbuffered] === true,
      );
    },
    [EXTENSION.cancel]: (call, { matchtag, abandon }) => {
      const process = this.#ownedBy(call, matchtag)?.process;
      if (abandon === true) process?.abandon();
      else process?.cancel();
    },
    [EXTENSION.resize]: (call, { matchtag, rows, columns }) =>
      this.#ownedBy(call, matchtag)?.process.resize?.(readWindowSize(rows, columns)),
  };

  constructor(instance: Instance, onUse: (rank: number, ended: Promise<unknown>) => void) {
    this.#instance = instance;
    this.#onUse = onUse;
  }

  onDisconnect(peer: Peer): void {
    for (const subprocess of this.#all()) subprocess.onDisconnect(peer);
  }

  /** Ends every process: TERM, and KILL for those that take too long. */
  async stop(): Promise<void> {
    this.#stopping = true;
    for (const signal of [SIGNAL.TERM, SIGNAL.KILL]) {
      const running = this.#all().filter(({ outcome }) => !outcome);
      for (const { process } of running) process.kill(signal).catch(ignore);
      await atMost(GRACE_MS, Promise.all(running.map(({ process }) => process.outcome)));
    }
  }

  #exec(call: Call, payload: Payload): void {
    if (this.#stopping) throw new CodedError("ENOSYS", "the broker is stopping");
    const flags = integer(payload.flags, "flags");
    const received = readWireCommand(payload.cmd);
    // The password must not be in what an attach sends back.
    const { [EXTENSION.sudoPassword]: password, ...opts } = received.opts;
    const wire = { ...received, env: environmentOf(received, call.peer), opts };
    if (flags & (call.streaming ? EXEC_FLAG.waitable : EXEC_FLAG.writeCredit)) {
      throw invalid(
        call.streaming ? "only a background process can be waitable" : "a background process takes no stdin",
      );
    }
    if (integer(payload.local_flags ?? 0, "local_flags") & LOCAL_FLAG.stdioFallthrough && !call.streaming)
      throw invalid("a background process cannot share the broker's stdin, stdout and stderr");
    const held = this.#on(call.rank);
    if (wire.label !== undefined && [...held].some((other) => other.wire.label === wire.label)) {
      throw new CodedError("EEXIST", "command label is not unique");
    }
    const prompt = password === undefined ? undefined : async () => password;
    const instance = opts[EXTENSION.sudo] ? throughSudo(this.#instance, { prompt }) : this.#instance;
    const spawn = (listener: ProcessListener) =>
      instance.spawn(call.rank, toCommand(wire, call.rank, instance), listener);
    const subprocess: Subprocess = new Subprocess(call, wire, flags, spawn, () => held.delete(subprocess));
    held.add(subprocess);
    this.#onUse(call.rank, call.streaming ? subprocess.process.outcome : Promise.resolve());
  }

  #find(call: Call, { pid, label }: Payload, code: string): Subprocess {
    const name = label === undefined ? `pid ${integer(pid, "pid")}` : `label ${text(label, "label")}`;
    // Newest first: a host may have given the pid of a process that is still listed to another.
    for (const subprocess of [...this.#on(call.rank)].reverse()) {
      const matches = label === undefined ? subprocess.pid === pid : subprocess.wire.label === label;
      if (matches && subprocess.pid !== undefined) return subprocess;
    }
    throw new CodedError(code, `${name} does not belong to any subprocess`);
  }

  #ownedBy({ peer, rank }: Call, matchtag: unknown): Subprocess | undefined {
    return [...this.#on(rank)].find(
      ({ call }) => call.peer === peer && call.streaming && call.matchtag === matchtag,
    );
  }

  #on(rank: number): Set<Subprocess> {
    return cached(this.#byRank, rank, () => new Set());
  }

  #all(): Subprocess[] {
    return [...this.#byRank.values()].flatMap((held) => [...held]);
  }
}
