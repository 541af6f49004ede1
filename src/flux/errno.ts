import { CodedError } from "../base/errors.js";

// The wire has Linux's numbers, whatever this machine's are.
const ERRORS = {
  EPERM: [1, "Operation not permitted"],
  ENOENT: [2, "No such file or directory"],
  ESRCH: [3, "No such process"],
  EIO: [5, "Input/output error"],
  E2BIG: [7, "Argument list too long"],
  ENOEXEC: [8, "Exec format error"],
  EAGAIN: [11, "Resource temporarily unavailable"],
  ENOMEM: [12, "Cannot allocate memory"],
  EACCES: [13, "Permission denied"],
  EBUSY: [16, "Device or resource busy"],
  EEXIST: [17, "File exists"],
  ENOTDIR: [20, "Not a directory"],
  EISDIR: [21, "Is a directory"],
  EINVAL: [22, "Invalid argument"],
  ENOSPC: [28, "No space left on device"],
  ENOSYS: [38, "Function not implemented"],
  ENODATA: [61, "No data available"],
  EPROTO: [71, "Protocol error"],
  EOVERFLOW: [75, "Value too large for defined data type"],
  ENOTSUP: [95, "Operation not supported"],
  ECONNRESET: [104, "Connection reset by peer"],
  ETIMEDOUT: [110, "Connection timed out"],
  EHOSTUNREACH: [113, "No route to host"],
  ECANCELED: [125, "Operation canceled"],
  EKEYREJECTED: [129, "Key was rejected by service"],
} as const;

export function errnumOf(code: string | undefined): number {
  return ERRORS[code as keyof typeof ERRORS]?.[0] ?? ERRORS.EIO[0];
}

const BY_NUMBER = new Map<number, readonly [code: string, text: string]>(
  Object.entries(ERRORS).map(([code, [number, text]]) => [number, [code, text]]),
);

/** Every stream that went well ends with this, and making an error takes longer than all else in that message. */
let noData: CodedError | undefined;

export function errorFromWire(errnum: number, text?: string): CodedError {
  if (errnum === ERRORS.ENODATA[0] && !text) {
    noData ??= new CodedError("ENODATA", ERRORS.ENODATA[1]);
    return noData;
  }
  const [code, usual] = BY_NUMBER.get(errnum) ?? [`ERRNO${errnum}`, `error ${errnum}`];
  return new CodedError(code, text || usual);
}
