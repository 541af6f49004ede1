import COMMAND from "./host/command.py";
import FRAMES from "./host/frames.py";
import LAUNCH from "./host/launch.py";
import MAIN from "./host/main.py";
import SESSION from "./host/session.py";
import STREAMS from "./host/streams.py";
import SYSTEM from "./host/system.py";

/**
 * The helper as one program, in which each file uses only those before it. They are compiled one by one, since that
 * reuses the parser's memory, and takes a tenth off the helper's start.
 */
export const SOURCE = [SYSTEM, FRAMES, STREAMS, SESSION, LAUNCH, COMMAND, MAIN]
  .map((file) => `exec(r'''${file}''')`)
  .join("\n");
