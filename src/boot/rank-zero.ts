import type { Duplex } from "node:stream";
import { atMost, ignore } from "../base/async.js";
import { FluxClient } from "../flux/client.js";
import { connectInProcess } from "../flux/connect.js";
import { IdSet } from "../idset/idset.js";

const [MOST_PINGS, PING_MS] = [20, 50];

/** The launcher's own requests to the broker of rank 0. */
export class RankZero {
  readonly #accept: (client: Duplex) => void;
  /** Ranks whose broker has ended, and that have yet to be pinged. */
  readonly #unreported = new Set<number>();

  /** `accept` connects a stream to that broker. */
  constructor(accept: (client: Duplex) => void) {
    this.#accept = accept;
  }

  /** The ranks that have joined. */
  online(): Promise<IdSet> {
    return this.#withClient(async (client) => {
      const { members = "" } = await client.call<{ members: string }>("groups.get", {
        name: "broker.online",
      });
      return IdSet.decode(members);
    });
  }

  /**
   * Pings a rank whose broker has ended. Flux notices that only by sending to it, and the first request is lost, so
   * that one must not be a user's command.
   */
  async reportLoss(rank: number): Promise<void> {
    // The call that is under way will come to this rank too.
    if (this.#unreported.add(rank).size > 1) return;
    await this.#withClient(async (client) => {
      for (const lost of this.#unreported) {
        await pingUntilAnswered(client, lost);
        this.#unreported.delete(lost);
      }
    }).catch(() => this.#unreported.clear());
  }

  async #withClient<T>(use: (client: FluxClient) => Promise<T>): Promise<T> {
    const client = new FluxClient();
    try {
      client.use(await connectInProcess((stream) => this.#accept(stream.on("error", ignore))));
      return await use(client);
    } finally {
      client.close();
    }
  }
}

/** An error counts as an answer. */
async function pingUntilAnswered(client: FluxClient, rank: number): Promise<void> {
  for (let tries = 0; tries < MOST_PINGS; tries++)
    if (await atMost(PING_MS, Promise.allSettled([client.call("broker.ping", {}, rank)]))) return;
}
