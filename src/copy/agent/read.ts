import { CodedError } from "../../base/errors.js";
import type { Agent } from "./agent.js";
import { Check } from "./check.js";
import { badAnswer, type CheckKind, type Fact, parseFact } from "./protocol.js";

/** Takes a file's bytes, in order. What it is not given is a hole. */
export type Sink = (bytes: Buffer, offset: number) => void;

/** Takes in the answer to `read`. Returns the file as it was when it was opened, which may be missing. */
export async function receiveFile(agent: Agent, kind: CheckKind, begin: (file: Fact) => Sink): Promise<Fact> {
  const file = parseFact(agent.poll() ?? (await agent.answer()));
  if (file.kind === "missing") return file;
  if (file.kind !== "file") throw badAnswer();
  const sink = begin(file);
  for (let position = 0; ; ) {
    const header = agent.poll() ?? (await agent.answer());
    if (header === "end") return file;
    const [, from, count] = /^data (\d{1,15}) (\d{1,15})$/.exec(header) ?? [];
    const [offset, length, check] = [Number(from), Number(count), new Check(kind)];
    if (!(offset >= position && offset + length <= file.size)) throw badAnswer();
    position = offset;
    await agent.receive(length, (bytes) => {
      check.update(bytes);
      sink(bytes, position);
      position += bytes.length;
    });
    if ((agent.poll() ?? (await agent.answer())) !== check.text())
      throw new CodedError("EIO", "it changed while it was being read, or was damaged on the way");
  }
}
