import { hostname, userInfo } from "node:os";

export interface Who {
  readonly user: string;
  /** Who became that user, as sudo tells it. */
  readonly sudoUser: string | undefined;
  /** This machine. */
  readonly launcher: string;
}

export function whoRuns(): Who {
  let user = String(process.getuid?.());
  try {
    user = userInfo().username;
  } catch {
    // The id has no name.
  }
  return { user, sudoUser: process.env.SUDO_USER || undefined, launcher: hostname() };
}
