import { encodeBytes } from "../base/bytes.js";
import { shellQuote } from "../base/text.js";
import { isExportable } from "../process/environment.js";
import type { Command } from "../process/seam.js";
import { say } from "./supervisor.js";

// Otherwise only `exec` would find out, after we have said that it started. The system's own programs are
// passed over, since `read` goes through a binary byte by byte.
const FIND_INTERPRETER = `case $_fx_error$_fx_file in E*|/bin/*|/sbin/*|/usr/bin/*|/usr/sbin/*) ;; *)
  read -r _fx _fx_next <"$_fx_file"
  case $_fx in "#!") _fx=\${_fx_next%%[ \t]*};; "#!"*) _fx=\${_fx#??};; *) _fx=;; esac
  [ -z "$_fx" ] || [ -e "$_fx" ] || _fx_error=ENOENT;; esac`;

/** Turns the supervised shell into the command. It is one compound command, so a part of it runs nothing. */
export function launchScript(token: string, command: Command): Buffer {
  const fail = (why: string): string => `{ ${say(token, `failed ${why} $_fx_moved`, 4)}; exit; }`;
  const { PATH, ...others } = command.env;
  const [program = "", ...args] = command.argv;
  // bash's exec would take such a name for an option.
  const executable = program.startsWith("-") ? '"$_fx_file"' : shellQuote(program);
  const lines = [
    "exec 2>/dev/null",
    "_fx_moved=0",
    changeDirectory(command, fail("directory")),
    PATH === undefined
      ? ""
      : `PATH=${shellQuote(PATH)}${command.extendPath ? '"${PATH:+:$PATH}"' : ""}; export PATH`,
    findProgram(program),
    FIND_INTERPRETER,
    `[ -z "$_fx_error" ] || ${fail("$_fx_error")}`,
    "_fx=$$; kill -0 -$$ && _fx=-$$",
    command.imp === undefined ? 'echo "+$_fx"' : `printf '%s\\n' "+$_fx "${shellQuote(command.imp)}`,
    `${say(token, "started $_fx $_fx_moved", 4)} || exit`,
    // `command` keeps a name that this shell holds read-only from being fatal.
    ...Object.entries(others)
      .filter(([name]) => isExportable(name))
      .map(([name, value]) => `command export ${name}=${shellQuote(value)}`),
    '[ -z "${BASH_VERSION-}" ] || shopt -s execfail',
    "exec >&3 2>&4 3>&- 4>&-",
    `trap '${say(token, "failed $?", 2)}' EXIT`,
    `exec ${[executable, ...args.map(shellQuote)].join(" ")}`,
    say(token, "failed $?", 2),
    "exit",
  ];
  return encodeBytes(`{\n${lines.join("\n")}\n}\n`);
}

function changeDirectory({ cwd, cwdRequired }: Command, fail: string): string {
  if (cwd === undefined) return "";
  const path = shellQuote(cwd.startsWith("/") ? cwd : `./${cwd}`);
  return `cd ${path} || ${cwdRequired ? fail : "{ _fx_moved=1; cd /tmp || cd /; }"}; unset OLDPWD`;
}

/** Sets `_fx_error` as execvp(3) would set errno. Afterwards 126 and 127 could be the command's own. */
function findProgram(program: string): string {
  const check = `[ -f "$_fx_file" ] && [ -x "$_fx_file" ] && _fx_error=`;
  if (program.includes("/")) {
    return `_fx_file=${shellQuote(program.startsWith("-") ? `./${program}` : program)} _fx_error=EACCES
      ${check} || [ -e "$_fx_file" ] || { _fx=\${_fx_file%/*}
        while [ ! -e "$_fx" ] && [ "$_fx" != "\${_fx%/*}" ]; do _fx=\${_fx%/*}; done
        [ -d "$_fx" ] && [ ! -x "$_fx" ] || _fx_error=ENOENT; }`;
  }
  return `_fx=$PATH: _fx_error=ENOENT
    while [ -n "$_fx" ]; do
      _fx_file=\${_fx%%:*}; _fx=\${_fx#*:}; _fx_file=\${_fx_file:-.}/${shellQuote(program)}
      ${check} && break
      [ -f "$_fx_file" ] && _fx_error=EACCES
    done`;
}
