import { expect, onTestFinished, test, vi } from "vitest";
import { Slurm } from "../../src/site/slurm/sources.ts";
import { folderOf } from "../support/harness.ts";

test.each(["reservation", "job"])(
  "the names in a %s are checked, even those that sinfo lacks",
  async (kind) => {
    const programs = folderOf({
      sinfo: "#!/bin/sh\necho 'n1|n1|batch|(null)'",
      scontrol: "#!/bin/sh\necho 'ReservationName=7 Duration=1 Nodes=n1,a;b'",
      squeue: "#!/bin/sh\necho '7|RUNNING|n1,a;b|7'",
    });
    vi.stubEnv("PATH", programs);
    onTestFinished(() => vi.unstubAllEnvs());
    await expect(new Slurm().source(kind).group("7")).rejects.toThrow('"a;b" is not a host name');
  },
);
