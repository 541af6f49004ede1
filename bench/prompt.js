import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { ENV } from "./measure.js";

/** The time from a line of the prompt to its gathered answer. Its CPU and memory are not measured. */
export function promptTool(argv, hosts) {
  return {
    name: "a line of the prompt",
    argv,
    prepare: async (tool) => {
      const child = spawn(tool.argv[0], tool.argv.slice(1), { env: ENV, stdio: ["pipe", "pipe", "inherit"] });
      const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
      tool.ask = async () => {
        child.stdin.write("/bin/echo ok\n");
        const answer = [];
        while (answer.length < 4) answer.push((await lines.next()).value);
        if (!answer[1].endsWith(`(${hosts})`) || answer[3] !== "ok")
          throw new Error(`the prompt said: ${answer}`);
      };
      await tool.ask();
      return () => once(child.stdin.end() && child, "exit");
    },
    measure: async ({ ask }, { repeats }) => {
      const started = performance.now();
      for (let done = 0; done < repeats; done++) await ask();
      return { wall: (performance.now() - started) / 1000 / repeats, cpu: Number.NaN, memory: Number.NaN };
    },
  };
}
