import { contract } from "./contract.ts";

contract("test ranks, with --helper=sh", { options: ["--test-size=3", "--helper=sh"] });
