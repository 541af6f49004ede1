import { execFile } from "node:child_process";
import { findProgram } from "../../base/path.js";
import type { Target } from "../config/target.js";
import { methodsFor } from "./methods.js";
import { Recent } from "./recent.js";

const ticket = new Recent<boolean>(async () => {
  // Debian turns GSSAPIAuthentication on for everyone, and looking is much cheaper than a spawn that fails.
  if (!findProgram("klist")) return false;
  return new Promise((resolve) => execFile("klist", ["-s"], { timeout: 5000 }, (error) => resolve(!error)));
});

/** Whether ssh would try a Kerberos ticket on this host. */
export async function wouldUseKerberos(target: Target): Promise<boolean> {
  return methodsFor(target).includes("gssapi-with-mic") && ticket.get();
}
