import { ignore } from "../base/async.js";
import type { FormatName } from "../hosts/formats/names.js";
import type { HelperChoice } from "../process/seam.js";
import type { SshReporter } from "../ssh/context.js";
import type { SshOptions } from "../ssh/options.js";

export interface ConnectOptions extends SshOptions {
  helper?: HelperChoice | undefined;
  hostfileFormat?: FormatName | undefined;
  /** Log out of a host as soon as it has no command, since no other will follow. */
  oneRun?: boolean | undefined;
  /** Other runs may borrow the logins. */
  lends?: boolean | undefined;
  onWarning?: ((message: string) => void) | undefined;
  /** For warnings that even a quiet caller shows. Default: `onWarning`. */
  onAlert?: ((message: string) => void) | undefined;
  /** Told of what in the choice of hosts was probably not meant. */
  onSlip?: ((message: string) => void) | undefined;
  onVerbose?: ((message: string) => void) | undefined;
}

export function reporterOf({ onWarning, onVerbose, onAlert }: ConnectOptions): SshReporter {
  return { warn: onWarning ?? ignore, note: onVerbose ?? ignore, alert: onAlert ?? onWarning };
}
