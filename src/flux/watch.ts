import { codeOf } from "../base/errors.js";
import { every } from "../base/ticker.js";
import type { FluxClient } from "./client.js";

const ROUND_MS = 1000;

/**
 * For a request that has had no response yet. Flux learns of a dead broker only by sending to it, and never answers the
 * request that it was sending then. So this pings the rank, ever more rarely. Returns a function that stops it.
 */
export function watchRank(client: FluxClient, rank: number, onGone: (error: unknown) => void): () => void {
  let [rounds, due] = [0, 3];
  return every(ROUND_MS, () => {
    if (++rounds < due) return;
    due *= 2;
    client.call("broker.ping", {}, rank).catch((error) => codeOf(error) === "EHOSTUNREACH" && onGone(error));
  });
}
