import { CodedError, invalid } from "../base/errors.js";

// Scripts look for Flux's words.
export function jobNotFound(id: string): CodedError {
  return new CodedError("ENOENT", `job ${id} not found`);
}

export function jobNotRunning(id: string, state?: string): CodedError {
  return invalid(`job ${id} is not currently running${state ? ` (it is ${state})` : ""}`);
}
