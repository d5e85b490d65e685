#!/usr/bin/env node
import { main } from "./program.js";

await main(["spec", ...process.argv.slice(2)]);
