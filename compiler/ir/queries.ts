/** What a checked query means. */
import type { Span, Target } from "../ir.js";

/** An indexed list of an aggregate type's states, or of a projection's rows. */
export interface Query {
  readonly name: string;
  readonly description: string | undefined;
  /** The fields whose values the caller must give. */
  readonly by: readonly Target[];
  /** Without it, items are in the order of their ids. */
  readonly orderBy: Target | undefined;
  readonly span: Span;
}
