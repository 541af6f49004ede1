/** Milliseconds since this process started. `performance.now` would first load a family of modules. */
export function now(): number {
  return process.uptime() * 1000;
}
