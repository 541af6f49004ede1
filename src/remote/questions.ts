import { endsProcesses, killOperand } from "../process/signals.js";
import type { Answer } from "./messages.js";

/** The orders for one command that wait for their answers, which come in the same order. */
export class Questions {
  readonly #send: (order: string) => void;
  readonly #waiting: ((answer: Answer | undefined) => void)[] = [];
  #closed: { answer: Answer | undefined } | undefined;

  constructor(send: (order: string) => void) {
    this.#send = send;
  }

  /** A signal that asks for an end also goes to the session's other groups, such as the one timeout(1) makes. */
  signal(signal: number, ...more: string[]): Promise<Answer | undefined> {
    const scope = endsProcesses(signal) ? "session" : "group";
    return this.#ask(["signal", killOperand(signal), signal, scope, ...more].join(" "));
  }

  async anyLeft(): Promise<boolean> {
    return (await this.#ask("any-left")) === "delivered";
  }

  answer(answer: Answer): void {
    this.#waiting.shift()?.(answer);
  }

  /** No more answers will come, so every open or later question gets this one. */
  close(answer: Answer | undefined): void {
    this.#closed ??= { answer };
    for (const resolve of this.#waiting.splice(0)) resolve(answer);
  }

  #ask(order: string): Promise<Answer | undefined> {
    if (this.#closed) return Promise.resolve(this.#closed.answer);
    this.#send(order);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}
