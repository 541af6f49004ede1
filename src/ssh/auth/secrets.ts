import { cached } from "../../base/async.js";
import { printable } from "../../base/text.js";
import type { Prompt } from "../../process/seam.js";

const PASSWORD = "SSH password (asked once, for all hosts): ";

/** Asks for each secret once, however many hosts want it. */
export class Secrets {
  readonly #prompt: Prompt;
  readonly #answers = new Map<string, Promise<string>>();

  constructor(prompt: Prompt) {
    this.#prompt = prompt;
  }

  password(): Promise<string> {
    return this.#once(PASSWORD, true);
  }

  /** `attempt` counts from 0. Each is asked for once. */
  passphrase(path: string, attempt: number): Promise<string> {
    const question = `${attempt > 0 ? "Wrong passphrase. " : ""}Passphrase for ${path}: `;
    return this.#once(question, true, `${attempt} ${question}`);
  }

  /** Answers a server's own question. */
  answer(question: string, secret: boolean): Promise<string> {
    return isPasswordPrompt(question) ? this.password() : this.#once(`${printable(question)} `, secret);
  }

  forget(): void {
    this.#answers.clear();
  }

  #once(question: string, secret: boolean, key = question): Promise<string> {
    return cached(this.#answers, key, () => this.#prompt(question, { secret }));
  }
}

/** Servers word it in many ways, some with the host's name, but "New password" or "One-time password" is not it. */
export function isPasswordPrompt(question: string): boolean {
  return /^(\S+'s )?password( for \S+)?:?$/i.test(question.trim());
}
