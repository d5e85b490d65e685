/** What a checked projection means. */
import type { Binding, FieldMatch, Path, Span, Value } from "../ir.js";
import type { Query } from "./queries.js";

export interface Projection {
  readonly name: string;
  readonly description: string | undefined;
  /** There is one row for each aggregate of this type. */
  readonly forEach: string;
  /** In loading order: each source comes after the one that its id is read from. */
  readonly sources: readonly Source[];
  /** `$`: the object that holds every source under its name. */
  readonly root: Binding;
  readonly columns: readonly string[];
  readonly select: Template;
  readonly queries: readonly Query[];
}

export interface Source {
  readonly name: string;
  readonly type: string;
  readonly many: boolean;
  readonly reference: Reference;
  readonly span: Span;
}

/** How a row finds a source's aggregates. */
export type Reference =
  | { readonly kind: "key" }
  | { readonly kind: "literal"; readonly id: string }
  /** A path, cut at each `[*]`. Every part after the first starts at an element of the part before it. */
  | { readonly kind: "path"; readonly parts: readonly [Path, ...Path[]] }
  /** The aggregates whose state holds the row's id under these keys. */
  | { readonly kind: "query"; readonly keys: readonly string[] };

/** A Tick value. Each `$map` and `$lookup` in it is computed first, and the value reads it from a variable. */
export interface Template {
  readonly transforms: readonly Transform[];
  readonly value: Value;
}

export interface Transform {
  readonly result: Binding;
  readonly array: Value;
  readonly item: Binding;
  /** Set for a `$lookup`, whose result comes from the first element that matches. Undefined for a `$map`. */
  readonly where: readonly FieldMatch[] | undefined;
  readonly each: Template;
}
