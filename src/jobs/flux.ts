import { CodedError, codeOf, explain } from "../base/errors.js";
import type { FluxClient } from "../flux/client.js";
import { FluxInstance } from "../flux/instance.js";
import { jobNotFound, jobNotRunning, parseJobId } from "../flux/jobid.js";
import { payloadObject } from "../flux/json.js";
import { IdSet } from "../idset/idset.js";

const STATE_RUN = 16;
const WAIT_FOR_LOG = 1;

interface JobInfo {
  job: { state?: number; ranks?: string; userid?: number };
}

/** A running job's ranks, and the same instance through the exec service of the job's own shell. */
export async function findFluxJob(
  broker: FluxInstance,
  text: string,
): Promise<{ ranks: number[]; instance: FluxInstance }> {
  const { client, description } = broker;
  const id = await parseJobId(text);
  // Flux reads the id as a signed 64-bit number.
  const asked = { id: BigInt.asIntN(64, id), attrs: ["ranks", "state", "userid"] };
  const [{ job }, owner] = await Promise.all([
    client.call<JobInfo>("job-list.list-id", asked).catch((error) => {
      throw codeOf(error) === "ENOENT" ? jobNotFound(text) : explain(`cannot look up job ${text}`, error);
    }),
    client.attribute("security.owner"),
  ]);
  if (job?.state !== STATE_RUN || !job.ranks) throw jobNotRunning(text);
  if (job.userid !== undefined && job.userid !== Number(owner)) {
    throw new CodedError(
      "EPERM",
      `job ${text} belongs to user ${job.userid} and the instance to user ${owner}, so its shell takes only ` +
        `signed requests, which flux-exec cannot make; as the instance's owner, use -r ${job.ranks} instead`,
    );
  }
  const service = await shellService(client, id, text);
  return {
    ranks: [...IdSet.decode(job.ranks)],
    instance: new FluxInstance(client, description, `${service}.rexec`),
  };
}

/** The shell names its service in shell.init, and is ready for requests by shell.start. */
function shellService(client: FluxClient, id: bigint, text: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const payload = { id, path: "guest.exec.eventlog", flags: WAIT_FOR_LOG };
    let service: string | undefined;
    const matchtag = client.request(
      { topic: "job-info.eventlog-watch", payload, streaming: true },
      {
        onResponse: (response) => {
          const { name, context } = JSON.parse(payloadObject<{ event: string }>(response).event ?? "{}");
          if (name === "shell.init") service = context?.service;
          if (name !== "shell.start" || !service) return;
          client.notify("job-info.eventlog-watch-cancel", { matchtag });
          resolve(service);
        },
        onError: (error) =>
          reject(
            error.code === "ENODATA" ? jobNotRunning(text) : explain(`cannot follow job ${text}`, error),
          ),
      },
    );
  });
}
