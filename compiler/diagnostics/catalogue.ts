export type Severity = "error" | "warning";

interface Entry {
  readonly severity: Severity;
  /** What the code means, for the manual. */
  readonly summary: string;
  /** The fix, where the check has no more exact one to offer. */
  readonly hint: string;
}

const error = (summary: string, hint: string): Entry => ({ severity: "error", summary, hint });
const warning = (summary: string, hint: string): Entry => ({ severity: "warning", summary, hint });

export const catalogue = {
  invalid_encoding: error("The file is neither UTF-8 nor UTF-16.", "Save the file as UTF-8."),
  invalid_json: error("The file is not JSON.", "Comments and trailing commas are allowed; the rest must be JSON."),
  duplicate_key: error("An object has the same key twice.", "Remove or rename one of the two."),
  inexact_number: error("A number cannot be held without changing it.", "Write it as a string."),
  too_deep: error("Something is nested past its limit.", "Flatten it, or split it in two."),
  too_large: error(
    "A list of operands, predicates or guards has over 256 elements, or a schema has about 1,000 alternatives and levels in a row.",
    "Simplify it, or split it in two.",
  ),
  missing_file: error(
    "An `$include` or a `$ref` names a file that does not exist.",
    "A path is relative to the file that it is written in.",
  ),
  invalid_include: error(
    "An `$include` is malformed, circular or out of place, or the spec reached a server with one still in it.",
    'Write it like {"$include": "./order.json"}.',
  ),

  wrong_type: error("A value has the wrong JSON type for its place.", "Give a value of the type that is named."),
  missing_key: error("An object lacks a key that it needs.", "Add the key."),
  unknown_key: error("An object has a key that the format does not define.", "Remove the key."),
  conflicting_keys: error("An object has keys that exclude each other.", "Keep one of them."),
  invalid_name: error("A name is reserved, or cannot stand in a URL.", "Choose another name."),
  unknown_aggregate_type: error("An aggregate type is named that the spec lacks.", "Define it, or remove the name."),
  missing_agent_types: error(
    "The spec has no `agent_types`. Local commands only warn, and use `user`, `admin` and `system`.",
    'List who writes events: "agent_types": ["user", "admin", "system"].',
  ),
  missing_schema: error(
    "An event has no `schema`. Local commands only warn, and accept any object.",
    'Describe its data: "schema": {"type": "object", "properties": {…}}.',
  ),
  reserved_event: error("A reserved event has a setting that only the system may make.", "Keep only its handler."),

  ambiguous_name: error(
    "A name in `renamed_from` is also an event of the type, or a former name of another.",
    "Stored events of that name can mean only one event. Remove it from one of the two.",
  ),
  invalid_upcast: error(
    "An upcast reads the state, or may give no data at all.",
    'Make the data from "$.data" and "$.metadata".',
  ),
  upcast_mismatch: error(
    "An upcast cannot give what the next version's schema needs.",
    "Make the upcast and the next version's schema agree.",
  ),
  upcast_may_mismatch: warning(
    "For some old events, an upcast gives data that the next version's schema refuses.",
    'Give a value that always fits, with "$coalesce" for a missing one, or widen the next version\'s schema.',
  ),
  retired_event: error("A reaction emits a retired event.", "Emit another event, or remove the reaction."),

  invalid_schema: error("A JSON Schema keyword has a value that it cannot take.", "See JSON Schema draft 2020-12."),
  unsupported_keyword: error("A JSON Schema keyword is outside the supported set.", "Remove the keyword."),
  unknown_keyword: warning(
    "A schema has a keyword that JSON Schema does not define. It is ignored, and reported once for each name.",
    'Fields belong in "properties". Start a keyword of your own with "x-".',
  ),
  unknown_format: warning(
    "A `format` is none of draft 2020-12's. It is ignored, and reported once for each name.",
    'Add a "pattern" that checks it.',
  ),
  invalid_ref: error(
    "A `$ref` is remote, points at nothing, or leads back to itself without descending into the data.",
    'Put the schema in the spec\'s "$defs", and refer to it as "#/$defs/name".',
  ),
  required_not_declared: warning(
    "`required` names a field that looks misspelt, or that the schema forbids, so that good events are refused.",
    'Declare it in "properties".',
  ),
  invalid_pattern: error(
    "A pattern is not an ECMA-262 regular expression, or would take too long to compile.",
    "In JSON, a backslash is written twice.",
  ),

  unknown_operation: error("A handler holds something that is no Tick operation.", "See the list in docs/tick.md."),
  unknown_predicate: error("A condition holds something that is no predicate.", "See the list in docs/tick.md."),
  too_many_operations: error("A handler has more than 100 operations.", "Split the event in two."),
  invalid_path: error("A path does not parse.", 'To store this text as it is, write {"$literal": "…"}.'),
  invalid_target: error("A target is not a list of keys joined by dots.", 'Write it like "profile.name".'),
  unbound_variable: error(
    "A path starts with a variable that nothing binds.",
    'Bind it with "let" or "as". To store this text as it is, write {"$literal": "…"}.',
  ),
  unbound_merge_element: warning("A `$merge` element is an unbound variable, and is skipped.", "Bind or remove it."),
  deprecated_state_path: warning("A path starts with `$.state`.", 'Start it with "@".'),
  suspicious_literal: warning(
    "Something that looks like a misspelt operator or predicate is read as plain data.",
    'To keep it as data without this warning, wrap it in {"$literal": …}.',
  ),

  invalid_source: error(
    "A projection's source cannot be found as it is written, or a path starts with no source.",
    "See the forms of a source in docs/projections.md.",
  ),
  too_many_sources: error("A projection has more than ten sources, or includes.", "Split it in two."),
  unknown_geo_type: error("A `geo` names a type that is neither built in nor in `geo_types`.", "Define it there."),

  always_fails: error("An operation cannot succeed, whatever the event and the state.", "Mend or remove it."),
  path_not_in_schema: warning("A path names a field that the schema does not declare.", "Declare it in the schema."),
  path_may_be_missing: warning(
    "A required path leads to something optional. Where it is missing, the write is refused.",
    'Add "?" to skip it when it is missing.',
  ),
  state_never_written: warning("A state field is read that no handler writes.", "Write it in a handler."),
  type_mismatch: warning(
    "An operation or predicate may meet a value of the wrong type.",
    "Make the schemas and handlers agree on one type.",
  ),
  impossible_comparison: warning("A comparison can never hold.", "Compare with a value that can occur."),
  unknown_event_type: error("An event is named that its aggregate type lacks.", "Define it, or name another."),
  invalid_duration: error("A delay or a timeout is malformed, or outside its bounds.", 'Write it like "30m" or "24h".'),
  implication_cycle: error(
    "Events imply each other in a circle.",
    'Remove one of the implications, or make it a "schedule".',
  ),
  emit_mismatch: error(
    "A template can never give the id or the data that its target needs.",
    "Make the template and the target's schema agree.",
  ),
  emit_may_mismatch: warning(
    "A template may give an id or data that its target refuses. An implication then refuses the write, and a saga's step fails.",
    "Add a condition that rules it out, or widen the target's schema.",
  ),
  missing_timeout: warning(
    "A saga's step awaits an answer, and does not say for how long.",
    'Add "timeout_ms" beside "await".',
  ),
  timeout_without_await: warning(
    "A saga's step has a `timeout_ms`, and awaits nothing.",
    'Add "await", or remove "timeout_ms".',
  ),
  path_as_text: warning(
    "Text looks like a path without its `$.`, or like a placeholder such as `{{name}}`. It is stored as it is.",
    'Start a path with "$." or "@.", and join text with "$concat".',
  ),
  similar_field: warning(
    "A handler writes a field whose name is a near miss of another field's.",
    "Correct it, or give the two names that differ more.",
  ),
  emit_unknown_field: warning(
    "A template gives a key that its target does not declare, and that looks like one which it does.",
    "Correct the key, or declare it.",
  ),
  emit_out_of_bounds: warning(
    "A constant in a template is outside its target's bounds, pattern or format, so the event is refused.",
    "Change the value, or widen the target's schema.",
  ),
  never_an_id: warning(
    "A template's id is text or an object that its target never takes as an id, such as an e-mail address.",
    'Use a value that holds the id, or give the target an "id_pattern".',
  ),
  prev_without_await: warning(
    "A saga reads `$prev` before any step has awaited an answer.",
    'Read an earlier step\'s event from "$context".',
  ),
  failure_completes_step: warning(
    "A saga awaits an event that is named like a failure, is not in `fail_on`, and is never told from success.",
    'Move it to "fail_on".',
  ),
  implication_too_deep: warning(
    "A chain of unconditional implications passes the depth limit, so the write that starts it is refused.",
    "Emit some of these events from an earlier one, or let a saga take over.",
  ),
  saga_triggers_itself: warning(
    "A saga emits its own trigger, directly or through other reactions. It runs three times, and is then cut off.",
    'Emit another event. To make a saga recur, "schedule" its trigger.',
  ),
  state_before_trigger: warning(
    "An implication reads from `@` a field that its own trigger changes. It gets the old value, the same for a whole batch.",
    'Read it from "$after".',
  ),
  already_created: error(
    "A reaction emits a creating event to an aggregate that certainly exists.",
    "Emit it to another id, or emit an event that does not create.",
  ),
  created_again: warning(
    "A reaction emits a creating event to the same id each time, so it succeeds only once.",
    "Give each its own id, or add a condition.",
  ),
  never_comes: warning(
    "A saga or a schedule waits for an event that `creates` or `internal` rules out.",
    "Wait for another event.",
  ),
  invalid_query: error(
    "A query has too many fields, or one that is malformed, is never written, or cannot be matched or sorted.",
    'Name fields that hold text, numbers or booleans, like {"by": ["org"], "order_by": "updated_at"}.',
  ),
  invalid_unique: error(
    "A `unique` constraint has no fields, or one that is malformed or that no handler writes.",
    'List fields of the state, like ["org", "profile.email"].',
  ),
  weak_secret: error(
    "An issuer's `secret` is shorter than 32 bytes.",
    'Make one with "openssl rand -hex 32", and keep it out of the spec: {"env": "TOKEN_SECRET"}.',
  ),
  unknown_claim: error(
    "A rule reads a claim of `$auth` that is neither in `auth.claims` nor one of the registered claims.",
    'Declare it under "properties" in "auth.claims".',
  ),
  rule_never_holds: warning(
    "An access rule can never be true, so it lets nobody in.",
    'In a rule, a comparison with a missing or null value is never true. Test for one with "exists".',
  ),
  rule_ignores_state: warning(
    "A write rule reads neither `@` nor `$.id`, on an event that does not create. It opens every aggregate of the type.",
    'Compare a field of "@" with "$auth", or mark the event with "creates". If every aggregate is meant, add {"exists": "@"} to the rule.',
  ),
  rule_trusts_input: warning(
    "A rule reads a field of the state that an end user can set to anything, through an event whose own rule does not check it.",
    "Check the value in the event's rule, or keep it out of the state.",
  ),
  invalid_wasm: error(
    "The `.wasm` file beside the spec is no module, lacks an export, imports something, or starts with too much memory.",
    "Build it again.",
  ),
  timestamp_overwritten: warning(
    "A handler writes `created_at` or `updated_at`, which are set after every event.",
    "Remove the operation, or write to another field.",
  ),
} satisfies Record<string, Entry>;

export type DiagnosticCode = keyof typeof catalogue;
