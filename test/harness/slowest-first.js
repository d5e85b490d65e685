import { BaseSequencer } from "vitest/node";

/** The files that take longest. One that started last would run alone, with the other workers idle. */
const SLOWEST = [
  "runtime/reaction-faults",
  "compiler/fuzz",
  "runtime/faults",
  "console/console",
  "compiler/reducers.property",
  "runtime/backups",
  "runtime/wasm",
];

/** Vitest orders files by their last run, but on a fresh clone it can only go by their size. */
export class SlowestFirst extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) => SLOWEST.some((name) => moduleId.endsWith(`/${name}.test.ts`));
    const sorted = await super.sort(files);
    return [...sorted.filter(isSlow), ...sorted.filter((file) => !isSlow(file))];
  }
}
