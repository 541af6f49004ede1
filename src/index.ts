/// <reference types="node" preserve="true" />
export { CodedError as FluxExecError } from "./base/errors.js";
export { type CopyResult, download, upload } from "./copy/library.js";
export type { CopyOptions, CopyRankResult } from "./copy/options.js";
export type { OutputChunk } from "./exec/collector.js";
export { type ExecResult, type Execution, exec } from "./exec/exec.js";
export type { OutputLine } from "./exec/lines.js";
export type { ExecOptions } from "./exec/options.js";
export type { RankResult } from "./exec/report.js";
export { type ProcessResult, type RankProcess, type SpawnOptions, spawn } from "./exec/spawn.js";
export { open } from "./handle/handle.js";
export type { Handle, Message, OpenOptions } from "./handle/types.js";
export { Hostlist } from "./hosts/hostlist.js";
export { IdAllocator } from "./idset/allocator.js";
export { IdSet } from "./idset/idset.js";
