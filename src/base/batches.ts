// Messages between threads or processes. Those of one turn of the event loop travel together, since waking the
// other side costs more than any of them. A batch is its length, the length of its JSON, that JSON, and the bytes.
export interface Message {
  readonly type: string;
  /** These go beside the JSON. They must not change until they have been sent. */
  readonly bytes?: readonly Buffer[] | undefined;
}

const HEADER_BYTES = 8;

export class Batcher<Sent extends Message> {
  readonly #transmit: (parts: Buffer[], length: number) => void;
  #messages: object[] = [];
  #parts: Buffer[] = [];
  #flushing: NodeJS.Immediate | undefined;

  constructor(transmit: (parts: Buffer[], length: number) => void) {
    this.#transmit = transmit;
  }

  send(message: Sent): void {
    this.sendWithNext(message);
    this.#flushing ??= setImmediate(() => this.flush());
  }

  /** For what need not wake the other side by itself. */
  sendWithNext(message: Sent): void {
    const { bytes } = message;
    this.#messages.push(bytes ? { ...message, bytes: bytes.map(({ length }) => length) } : message);
    for (const part of bytes ?? []) this.#parts.push(part);
  }

  flush(): void {
    clearImmediate(this.#flushing);
    this.#flushing = undefined;
    if (this.#messages.length === 0) return;
    const head = Buffer.from(" ".repeat(HEADER_BYTES) + JSON.stringify(this.#messages));
    const parts = [head, ...this.#parts];
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    head.writeUInt32BE(head.length, head.writeUInt32BE(length));
    [this.#messages, this.#parts] = [[], []];
    this.#transmit(parts, length);
  }
}

export function readBatch<Received extends Message>(batch: Buffer): Received[] {
  let at = batch.readUInt32BE(4);
  const messages = JSON.parse(batch.toString("utf8", HEADER_BYTES, at));
  for (const message of messages) {
    message.bytes &&= message.bytes.map((length: number) => {
      at += length;
      return batch.subarray(at - length, at);
    });
  }
  return messages;
}

/** Returns a function that takes a stream's chunks, and passes on each whole batch. */
export function splitBatches(onBatch: (batch: Buffer) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let missing = HEADER_BYTES;
  return (chunk) => {
    chunks.push(chunk);
    missing -= chunk.length;
    if (missing > 0) return;
    let rest = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    for (;;) {
      const length = rest.length < HEADER_BYTES ? HEADER_BYTES : Math.max(rest.readUInt32BE(), HEADER_BYTES);
      missing = length - rest.length;
      if (missing > 0) break;
      onBatch(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
    chunks = rest.length > 0 ? [rest] : [];
  };
}
