// Grid Engine's PE_HOSTFILE: a host, its slots, the queue and the binding.
import { checkHostName } from "../host.js";
import { badLine, type Format, plainWords } from "./format.js";
import { readRows } from "./rows.js";

const isRow = ([, slots = "", ...rest]: string[]): boolean => /^\d+$/.test(slots) && rest.length <= 2;

export const sge: Format = {
  claims: ({ lines }) =>
    lines.length > 0 &&
    lines.every((line) => {
      const words = plainWords(line);
      return isRow(words) && /^[^=@]+@[^=]+$/.test(words[2] ?? "");
    }),

  read: (file) =>
    readRows(file, (words, roster, line) => {
      if (!isRow(words)) throw badLine(line, "is not a host, its slots, a queue and a binding");
      roster.add({ name: checkHostName(words[0] as string) });
    }),
};
