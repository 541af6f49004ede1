import type { Observer } from "../exec/report.js";
import type { IdSet } from "../idset/idset.js";

/** Shows or stores a run's output. */
export interface Presenter extends Observer {
  /** Called once. `unfinished` are the ranks that have no report, because the run was cut short. */
  finish?(unfinished: readonly number[]): Promise<void> | void;
  /** Where outputs are compared: the ranks that have ended with the most usual one. */
  readonly largestGroup?: () => IdSet;
}
