import { shellQuote } from "../../base/text.js";
import {
  LIST_NAMES,
  longName,
  type OptionDefinition,
  optionsOf,
  type ProgramDefinition,
  spellings,
  takesValue,
} from "./definition.js";

/** What a word may be: the value of an option, or an operand. */
type Word = Pick<OptionDefinition, "choices" | "completes">;

const lister = (kind: string): string => `flux-exec ${LIST_NAMES} ${kind}`;

function isNames(kind: OptionDefinition["completes"]): kind is "targets" | "hosts" | "groups" {
  return kind === "targets" || kind === "hosts" || kind === "groups";
}

export function renderCompletion(definition: ProgramDefinition, shell: string): string {
  return shell === "bash" ? forBash(definition) : shell === "zsh" ? forZsh(definition) : forFish(definition);
}

function forBash(definition: ProgramDefinition): string {
  const { name, subcommands = [] } = definition;
  const options = [definition, ...subcommands].flatMap(optionsOf);
  const source = ({ choices, completes }: Word): string => {
    if (choices) return `COMPREPLY=($(compgen -W '${choices.join(" ")}' -- "$word"))`;
    if (isNames(completes)) return `_flux_exec_names ${completes}`;
    const flag = completes && { file: "-f", folder: "-d", user: "-u" }[completes];
    return flag
      ? `compopt -o filenames 2>/dev/null; mapfile -t COMPREPLY < <(compgen ${flag} -- "$word")`
      : ":";
  };
  const valued = [
    ...new Map(options.filter(takesValue).map((option) => [longName(option), option])).values(),
  ];
  const operands =
    subcommands.length > 0 ? `-W '${subcommands.map((subcommand) => subcommand.name).join(" ")}'` : "-c";
  const letters = valued
    .flatMap(spellings)
    .flatMap((flag) => (flag.length === 2 ? [flag[1]] : []))
    .join("");
  const fn = `_${name.replace("-", "_")}`;
  // The line is split here and not by readline, which would also break it at "=", "@" and ":".
  return `_flux_exec_names() {
  local lead=\${word%"\${word##*[,\\!&^]}"} name
  while IFS= read -r name; do
    [[ $lead$name == "$word"* ]] && COMPREPLY+=("$lead$name")
  done < <(${lister('"$1"')} "\${words[@]}" 2>/dev/null)
  if [[ $word == *"$typed" ]]; then
    COMPREPLY=("\${COMPREPLY[@]#"\${word%"$typed"}"}")
  else
    COMPREPLY=("\${COMPREPLY[@]/#/\${typed%"$word"}}")
  fi
}
${fn}() {
  local line=\${COMP_LINE:0:COMP_POINT} typed=$2 words word option at
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=("")
  word=\${words[-1]} option=\${words[-2]}
  COMPREPLY=()
  for ((at = 1; at < \${#words[@]} - 1; at++)); do
    case \${words[at]} in
      ${valued.flatMap(spellings).join("|")}) ((at++)) ;;
      --*) ;;
      -*[${letters}]) [[ \${words[at]} =~ ^-[^${letters}]*[${letters}]$ ]] && ((at++)) ;;
      -*) ;;
      *) ${subcommands.length > 0 || definition.operands ? ":" : "compopt -o default 2>/dev/null; return"} ;;
    esac
  done
  [[ $word == --*=* ]] && option=\${word%%=*} word=\${word#*=}
  [[ $option =~ ^-[^-${letters}]*([${letters}])$ ]] && option=-\${BASH_REMATCH[1]}
  [[ $word =~ ^-[^-${letters}]*([${letters}])(.+)$ ]] && option=-\${BASH_REMATCH[1]} word=\${BASH_REMATCH[2]}
  word=\${word#[\\'\\"]}
  case $option in
${valued.map((option) => `    ${spellings(option).join("|")}) ${source(option)}; return ;;`).join("\n")}
  esac
  case $word in
    -*) COMPREPLY=($(compgen -W '${[...new Set(options.flatMap(spellings))].join(" ")}' -- "$word")) ;;
    *) ${definition.operands ? source({ completes: definition.operands }) : `COMPREPLY=($(compgen ${operands} -- "$word"))`} ;;
  esac
}
complete -F ${fn} ${name}`;
}

