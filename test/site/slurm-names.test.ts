import { expect, onTestFinished, test, vi } from "vitest";
import { Slurm } from "../../src/site/slurm/sources.ts";
import { folderOf } from "../support/harness.ts";

test.each(["reservation", "job"])(
  "the names in a %s are checked, even those that are no nodes",
  async (kind) => {
    const programs = folderOf({
      scontrol: `#!/bin/sh
        case "$*" in
          *nodes) printf 'NodeName=n1\\n   State=IDLE\\n' ;;
          *) echo 'ReservationName=7 StartTime=now Nodes=n1,a;b' ;;
        esac`,
      squeue: "#!/bin/sh\necho '7|RUNNING|n1,a;b|7'",
    });
    vi.stubEnv("PATH", programs);
    onTestFinished(() => vi.unstubAllEnvs());
    await expect(new Slurm().source(kind).group("7")).rejects.toThrow('"a;b" is not a host name');
  },
);
