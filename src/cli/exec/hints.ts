// After a failure that comes from a habit of pdsh, clush or ssh, one line names our way.
import { existsSync, readFileSync } from "node:fs";
import { shellWord } from "../../base/text.js";
import type { RankReport } from "../../exec/report.js";
import type { Presenter } from "../../output/presenter.js";
import type { StreamName } from "../../process/seam.js";
import type { Logger } from "../logger.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { listsOfHosts } from "../options/order.js";

const SHELL_SYNTAX = /[\s|&;<>()$`*?]|^\w+=|^(cd|export|source|ulimit|umask|type|for|while|if|exit)$/;
const SUDO_ASKS = /sudo: .*(terminal is required|no tty present|must have a tty|password is required)/;

export class Hints implements Presenter {
  readonly #args: ExecArguments;
  readonly #logger: Logger;
  readonly #usesSudo: boolean;
  readonly #hints = new Set<string | undefined>();
  /** The end of each rank's stderr, since sudo writes a message in several pieces. */
  readonly #tails = new Map<number, string>();
  #sudoAsked = false;

  constructor(args: ExecArguments, logger: Logger) {
    this.#args = args;
    this.#logger = logger;
    this.#usesSudo = !args.sudo && /(^|[\s/;&|(])sudo\s/.test(args.operands.join(" "));
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): undefined {
    if (!this.#usesSudo || stream !== "stderr" || this.#sudoAsked) return;
    const text = (this.#tails.get(rank) ?? "") + chunk.toString("latin1");
    this.#sudoAsked = SUDO_ASKS.test(text);
    this.#tails.set(rank, text.slice(-200));
  }

  onEnd({ outcome }: Pick<RankReport, "outcome">): void {
    const { operands } = this.#args;
    if (outcome.kind === "exited" && outcome.code !== 0 && this.#sudoAsked)
      this.#hints.add(
        "sudo has no terminal to ask on there; leave it out and give --sudo, which asks here, once",
      );
    // With --login it is the host's shell that does not find the command.
    if (outcome.kind === "exited" && outcome.code === 127 && this.#args.login)
      this.#hints.add(this.#misplacedWord());
    if (outcome.kind !== "failed") return;
    if (outcome.code === "ENOENT") this.#hints.add(this.#misplacedWord() ?? this.#missingShell());
    if (outcome.code === "EKEYREJECTED" && /not allowed to execute|password/.test(outcome.message)) {
      const command = operands.map(shellWord).join(" ");
      this.#hints.add(
        `--sudo needs a rule for /bin/sh; where sudoers allows only the command, leave --sudo out and run: sudo -n ${command}`,
      );
    }
  }

  finish(): void {
    for (const hint of this.#hints) if (hint) this.#logger.error(hint);
  }

  #misplacedWord(): string | undefined {
    const [word = "", ...rest] = this.#args.operands;
    if (rest.length === 0) return undefined;
    const stem = (name: string): string => name.replace(/\d+/g, "0");
    if (/\d/.test(word) && listsOfHosts(this.#args).some((list) => stem(list) === stem(word))) {
      const how = existsSync(word)
        ? "your shell took the brackets for file names, so put the list in quotes"
        : "put commas between hosts";
      return `${word} was taken for the command; ${how}, as in -w 'node[1-2]'`;
    }
    return this.#args.labelIo && isUser(word)
      ? `-l labels lines with their rank; to log in as ${word}, give --user ${word}`
      : undefined;
  }

  #missingShell(): string | undefined {
    const needed = !this.#args.shell && SHELL_SYNTAX.test(this.#args.operands[0] ?? "");
    return needed
      ? "no shell reads COMMAND; use -c to run it as a shell script, or --login for your own shell"
      : undefined;
  }
}

function isUser(name: string): boolean {
  if (/^(root|admin|ubuntu|ec2-user)$/.test(name) || name === process.env.USER) return true;
  return existsSync("/etc/passwd") && `\n${readFileSync("/etc/passwd", "latin1")}`.includes(`\n${name}:`);
}
