/** A summary of the inferred types of states and rows, for tools that show them as tables. */

export interface FieldType {
  /** The keys that lead to it from the top of the state or the row. */
  readonly keys: readonly string[];
  /** Of its values other than null. For a list, it is that of the elements. `any` stands for several types too. */
  readonly type: "string" | "number" | "boolean" | "object" | "any";
  readonly is_list?: true | undefined;
  /** It may be missing or null. */
  readonly is_optional?: true | undefined;
  /** Present if it can only have one of these values. */
  readonly choices?: readonly (string | number | boolean)[];
}

export interface TableType {
  readonly kind: "aggregate" | "projection";
  readonly name: string;
  /** The fields at the top come first. Those of nested objects follow, as far as there is room. */
  readonly fields: readonly FieldType[];
}
