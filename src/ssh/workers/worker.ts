// A worker thread. It holds sockets and ciphers, and decides nothing.
import type { MessagePort } from "node:worker_threads";
import { type Batcher, readBatch } from "../../base/batches.js";
import type { Session } from "../../session/session.js";
import { type Connection, connectionLost } from "../connection.js";
import { Ssh2Login } from "../in-process/client.js";
import type { ClientSettings, Login } from "../in-process/login.js";
import { loadSsh2 } from "../in-process/ssh2/load.js";
import {
  batcherFor,
  type FromWorker,
  OUTPUT_WINDOW_BYTES,
  type SessionOrder,
  type ToWorker,
  toCause,
} from "./messages.js";

/** How long the main thread may wait for news that it only notes. */
const LAZY_MS = 30;

interface Served {
  readonly session: Session;
  /** Output that the main thread has yet to take. */
  readonly owed: { stdout: number; stderr: number };
}

/** Serves the main thread until it says to stop. `shared` is the memory of its PieceCache. */
export class WorkerService {
  readonly #port: MessagePort;
  readonly #shared: SharedArrayBuffer;
  readonly #out: Batcher<FromWorker>;
  readonly #logins = new Map<number, Login>();
  readonly #connections = new Map<number, Connection>();
  readonly #sessions = new Map<number, Served>();
  #lazyTimer: NodeJS.Timeout | undefined;

  constructor(port: MessagePort, shared: SharedArrayBuffer) {
    this.#port = port;
    this.#shared = shared;
    this.#out = batcherFor(port);
    loadSsh2();
    port.on("message", (batch: ArrayBuffer) => {
      for (const order of readBatch<ToWorker>(Buffer.from(batch))) this.#obey(order);
    });
    // By this the main thread knows that we work.
    this.#out.send({ type: "ready", id: 0 });
  }

  #obey(order: ToWorker): void {
    const { id } = order;
    if (order.type === "log in") this.#logIn(id, order.settings);
    else if (order.type === "request") this.#logins.get(id)?.request(order.request);
    else if (order.type === "open") this.#open(id, order).catch((error) => this.#closed(id, error));
    else if (order.type === "close") this.#close(id);
    else if (order.type === "stop") {
      for (const other of [...this.#logins.keys(), ...this.#connections.keys()]) this.#close(other);
      // After the sessions' last messages.
      setImmediate(() => setImmediate(() => this.#port.unref()));
    } else this.#obeySession(id, order);
  }

  #logIn(id: number, settings: ClientSettings): void {
    const login = new Ssh2Login(settings, {
      onEvent: (event) => {
        if (event.type === "exchanged" || event.type === "reply") this.#out.send({ ...event, id });
        else this.#sendLazily({ ...event, id });
      },
      onReady: (connection) => {
        this.#logins.delete(id);
        this.#connections.set(id, connection);
        this.#out.send({ type: "ready", id });
        void connection.closed.then((cause) => this.#connections.has(id) && this.#closed(id, cause));
      },
      onFailure: (error) => this.#closed(id, error),
    });
    this.#logins.set(id, login);
  }

  async #open(id: number, order: Extract<ToWorker, { type: "open" }>): Promise<void> {
    const connection = this.#connections.get(order.connection);
    if (!connection) throw connectionLost();
    const session = await connection.openSession(order.command);
    const owed = { stdout: 0, stderr: 0 };
    this.#sessions.set(id, { session, owed });
    this.#sendLazily({ type: "ready", id });
    for (const stream of ["stdout", "stderr"] as const) {
      session[stream].on("data", (chunk: Buffer) => {
        this.#out.send({ type: "output", id, stream, bytes: [chunk] });
        owed[stream] += chunk.length;
        if (owed[stream] >= OUTPUT_WINDOW_BYTES) session[stream].pause();
      });
    }
    const cause = await session.closed;
    // What it has yet to send may lie in the shared memory, which is about to be used again.
    session.close();
    this.#closed(id, cause);
  }

  #obeySession(id: number, order: SessionOrder): void {
    const served = this.#sessions.get(id);
    if (!served) return;
    const { session, owed } = served;
    const confirm = (): void => void (this.#sessions.has(id) && this.#sendLazily({ type: "written", id }));
    if (order.type === "write") session.stdin.write(order.bytes[0], order.confirm ? confirm : undefined);
    else if (order.type === "write shared")
      session.stdin.write(Buffer.from(this.#shared, order.offset, order.length), confirm);
    else if (order.type === "end") session.stdin.end();
    else {
      owed[order.stream] -= order.length;
      if (owed[order.stream] < OUTPUT_WINDOW_BYTES) session[order.stream].resume();
    }
  }

  #close(id: number): void {
    this.#logins.get(id)?.abort();
    this.#connections.get(id)?.close();
    this.#sessions.get(id)?.session.close();
    this.#logins.delete(id);
    this.#connections.delete(id);
  }

  #closed(id: number, error: unknown): void {
    for (const map of [this.#logins, this.#connections, this.#sessions]) map.delete(id);
    this.#out.send({ type: "closed", id, cause: error === undefined ? undefined : toCause(error) });
  }

  #sendLazily(message: FromWorker): void {
    this.#out.sendWithNext(message);
    this.#lazyTimer ??= setTimeout(() => {
      this.#lazyTimer = undefined;
      this.#out.flush();
    }, LAZY_MS);
  }
}
