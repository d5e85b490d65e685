export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Runs each contender in turn, several times over, so that a slow spell of the machine hits them alike. */
export async function interleave(contenders, rounds, warmUps = 1) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = -warmUps; round < rounds; round++) {
    for (const [name, run] of Object.entries(contenders)) {
      const result = await run();
      // The rounds before the first only warm up.
      if (round >= 0) results[name].push(result);
    }
  }
  return results;
}

/** The quotient of the two medians, which are the figures that stand beside it in a report. */
export const ratio = (tops, bottoms) => median(tops) / median(bottoms);

export async function milliseconds(run) {
  const started = performance.now();
  await run();
  return performance.now() - started;
}

export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** One line of the report. A target is `{least}` or `{most}`. */
export function report(what, value, target, detail) {
  const met = value >= (target?.least ?? -Infinity) && value <= (target?.most ?? Infinity);
  const wanted = target ? `${target.least ? `≥ ${target.least}` : `≤ ${target.most}`}${met ? "" : ", missed"}` : "";
  console.log(`| ${what} | ${figure(value)} | ${wanted} | ${detail} |`);
}
