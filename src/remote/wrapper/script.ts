import { printfFormat } from "../../base/bytes.js";
import { shellQuote } from "../../base/text.js";
import { isExportable } from "../../process/environment.js";
import type { Command } from "../../process/seam.js";
import LAUNCH from "./launch.sh";

/** launch.sh with a command's details, as a format for the shell's printf. */
export function launchFormat(
  token: string,
  { argv, env, rankEnv, extendPath, cwd, cwdRequired }: Command,
): string {
  const { PATH, ...others } = { ...env, ...rankEnv };
  const directory = cwd === undefined ? "" : cwd.startsWith("/") ? cwd : `./${cwd}`;
  const script = [
    "{",
    `set -- ${argv.map(shellQuote).join(" ")}`,
    `fx_token=${token} fx_directory=${shellQuote(directory)} fx_required=${Number(cwdRequired)}`,
    PATH === undefined ? "" : `PATH=${shellQuote(PATH)}${extendPath ? '"${PATH:+:$PATH}"' : ""}; export PATH`,
    "fx_export() { :",
    // `command` keeps a name that this shell holds read-only from being fatal.
    ...Object.entries(others)
      .filter(([name]) => isExportable(name))
      .map(([name, value]) => `command export ${name}=${shellQuote(value)}`),
    "}",
    LAUNCH,
    "}\n",
  ];
  return printfFormat(script.join("\n"));
}
