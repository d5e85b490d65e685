/** A field of a state or a row, as queries and unique constraints name it. */
import type { Step, Target } from "../ir.js";
import { stepInto } from "./resolve.js";
import type { Shape } from "./shape.js";

export const nameOf = ({ keys }: Target): string => keys.join(".");

export const stepsOf = ({ keys }: Target): Step[] => keys.map((name) => ({ kind: "field", name }));

export const shapeAt = (item: Shape, field: Target): Shape =>
  stepsOf(field).reduce((shape, step) => stepInto(shape, step, false), item);
