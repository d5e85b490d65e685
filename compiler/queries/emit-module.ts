/** Queries in `module.mjs`. */
import { arrayCode, type Code, js, literal, objectCode } from "../emit/code.js";
import type { FunctionParts } from "../emit/source-file.js";
import { existing, kindsOf, type Shape } from "../infer/shape.js";
import type { Query } from "../ir/queries.js";
import { fieldsOf, type TypedField } from "./fields.js";

const fieldCode = ({ name, values }: TypedField): Code =>
  objectCode([js`name: ${name}`, js`kinds: ${arrayCode(kindsOf(existing(values)).map(literal))}`]);

/**
 * The `queries` member of an aggregate type or a projection, if it has any. `item` is the shape of its state or row. Adds
 * to `functions` those that the member refers to.
 */
export function queryMembers(queries: readonly Query[], item: Shape, stem: Code, functions: FunctionParts[]): Code[] {
  const entries = queries.map((query, index) => {
    const values = js`query${index}Of${stem}`;
    const reads = [...query.by, ...(query.orderBy ? [query.orderBy] : [])].map(({ keys }) =>
      keys.reduce((code, key) => js`own(fieldsOf(${code}), ${key})`, js`item`),
    );
    functions.push({
      name: values,
      parameters: { item: js`unknown` },
      returns: js`unknown`,
      body: [js`return ${arrayCode(reads)};`],
    });
    const { by, orderBy } = fieldsOf(query, item);
    const members = [
      js`by: ${arrayCode(by.map(fieldCode))}`,
      ...(orderBy ? [js`orderBy: ${fieldCode(orderBy)}`] : []),
      js`values: ${values}`,
    ];
    return js`[${query.name}, ${objectCode(members)}]`;
  });
  return entries.length > 0 ? [js`queries: new Map(${arrayCode(entries)})`] : [];
}
