import { invalid } from "../base/errors.js";
import { globToRegExp, quoted, words } from "../base/text.js";

type Variables = Readonly<Record<string, string | undefined>>;

const IDENTIFIER = /^[A-Za-z_]\w*$/;

// These are lists, since compiling a pattern for them would add 2 ms to every run.

/** The bookkeeping of the caller's shell, which is wrong for any other process. TMOUT would cut a `read` short. */
const SHELL_STATE = words("_ PWD OLDPWD SHLVL TMOUT FLUX_PROXY_REMOTE");

const LOGIN = words(`
  HOME USER USERNAME LOGNAME SHELL MAIL HOST HOSTNAME HOSTTYPE MACHTYPE OSTYPE UID EUID GROUP
  TMPDIR TMP TEMP DISPLAY WAYLAND_DISPLAY XAUTHORITY WINDOWID SESSION_MANAGER TMUX TMUX_PANE STY
  KRB5CCNAME GPG_TTY GPG_AGENT_INFO INVOCATION_ID JOURNAL_STREAM NOTIFY_SOCKET MOTD_SHOWN
  FLUX_URI FLUX_EXEC_HOSTS FLUX_EXEC_HOSTFILE`);
const LOGIN_PREFIXES = words("SSH_ XDG_ DBUS_ SUDO_");

/** What a scheduler or MPI says about the caller's own node and task. */
const PLACE = words(`
  FLUX_JOB_TMPDIR PBS_NODENUM PBS_VNODENUM PBS_TASKNUM
  SLURM_NODEID SLURM_PROCID SLURM_LOCALID SLURM_GTIDS SLURM_TASK_PID SLURM_CPUS_ON_NODE SLURM_GPUS_ON_NODE`);
const PLACE_PREFIXES = words(
  "SLURMD_ PMI_ PMIX_ OMPI_COMM_WORLD_ FLUX_TASK_ SLURM_TOPOLOGY_ADDR SLURM_CPU_BIND SLURM_MEM_BIND",
);

/** The first mark a credential wherever they stand in a name, and the second as a word between underscores. */
const SECRET_PARTS = words("TOKEN SECRET PASSWD PASSWORD PASSPHRASE CREDENTIAL APIKEY _KEY");
const SECRET_WORDS = words("KEY PASS PAT AUTH JWT COOKIE");

/** A URL with a password in it, or a web address with any login, since tokens are put there. */
const URL_WITH_LOGIN = /:\/\/[^\s/@:]*:[^\s/]*@|https?:\/\/[^\s/]+@/i;

export interface Environment {
  env: Record<string, string>;
  extendPath: boolean;
  /** Those of `env` that a rule named. */
  named: string[];
}

function staysBehind(name: string, value: string): boolean {
  const holdsLogin = value.includes("@") && (/_proxy$/i.test(name) || URL_WITH_LOGIN.test(value));
  return holdsLogin || isOfThisMachine(name) || namesCredential(name.toUpperCase());
}

function isOfThisMachine(name: string): boolean {
  const leads = (prefix: string): boolean => name.startsWith(prefix);
  return (
    LOGIN.includes(name) || PLACE.includes(name) || LOGIN_PREFIXES.some(leads) || PLACE_PREFIXES.some(leads)
  );
}

function namesCredential(name: string): boolean {
  return (
    SECRET_PARTS.some((part) => name.includes(part)) ||
    name.split("_").some((word) => SECRET_WORDS.includes(word)) ||
    name.endsWith("_PWD") ||
    name === "SSHPASS"
  );
}

/** Chooses what a command gets of the caller's variables. `rules` are those of `--env`. */
export function buildEnvironment(caller: Variables, rules: readonly string[], overSsh: boolean): Environment {
  const chosen = new Map<string, string>();
  const pass = (wanted: (name: string, value: string) => boolean): void => {
    for (const [name, value] of Object.entries(caller)) {
      if (value !== undefined && wanted(name, value)) chosen.set(name, value);
    }
  };
  pass((name, value) => !SHELL_STATE.includes(name) && !(overSsh && staysBehind(name, value)));
  const asked: RegExp[] = [];

  let extendPath = overSsh;
  for (const rule of rules) {
    const equals = rule.indexOf("=");
    const name = equals < 0 ? rule.replace(/^-/, "") : rule.slice(0, equals);
    if (!IDENTIFIER.test(equals < 0 ? name.replace(/[*?]/g, "_") : name) || rule.includes("\0")) {
      // The value stays out of the message: it may be a secret.
      throw invalid(
        `bad --env rule for ${quoted(name)}: write NAME=VALUE, NAME, a glob, or either after "-"`,
      );
    }
    const pattern = globToRegExp(name);
    if (!rule.startsWith("-")) asked.push(pattern);
    if (equals >= 0) {
      chosen.set(name, rule.slice(equals + 1));
      if (name === "PATH") extendPath = false;
    } else if (rule.startsWith("-")) {
      for (const known of chosen.keys()) if (pattern.test(known)) chosen.delete(known);
    } else pass((known) => pattern.test(known));
  }
  const named = [...chosen.keys()].filter((name) => asked.some((pattern) => pattern.test(name)));
  return { env: Object.fromEntries(chosen), extendPath, named };
}

/** The wrapper can export nothing else, and a command must get the same under the helper. */
export function isExportable(name: string): boolean {
  return IDENTIFIER.test(name);
}

export function rankVariables(rank: number, size: number, host: string): Record<string, string> {
  return { FLUX_EXEC_RANK: String(rank), FLUX_EXEC_SIZE: String(size), FLUX_EXEC_HOST: host };
}

/** The variables that a shell does not change by itself, in order. */
export function lastingVariables(env: Variables): [string, string | undefined][] {
  const names = Object.keys(env).filter((name) => !SHELL_STATE.includes(name));
  return names.sort().map((name) => [name, env[name]]);
}
