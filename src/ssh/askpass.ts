import type { Duplex } from "node:stream";
import { ignore } from "../base/async.js";
import { MarkedLines } from "../base/marked-lines.js";
import { packageFile } from "../base/package.js";
import { printable } from "../base/text.js";
import type { Target } from "./config/target.js";
import type { SshContext } from "./context.js";
import type { Attempt } from "./limits/attempt.js";

const PASSPHRASE = /^Enter passphrase for key '(.*)'/;

/** The login on whose behalf an ssh asks. */
export interface Asker {
  readonly target: Target;
  readonly attempt: Attempt;
  readonly context: SshContext;
  /** The pid of an ssh that has been told to try a password only once. Options do not reach the ssh of a jump. */
  readonly limited?: number | undefined;
}

/** Added to the stderr of an ssh that was ended for asking again. */
export const WRONG_ANSWER = "Permission denied by the jump host.";

/** An environment in which ssh, and any ssh that it starts, puts its questions through bin/askpass. */
export function askpassEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const askpass = { SSH_ASKPASS: packageFile("bin/askpass"), SSH_ASKPASS_REQUIRE: "force" };
  // Before OpenSSH 8.4 an askpass is used only if there is a DISPLAY.
  return { DISPLAY: "none", ...env, ...askpass };
}

/** Answers the questions that arrive on a child's stderr, and passes the rest to `onText`. */
export function answerQuestions(stderr: Duplex, asker: Asker, onText: (chunk: Buffer) => void): void {
  const asked = new Set<string>();
  const reply = async (pid: number, kind: string | undefined, text: string): Promise<void> => {
    if (kind === "none") return asker.context.reporter.warn(`${asker.target.host.name}: ${printable(text)}`);
    // The answer would be the same again. Two hosts of a chain may put the same question, but each has its own ssh.
    if (asked.has(`${pid} ${text}`)) {
      onText(Buffer.from(`${WRONG_ANSWER}\n`));
      return void stderr.write("end\n");
    }
    if (pid !== asker.limited && !PASSPHRASE.test(text)) asked.add(`${pid} ${text}`);
    const given = await answer(asker, text).catch(ignore);
    stderr.write(given === undefined ? "-\n" : `+${given}\n`);
  };
  const filter = new MarkedLines(
    "\x1efx-ask ",
    onText,
    ([pid, kind, ...words]) => void reply(Number(pid), kind, words.join(" ")),
  );
  stderr.on("error", ignore).on("data", (chunk) => filter.push(chunk));
}

async function answer({ target, attempt, context }: Asker, text: string): Promise<string | undefined> {
  const { secrets, question } = context;
  const [, name, type, hash] =
    /authenticity of host '(\S+?)(?: .*?)?'.* (\S+) key fingerprint is:? (\S+?)\.?\s/.exec(text) ?? [];
  if (name) {
    const trusted =
      question && (await attempt.awaitHostKey(question.ask(printable(name), `${type} ${hash}`)));
    return trusted ? "yes" : "no";
  }
  if (!secrets || target.batchMode) return undefined;
  const key = PASSPHRASE.exec(text)?.[1];
  if (key) return attempt.awaitAnswer(secrets.passphrase(key, 0));
  // ssh puts "(user@host) " before a server's question.
  return attempt.awaitSecret(secrets.answer(text.replace(/^\(\S+\) /, ""), true));
}
