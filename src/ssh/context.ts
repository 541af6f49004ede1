import type { Reporter } from "../process/seam.js";
import type { Keyring } from "./auth/identities.js";
import type { Secrets } from "./auth/secrets.js";
import type { SshConfig } from "./config/config.js";
import type { HostKeyQuestion } from "./keys/question.js";
import type { HostKeys } from "./keys/trust.js";
import type { Logins } from "./limits/logins.js";

export interface SshReporter extends Reporter {
  /** For what must not pass in silence. Without it, whatever would be reported here is refused instead. */
  alert?: ((message: string) => void) | undefined;
}

/** What all the connections of an instance share. */
export interface SshContext {
  readonly config: SshConfig;
  readonly reporter: SshReporter;
  readonly logins: Logins;
  readonly hostKeys: HostKeys;
  readonly keyring: Keyring;
  /** These two are undefined where there is nobody to ask. */
  readonly secrets: Secrets | undefined;
  readonly question: HostKeyQuestion | undefined;
}
