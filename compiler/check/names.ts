import type { Reporter } from "../diagnostics/reporter.js";
import { quote } from "../diagnostics/wording.js";
import type { Name } from "./reader.js";

const MAX_LENGTH = 128;

type Rule = readonly [broken: RegExp, reason: string];

const everyName: readonly Rule[] = [
  [/^$/, "it is empty"],
  [/[\p{Cc}\p{Cs}\u2028\u2029]/u, "it holds a control character"],
  [new RegExp(`^.{${MAX_LENGTH + 1}}`), `it is longer than ${MAX_LENGTH} characters`],
];

const inUrl: readonly Rule[] = [...everyName, [/^\.\.?$/, "a URL cannot hold it"]];

const rules = {
  "an aggregate type": [
    ...inUrl,
    [/^[_$]/, 'names that start with "_" or "$" are reserved'],
    [/[/:]/, 'it holds "/" or ":"'],
    [/^api$/, "the admin routes have that name"],
  ],
  "an event type": inUrl,
  "an agent type": [...everyName, [/^system_/, 'names that start with "system_" are reserved']],
  "a target type": everyName,
  "a singleton": [...inUrl, [/\//, 'it holds "/"'], [/^(nearby|containing)$/, "a route has that name"]],
  "a projection": [
    ...everyName,
    [/^_|[^a-z\d_]/, 'it may hold only small letters, digits and, after the first, "_"'],
    [/^sqlite_|^json_(each|tree)$/, "SQLite reserves it"],
  ],
  "a source": [...everyName, [/[.[\]?]|^(\*|\$entries)$/, "a path could not name it"]],
  "a column": [
    ...everyName,
    [/^_(key_id|updated_at)$/i, "every table has that column"],
    [/^\$/, 'names that start with "$" are for operators'],
  ],
  "a geo type": [...everyName, [/^(point|polygon)$/, "it is built in"]],
  "a saga's name": everyName,
  "a constraint's name": everyName,
  "a query's name": [...inUrl, [/\//, 'it holds "/"']],
  "a listener's name": everyName,
  "a step's name": [...everyName, [/[.[\]?]/, "a path could not name it"]],
  // Two underscores part the instance, the environment and the name, so that no tenant can name another's variable.
  "a variable's name": [...everyName, [/[^\w]|__|^_/, 'it is letters, digits and single "_" between them']],
  "a guard's code": [...everyName, [/[^\w.-]/, 'it may hold only letters, digits, "_", "-" and "."']],
} satisfies Record<string, readonly Rule[]>;

export function checkName({ text, span }: Name, role: keyof typeof rules, reporter: Reporter): string {
  const broken = rules[role].find(([pattern]) => pattern.test(text));
  if (broken) reporter.report(span, "invalid_name", `${quote(text)} cannot be ${role}: ${broken[1]}`);
  return text;
}
