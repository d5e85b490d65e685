const MAX_NAMES = 500;

/** Turns the lookups of one turn of the event loop into one request. */
export function gather<Value>(
  fetch: (names: string[]) => Promise<readonly Value[]>,
): (name: string) => Promise<Value | undefined> {
  let batch: { readonly names: string[]; readonly values: Promise<readonly Value[]> } | undefined;
  return async (name) => {
    if (!batch || batch.names.length === MAX_NAMES) {
      const names: string[] = [];
      const values = new Promise(setImmediate).then(() => {
        if (batch?.names === names) batch = undefined;
        return fetch(names);
      });
      batch = { names, values };
    }
    const index = batch.names.push(name) - 1;
    return (await batch.values)[index];
  };
}
