/** The singleton that a literal id declares, if it is not an id already. It may start with its aggregate type. */
export function singletonNamedBy(text: string, aggregateTypes: readonly string[]): string | undefined {
  const colon = text.indexOf(":");
  const id = colon > 0 && aggregateTypes.includes(text.slice(0, colon)) ? text.slice(colon + 1) : text;
  return id === "global" ||
    /^[\da-f]{8}-[\da-f]{4}-[457][\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}(:[a-z\d]{1,10})?$/i.test(id)
    ? undefined
    : id;
}
