import { ignore } from "../base/async.js";
import { hasStrayBytes } from "../base/bytes.js";
import { expandHostlist } from "../hosts/expand.js";
import { Inventory } from "../hosts/inventory.js";
import { internalCommand, runQuietly } from "../process/internal.js";
import { directoryFailure } from "../process/outcome.js";
import type { Command, HelperChoice, Instance, Outcome, Process, ProcessListener } from "../process/seam.js";
import type { FluxClient } from "./client.js";
import { environmentFor, withEnvironment } from "./environment.js";
import { spawnUnderImp } from "./imp.js";
import { type Endpoint, RexecProcess } from "./process.js";
import { EXEC_FLAG, EXTENSION, type ProcessName, toWireCommand, UNBUFFERED } from "./rexec.js";

interface Description {
  readonly inventory: Inventory;
  readonly overSsh: boolean;
  /** The broker is flux-start, not Flux. */
  readonly ours: boolean;
  /** Undefined for Flux, and for a flux-start from before there was a choice. */
  readonly helper: HelperChoice | undefined;
  /** The rank that we are connected to. */
  readonly rank: number;
  /** The user id that it runs as. */
  readonly owner: string | undefined;
}

const lastEnvSent = new WeakMap<FluxClient, { number: number; env: Command["env"] }>();

/** The ranks of a broker, reached through one of its exec services. */
export class FluxInstance implements Instance {
  readonly client: FluxClient;
  readonly description: Description;
  readonly service: string;
  readonly inventory: Inventory;
  readonly overSsh: boolean;
  readonly helper: HelperChoice | undefined;

  static async describe(client: FluxClient): Promise<FluxInstance> {
    const [rank, size, hostlist, owner, extension] = await Promise.all([
      client.attribute("rank"),
      client.attribute("size"),
      client.attribute("hostlist").catch(ignore),
      client.attribute("security.owner").catch(() => undefined),
      client.attribute(EXTENSION.attribute).catch(ignore),
    ]);
    const own = extension
      ? (JSON.parse(extension) as { overSsh: boolean; helper?: HelperChoice; inventory: string })
      : undefined;
    const names = own ? [] : expandHostlist(hostlist ?? "");
    const inventory = own
      ? Inventory.deserialize(own.inventory)
      : new Inventory(Array.from({ length: Number(size) }, (_, at) => ({ name: names[at] ?? `rank${at}` })));
    return new FluxInstance(client, {
      inventory,
      overSsh: own?.overSsh ?? false,
      helper: own?.helper,
      ours: own !== undefined,
      rank: Number(rank),
      owner,
    });
  }

  constructor(client: FluxClient, description: Description, service = "rexec") {
    this.client = client;
    this.description = description;
    this.service = service;
    this.inventory = description.inventory;
    this.overSsh = description.overSsh;
    this.helper = description.helper;
  }

  /** The same service, through another connection to the broker. */
  over(client: FluxClient): FluxInstance {
    return new FluxInstance(client, this.description, this.service);
  }

  /** A request to the exec service on `rank`. */
  call<T>(method: string, payload: object, rank: number): Promise<Partial<T>> {
    return this.client.call<T>(`${this.service}.${method}`, payload, rank);
  }

  spawn(rank: number, command: Command, listener: ProcessListener): Process {
    // flux-start minds the IMP itself.
    if (command.imp !== undefined && !this.description.ours)
      return spawnUnderImp(this, rank, command, listener);
    // flux-start closes such a command's stdin by itself, which saves a message each way.
    const noInput = command.noInput === true && this.helper !== undefined;
    const { ours, owner } = this.description;
    const flags =
      EXEC_FLAG.stdout |
      EXEC_FLAG.stderr |
      (noInput || (command.noInput && !ours) ? 0 : EXEC_FLAG.writeCredit);
    const payload = ours
      ? { cmd: this.wireCommand(command, UNBUFFERED), flags, local_flags: 0 }
      : withEnvironment(
          { flags, local_flags: 0, cmd: { ...toWireCommand(command, UNBUFFERED), env: undefined } },
          command,
          owner,
        );
    const isPlain = ours || !(command.cwdRequired || command.argv.some(hasStrayBytes));
    const check = isPlain ? undefined : () => this.check(rank, command);
    return new RexecProcess(
      this.#endpoint(rank),
      { method: "exec", payload, check, noInput, outlive: command.outlive },
      listener,
    );
  }

  /** The same ranks, on which `spawn` attaches to a background process instead. */
  attachingTo(name: ProcessName): Instance {
    const payload = { ...name, flags: EXEC_FLAG.stdout | EXEC_FLAG.stderr, [EXTENSION.unbuffered]: true };
    return {
      inventory: this.inventory,
      overSsh: this.overSsh,
      spawn: (rank, _command, listener) =>
        new RexecProcess(this.#endpoint(rank), { method: "attach", payload }, listener),
    };
  }

  wireCommand(command: Command, extra?: Record<string, string>): object {
    // flux-start adds each rank's own variables itself.
    if (this.description.ours) {
      const last = lastEnvSent.get(this.client);
      if (this.helper !== undefined && last?.env === command.env)
        return toWireCommand({ ...command, env: {} }, { ...extra, [EXTENSION.keptEnv]: String(last.number) });
      const number = (last?.number ?? 0) + 1;
      lastEnvSent.set(this.client, { number, env: command.env });
      return toWireCommand(command, { ...extra, [EXTENSION.keepEnv]: String(number) });
    }
    return toWireCommand({ ...command, env: environmentFor(command, this.description.owner) }, extra);
  }

  /** Flux would run a command in /tmp if its directory is missing, so look before a required one is relied on. */
  async check(rank: number, command: Command): Promise<Outcome | undefined> {
    if (command.argv.some(hasStrayBytes)) {
      return { kind: "failed", code: "EINVAL", message: "Flux cannot carry an argument that is not UTF-8" };
    }
    if (!command.cwdRequired) return undefined;
    const cd = internalCommand(["/bin/sh", "-c", 'cd "$0"', command.cwd ?? "."], command);
    const { outcome } = await runQuietly(this, rank, cd);
    if (outcome.kind !== "exited") return outcome;
    return outcome.code === 0 ? undefined : directoryFailure(command.cwd);
  }

  #endpoint(rank: number): Endpoint {
    return { client: this.client, service: this.service, rank, ours: this.description.ours };
  }
}
