/// <reference types="node" preserve="true" />
export type { OutputChunk } from "./exec/collector.js";
export { type ExecResult, type Execution, exec, type RankResult } from "./exec/exec.js";
export type { OutputLine } from "./exec/lines.js";
export type { ExecOptions } from "./exec/options.js";
export { open } from "./handle/handle.js";
export type { Handle, Message, OpenOptions } from "./handle/types.js";
export { Hostlist } from "./hosts/hostlist.js";
export { IdAllocator } from "./idset/allocator.js";
export { IdSet } from "./idset/idset.js";
