import { invalid } from "../../base/errors.js";
import { findUri, noHosts } from "../hosts.js";
import { FLUX_START } from "../options/flux-start.js";
import { informationFor, parseArguments } from "../options/parse.js";
import { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { runChild } from "./child.js";
import { controlBroker } from "./control.js";
import { DAEMON_VARIABLE, runDaemon, startDaemon } from "./daemon.js";
import { launchBroker } from "./launch.js";

export async function fluxStart(argv: string[], voice: Voice): Promise<number> {
  const parsed = parseArguments(FLUX_START, argv, true);
  const information = await informationFor(FLUX_START, parsed);
  if (information) return voice.printLines([information]);
  voice.quiet = parsed.has("quiet");
  voice.verbose = parsed.has("verbose");
  const mode = ["daemon", "status", "stop"].find((name) => parsed.has(name));
  if (mode && parsed.operands.length > 0) throw invalid(`--${mode} takes no command`);

  const terminal = new Terminal(voice.screen);
  if (mode === "status" || mode === "stop") return controlBroker(parsed, voice, terminal);
  const uri = findUri(parsed, false)?.uri;
  if (uri === undefined) throw noHosts("flux-start");
  if (mode && process.send && process.env[DAEMON_VARIABLE]) return runDaemon(parsed, uri, voice);
  if (mode) return startDaemon(argv, uri, voice, terminal);

  const broker = await launchBroker(parsed, uri, voice, terminal.prompt);
  // From here on the terminal is the command's.
  await terminal.close();
  await voice.screen.flushTerminal();
  try {
    return await runChild(parsed.operands, broker, voice);
  } finally {
    await broker.stop();
  }
}
