import fc from "fast-check";
import { skipOutsideSuite } from "./sample.ts";

fc.configureGlobal({ seed: Number(process.env.SEED ?? 22), numRuns: 200 });
skipOutsideSuite();
