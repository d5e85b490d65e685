import type { Remedy, Touched } from "../../runtime/contract/compiler.js";

export type Severity = "breaking" | "warning" | "compatible";

/** Breaking: stored events or streams no longer fit, or cannot be reached. Warning: writes that passed may now be refused. */
export const severities = {
  aggregate_type_removed: "breaking",
  event_type_removed: "breaking",
  version_removed: "breaking",
  versions_reordered: "breaking",
  required_field_added: "breaking",
  type_changed: "breaking",
  additional_properties_forbidden: "breaking",
  field_forbidden: "breaking",
  singleton_removed: "breaking",
  id_pattern_changed: "breaking",
  ids_split: "breaking",
  meaning_changed: "warning",
  enum_narrowed: "warning",
  bound_narrowed: "warning",
  constraint_added: "warning",
  not_compared: "warning",
  writers_narrowed: "warning",
  operators_changed: "warning",
  creation_required: "warning",
  unique_added: "warning",
  access_changed: "warning",
  query_changed: "warning",
  added: "compatible",
  removed: "compatible",
  loosened: "compatible",
  changed: "compatible",
} as const satisfies Record<string, Severity>;

export type ChangeCode = keyof typeof severities;

export interface Change {
  readonly severity: Severity;
  readonly code: ChangeCode;
  readonly message: string;
  /** A JSON pointer into the new spec, or into the old one for something that is gone. */
  readonly pointer: string;
  readonly remedy?: Remedy;
  /** Every breaking change has it. */
  readonly touches?: Touched;
}

export function change(code: ChangeCode, pointer: string, message: string): Change {
  return { severity: severities[code], code, message, pointer };
}
