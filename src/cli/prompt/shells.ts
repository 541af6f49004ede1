// What lasts on each host from one line of the prompt to the next. It is kept here, so it also outlasts a connection.

import { shellQuote } from "../../base/text.js";
import { withSpawn } from "../../process/adapt.js";
import type { Command, Instance } from "../../process/seam.js";
import { newToken } from "../../remote/greeting.js";
import LINE from "./line.sh";
import { StateFilter } from "./state-filter.js";

/** Linux takes 128 KiB in one variable. */
const MOST_STATE_BYTES = 120 * 1024;

/** csh and fish cannot read line.sh. */
const OWN_SHELL =
  'unset SHLVL; case $SHELL in */bash | */zsh | */ksh) exec "$SHELL" -c "$@" ;; esac; exec /bin/sh -c "$@"';

/** A line that runs no program, and so is safe to run later on a host that has missed it. */
const ONLY_STATE = /^(cd|export|unset|umask)( [^;&|`(<>#]*)?$/;

const CHANGES_STATE = /\b(cd|pushd|popd|export|unset|umask|source)\b|(^|[;&|]\s*)\. /;
const CD_TO_FULL_PATH = /^cd(\s+[/~][^\s;&|]*)?$/;

interface State {
  readonly directory: string;
  /** Shell code. */
  readonly exports: string;
  /** The variables that the first line began with. */
  readonly original: readonly string[];
}

export class Shells {
  readonly #states = new Map<number, State>();
  /** For each host that was away, the lines that changed the others' state. Undefined if one cannot be run again. */
  readonly #missed = new Map<number, string[] | undefined>();
  /** The current line has changed some host's state. */
  #changed = false;
  readonly #unsaved: number[] = [];
  readonly #mark = newToken();
  readonly #login: boolean;
  readonly #warn: (message: string) => void;

  constructor(login: boolean, warn: (message: string) => void) {
    this.#login = login;
    this.#warn = warn;
  }

  directoryOf(rank: number): string | undefined {
    return this.#states.get(rank)?.directory;
  }

  /** To be called after each line, with the chosen hosts that it did not reach. `failed` means on every host that it did. */
  noteMissed(line: string, ranks: Iterable<number>, failed: boolean): void {
    const repeatable = ONLY_STATE.test(line);
    for (const rank of this.#changed || (repeatable && !failed) ? ranks : []) {
      const earlier = this.#missed.has(rank) ? this.#missed.get(rank) : [];
      this.#missed.set(rank, earlier && repeatable ? [...earlier, line] : undefined);
    }
    this.#changed = false;
  }

  /** The hosts on which the last line may have changed the state, and ended without telling it. */
  takeUnsaved(): number[] {
    return this.#unsaved.splice(0);
  }

  /** Of these hosts, those that have missed a change and cannot catch up. Each is returned only once. */
  takeOutOfStep(ranks: Iterable<number>): number[] {
    return [...ranks].filter((rank) => this.#missed.get(rank) === undefined && this.#missed.delete(rank));
  }

  /** The same ranks, on which any command runs `line`, where the last one left off. */
  running(line: string, instance: Instance): Instance {
    return withSpawn(instance, (rank, command, listener) => {
      // How many reports of the state are still to come. A host's first line gives one before it runs, too.
      let owed = this.#states.has(rank) ? 1 : 2;
      // If catching up fails, the line itself does not run, and so has no state to lose.
      const catchesUp = this.#missed.has(rank);
      const filter = new StateFilter(this.#mark, listener, (text) => {
        this.#keep(rank, text, instance);
        if (--owed === 0) this.#missed.delete(rank);
      });
      const process = instance.spawn(rank, this.#command(rank, line, command), filter);
      // This callback is the outcome's first, so the output that the filter holds back arrives before the outcome does.
      void process.outcome.then(({ kind }) => {
        filter.flush();
        const ran = (kind === "exited" || kind === "signalled") && !catchesUp;
        if (ran && owed > 0 && CHANGES_STATE.test(line)) this.#unsaved.push(rank);
      });
      return process;
    });
  }

  #command(rank: number, line: string, command: Command): Command {
    const state = this.#states.get(rank);
    const words = [LINE, "sh", this.#mark];
    const argv = this.#login ? ["/bin/sh", "-c", OWN_SHELL, "sh", ...words] : ["/bin/sh", "-c", ...words];
    const catchUp = (this.#missed.get(rank) ?? [])
      .filter((missed) => !(missed.startsWith("cd") && CD_TO_FULL_PATH.test(line)))
      // A failure saves nothing, so the host stays behind until it has caught up.
      .map((missed) => `${missed} || { trap - EXIT; exit 1; }\n`)
      .join("");
    const own = { FLUX_EXEC_LINE: catchUp + line, ...(state && { FLUX_EXEC_STATE: restoring(state) }) };
    const named = [...(command.named ?? []), ...Object.keys(own)];
    if (!state) return { ...command, argv, env: { ...command.env, ...own }, named };
    // Where the directory is gone nothing may run in another one, except the cd that leads out of it.
    const cwdRequired = !CD_TO_FULL_PATH.test(line);
    // The state has all the other variables, in the syntax of the shell that SHELL names.
    const { SHELL } = command.env;
    return {
      ...command,
      argv,
      env: { ...(SHELL && { SHELL }), ...own },
      named,
      cwd: state.directory,
      cwdRequired,
    };
  }

  #keep(rank: number, text: string, { inventory }: Instance): void {
    const [directory, exports] = splitOnce(text, "\n\x1e");
    const known = this.#states.get(rank);
    const fits = Buffer.byteLength(text) <= MOST_STATE_BYTES;
    if (!fits)
      this.#warn(
        `${inventory.label(rank)}: its variables take more than 120 KiB, so changes to them do not last`,
      );
    const kept = fits ? exports : (known?.exports ?? "");
    this.#changed ||= known !== undefined && (known.directory !== directory || known.exports !== kept);
    this.#states.set(rank, { directory, exports: kept, original: known?.original ?? namesIn(kept) });
  }
}

function splitOnce(text: string, separator: string): [string, string] {
  const at = text.indexOf(separator);
  return [text.slice(0, at), text.slice(at + separator.length)];
}

function namesIn(exports: string): string[] {
  return [...exports.matchAll(/^(?:export|declare|typeset)(?: -\w+)* ([A-Za-z_]\w*)/gm)].map(
    (match) => match[1] as string,
  );
}

function restoring({ directory, exports, original }: State): string {
  const present = new Set(namesIn(exports));
  const unset = original.filter((name) => !present.has(name)).map((name) => `unset ${name}\n`);
  // An rc file may have moved the shell. The cd comes first, so that OLDPWD is put back for `cd -`.
  return `cd ${shellQuote(directory)}\nunset OLDPWD\n${unset.join("")}${exports}\n`;
}
