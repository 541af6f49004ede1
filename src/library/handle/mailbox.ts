import { globToRegExp } from "../../base/text.js";
import type { Message, MessageMatch } from "./types.js";

interface Receiver {
  readonly match: MessageMatch;
  readonly owner: object;
  resolve(message: Message): void;
  reject(error: Error): void;
}

/** Messages that wait for a `recv`, and the other way round. */
export class Mailbox {
  readonly #messages: Message[] = [];
  readonly #receivers = new Set<Receiver>();

  put(message: Message): void {
    const receiver = [...this.#receivers].find(({ match }) => matches(match, message));
    if (receiver && this.#receivers.delete(receiver)) receiver.resolve(message);
    else this.#messages.push(message);
  }

  take(match: MessageMatch): Message | undefined {
    const at = this.#messages.findIndex((message) => matches(match, message));
    return at < 0 ? undefined : this.#messages.splice(at, 1)[0];
  }

  wait(match: MessageMatch, owner: object): Promise<Message> {
    return new Promise((resolve, reject) => this.#receivers.add({ match, owner, resolve, reject }));
  }

  /** Fails those who wait: all of them, or one handle's. */
  fail(error: Error, owner?: object): void {
    for (const receiver of this.#receivers) {
      if ((!owner || receiver.owner === owner) && this.#receivers.delete(receiver)) receiver.reject(error);
    }
  }
}

function matches({ type, topic, matchtag }: MessageMatch, message: Message): boolean {
  if (type !== undefined && type !== message.type) return false;
  if (matchtag !== undefined && matchtag !== message.matchtag) return false;
  return topic === undefined || globToRegExp(topic).test(message.topic ?? "");
}