function forZsh(definition: ProgramDefinition): string {
  const { name, subcommands = [] } = definition;
  const action = ({ choices, completes }: Word): string => {
    if (choices) return `(${choices.join(" ")})`;
    const actions = {
      file: "_files",
      folder: "_files -/",
      user: "_users",
      targets: "_flux_exec_names targets",
      hosts: "_flux_exec_names hosts",
      groups: "_flux_exec_names groups",
    };
    return completes ? `{${actions[completes]}}` : " ";
  };
  const specs = (of: ProgramDefinition): string[] =>
    optionsOf(of).flatMap((option) =>
      spellings(option).map((flag) => {
        const [joiner, value] = takesValue(option)
          ? [flag.startsWith("--") ? "=" : "+", `:value:${action(option)}`]
          : ["", ""];
        return shellQuote(
          `${option.repeats ? "*" : ""}${flag}${joiner}[${option.help.replace(/[[\]:]/g, "\\$&")}]${value}`,
        );
      }),
    );
  const call = (words: string[]): string => ["_arguments -s -S", ...words].join(" \\\n    ");
  const cases = subcommands.map(
    (subcommand) =>
      `  ${subcommand.name}) shift words; ((CURRENT--)); ${call([...specs(subcommand), "'*: : '"])} ;;`,
  );
  const operands = definition.operands
    ? [`'*:operand:${action({ completes: definition.operands })}'`]
    : ["'(-)1:command:_command_names -e'", "'*::argument:_default'"];
  const body =
    subcommands.length === 0
      ? call([...specs(definition), ...operands])
      : `case \${\${words[2,CURRENT-1]}[1]} in\n${cases.join("\n")}\n  *) ${call([...specs(definition), `'1:command:(${subcommands.map((subcommand) => subcommand.name).join(" ")})'`])} ;;\n  esac`;
  return `#compdef ${name}
_flux_exec_names() {
  local -a names=(\${(f)"$(${lister("$1")} \${(Q)words[1,CURRENT]} 2>/dev/null)"})
  compset -P '*[,!&^]'
  compadd -a names
}
_${name}() {
  ${body}
}
if [[ $funcstack[1] == _${name} ]]; then _${name} "$@"; else compdef _${name} ${name}; fi`;
}

function forFish(definition: ProgramDefinition): string {
  const { name, subcommands = [] } = definition;
  const quote = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const names = (kind: string): string => `__flux_exec_names ${kind}`;
  const values = ({ choices, completes }: Word): string => {
    if (completes === "file") return "-r -F";
    const commands = { folder: "__fish_complete_directories", user: "__fish_complete_users" };
    const command = isNames(completes) ? names(completes) : completes && commands[completes];
    return choices || command ? `-x -a ${quote(choices?.join(" ") ?? `(${command})`)}` : "-x";
  };
  const lines = (of: ProgramDefinition, condition: string): string[] =>
    optionsOf(of).map((option) => {
      const flags = spellings(option).map((flag) =>
        flag.startsWith("--") ? `-l ${flag.slice(2)}` : `-s ${flag.slice(1)}`,
      );
      return [
        `complete -c ${name}${condition}`,
        ...flags,
        ...(takesValue(option) ? [values(option)] : []),
        `-d ${quote(option.help)}`,
      ].join(" ");
    });
  return [
    `function __flux_exec_names
  set -l word (commandline -ct | string trim -l -c "'\\"" | string replace -r '^--[a-z-]+=' '')
  set -l lead (string replace -r '[^,!&^]*$' '' -- "$word")
  for name in (${lister("$argv[1]")} (commandline -opc) "$word" 2>/dev/null)
    echo "$lead$name"
  end
end`,
    ...(definition.operands === "hosts"
      ? [`complete -c ${name} -f -a '(${names(definition.operands)})'`]
      : []),
    ...lines(definition, ""),
    ...subcommands.flatMap((subcommand) => [
      `complete -c ${name} -f -n __fish_use_subcommand -a ${subcommand.name} -d ${quote(subcommand.summary)}`,
      ...lines(subcommand, ` -n '__fish_seen_subcommand_from ${subcommand.name}'`),
    ]),
  ].join("\n");
}
