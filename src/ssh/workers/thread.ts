import { Worker } from "node:worker_threads";
import { deferred } from "../../base/async.js";
import { type Batcher, readBatch } from "../../base/batches.js";
import { type CodedError, causeOf } from "../../base/errors.js";
import { bringsOwnNode, packageFile } from "../../base/package.js";
import type { PieceCache } from "../../base/piece-cache.js";
import type { Session } from "../../session/session.js";
import { CLOSED, type Connection, connectionLost, NeedsSystemSsh } from "../connection.js";
import type { ClientSettings, Login, LoginListener } from "../in-process/login.js";
import { batcherFor, type Cause, type FromWorker, fromCause, type ToWorker, toCause } from "./messages.js";
import { WorkerSession } from "./session.js";

/** Nearly all of a worker's garbage is packets, which die young, and which V8 frees only as often as this fills up. */
const YOUNG_GENERATION_MB = 6;

/** The main thread's end of one worker. If that dies, its connections are lost like any others. */
export class WorkerThread {
  /** Its connections, and the logins that are to become some. */
  load = 0;
  /** Why it has ended. */
  failure: string | undefined;
  readonly #started = deferred<boolean>();
  /** False if it ended before it could work. */
  readonly started = this.#started.promise;
  readonly #worker: Worker;
  readonly #out: Batcher<ToWorker>;
  readonly #pieces: PieceCache;
  readonly #listeners = new Map<number, (message: FromWorker) => void>();
  #lastId = 0;

  constructor(pieces: PieceCache) {
    this.#pieces = pieces;
    this.#worker = new Worker(packageFile("bin/worker.js"), {
      workerData: pieces.memory,
      // The flags of a program that uses the library are not meant for it. Nor may it touch our own streams.
      execArgv: [],
      ...(bringsOwnNode() && { env: { ...process.env, NODE_OPTIONS: "" } }),
      stdout: true,
      stderr: true,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.#out = batcherFor(this.#worker);
    this.#listeners.set(0, ({ type }) => {
      this.#started.resolve(type === "ready");
      this.#keepAliveIfNeeded();
    });
    this.#worker.on("message", (batch: ArrayBuffer) => {
      for (const message of readBatch<FromWorker>(Buffer.from(batch))) this.#deliver(message);
    });
    this.#worker.on("error", (error) => {
      this.failure ??= causeOf(error);
    });
    // Node has passed on all its messages by then.
    this.#worker.on("exit", () => {
      this.failure ??= "it has exited";
      for (const id of this.#listeners.keys()) this.#deliver({ type: "closed", id, cause: this.#death });
    });
  }

  logIn(settings: ClientSettings, listener: LoginListener<Connection>): Login {
    const closed = deferred<CodedError>();
    let ready = false;
    const id = this.#listen((message) => {
      if (message.type === "ready") {
        ready = true;
        listener.onReady(connection);
      } else if (message.type === "closed") {
        const cause = message.cause as Cause;
        end(fromCause(cause));
        if (!ready)
          listener.onFailure(cause.needsSystemSsh ? new NeedsSystemSsh(cause.message) : fromCause(cause));
      } else if (message.type !== "output" && message.type !== "written") listener.onEvent(message);
    });
    let cause: CodedError | undefined;
    const end = (why: CodedError): void => {
      if (cause) return;
      cause = why;
      this.#listeners.delete(id);
      closed.resolve(why);
      this.load--;
      this.#keepAliveIfNeeded();
    };
    const close = (): void => {
      if (!cause) this.#out.send({ type: "close", id });
      end(CLOSED);
    };
    const connection: Connection = {
      closed: closed.promise,
      openSession: (command) => (cause ? Promise.reject(cause) : this.#openSession(id, command)),
      close,
    };
    this.load++;
    this.#out.send({ type: "log in", id, settings });
    return { request: (request) => this.#out.send({ type: "request", id, request }), abort: close };
  }

  /** It logs out first. */
  stop(): void {
    this.#out.send({ type: "stop", id: 0 });
    this.#out.flush();
  }

  get #death(): Cause {
    return toCause(connectionLost(`its worker thread has died (${this.failure})`));
  }

  #openSession(connection: number, command: string): Promise<Session> {
    const opened = deferred<Session>();
    let session: WorkerSession | undefined;
    const id = this.#listen((message) => {
      if (message.type === "output") session?.onOutput(message.stream, message.bytes[0]);
      else if (message.type === "written") session?.onWritten();
      else if (message.type === "ready") {
        session = new WorkerSession(id, (order) => this.#out.send(order), this.#pieces);
        opened.resolve(session);
      } else if (message.type === "closed") {
        const cause = message.cause && fromCause(message.cause);
        if (session) session.onClosed(cause);
        else opened.reject(cause);
      }
    });
    this.#out.send({ type: "open", id, connection, command });
    return opened.promise;
  }

  #listen(listener: (message: FromWorker) => void): number {
    this.#listeners.set(++this.#lastId, listener);
    this.#keepAliveIfNeeded();
    return this.#lastId;
  }

  #deliver(message: FromWorker): void {
    const listener = this.#listeners.get(message.id);
    if (message.type === "closed" || message.id === 0) this.#listeners.delete(message.id);
    listener?.(message);
    if (message.type === "closed") this.#keepAliveIfNeeded();
  }

  /** An idle worker does not keep a program from ending, and one that is listened to does, as a socket would. */
  #keepAliveIfNeeded(): void {
    if (this.#listeners.size === 0) this.#worker.unref();
    else if (this.#listeners.size === 1) this.#worker.ref();
  }
}
