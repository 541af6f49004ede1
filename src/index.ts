/// <reference types="node" preserve="true" />
export { CodedError as FluxExecError } from "./base/errors.js";
export type { CopyOptions, CopyRankResult } from "./copy/options.js";
export type { ExecOptions } from "./exec/options.js";
export type { RankResult } from "./exec/report.js";
export { Hostlist } from "./hosts/hostlist.js";
export { IdAllocator } from "./idset/allocator.js";
export { IdSet } from "./idset/idset.js";
export type { OutputChunk } from "./library/collector.js";
export { type CopyResult, download, upload } from "./library/copy.js";
export { type ExecResult, type Execution, exec } from "./library/exec.js";
export { open } from "./library/handle/handle.js";
export type { Handle, Message, OpenOptions } from "./library/handle/types.js";
export type { OutputLine } from "./library/lines.js";
export { type ProcessResult, type RankProcess, type SpawnOptions, spawn } from "./library/spawn.js";
