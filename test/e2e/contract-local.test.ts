import { contract } from "./contract.ts";

contract("test ranks", { options: ["--test-size=3"] });
