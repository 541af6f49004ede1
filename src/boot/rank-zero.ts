import type { Duplex } from "node:stream";
import { atMost, ignore } from "../base/async.js";
import { FluxClient } from "../flux/client.js";
import { connectInProcess } from "../flux/connect.js";
import { IdSet } from "../idset/idset.js";

const ANSWER_MS = 5000;

/** The ranks that have joined and not left, if rank 0 answers. `accept` connects a stream to its broker. */
export async function ranksOnline(accept: (client: Duplex) => void): Promise<IdSet | undefined> {
  const client = new FluxClient();
  let stream: Duplex | undefined;
  const ask = async (): Promise<IdSet> => {
    const link = await connectInProcess((theirs) => {
      stream = theirs.on("error", ignore);
      accept(stream);
    });
    client.use(link);
    const answer = await client.call<{ members: string }>("groups.get", { name: "broker.online" });
    return IdSet.decode(answer.members ?? "");
  };
  try {
    return await atMost(ANSWER_MS, ask());
  } finally {
    client.close();
    stream?.destroy(new Error("it is no longer needed"));
  }
}
