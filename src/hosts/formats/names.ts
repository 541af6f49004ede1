/** The values of `--hostfile-format`. */
export const FORMAT_NAMES = [
  "plain",
  "ansible",
  "flux",
  "mpi",
  "genders",
  "clustershell",
  "pssh",
  "parallel",
  "sge",
] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];
