// What syslog is told, as lines that no text of a user's can break or forge.
import { createHash } from "node:crypto";
import { escapeInJson } from "../../base/text.js";

/** With the daemon's own header, a line has to fit in 1,024 bytes. */
const PART_LENGTH = 800;
const MOST_PARTS = 40;

/** Each field is NAME=JSON, in printable ASCII. Every line starts with the run's id, and with its place if there are several. */
export function auditLines(id: string, fields: Readonly<Record<string, unknown>>): string[] {
  const whole = Object.entries(fields)
    .flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${escapeInJson(JSON.stringify(value), /[^ -~]/g)}`,
    )
    .join(" ");
  const parts = whole.match(new RegExp(`.{1,${PART_LENGTH}}`, "g")) ?? [];
  if (parts.length > MOST_PARTS)
    parts.splice(
      MOST_PARTS - 1,
      Infinity,
      ` cut=${whole.length} sha256=${createHash("sha256").update(whole).digest("hex")}`,
    );
  return parts.map(
    (part, at) => `run=${id} ${parts.length > 1 ? `part=${at + 1}/${parts.length} ` : ""}${part}`,
  );
}
