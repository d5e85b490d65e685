// Three cards are started at once on a board that has room for two.
// With `j17 dev examples/task-board/spec.json` running:  J17_API_KEY=<its key> npx tsx examples/task-board/app.ts
import { createClient, RefusedError } from "../../generated/task-board/index.js";

const me = crypto.randomUUID();
const { board, member, $projections } = createClient({
  url: process.env.J17_URL ?? "http://127.0.0.1:1717",
  apiKey: process.env.J17_API_KEY ?? "",
  actor: { type: "user", id: me },
});

const id = crypto.randomUUID();
await board.batch(id, [
  { type: "was_created", data: { name: "Launch", wip_limit: 2 } },
  { type: "had_card_added", data: { title: "Write the post", points: 3 } },
  { type: "had_card_added", data: { title: "Record the demo", points: 3 } },
  { type: "had_card_added", data: { title: "Tag the release", points: 3 } },
]);

// A guard sees the state that its event is applied to, so racing writers need no lock and no retry.
async function start(number: number): Promise<void> {
  try {
    await board.write.had_card_started(id, { number });
  } catch (error) {
    if (!(error instanceof RefusedError && error.code === "wip_limit_reached")) throw error;
    console.log(`One card has to wait: ${error.message}`);
  }
}
await Promise.all([1, 2, 3].map(start));

const doing = (await board.get(id))?.data.doing ?? [];
console.log(`${doing.length} cards are under way.`);

// One read joins the cards with the names of their owners.
await member.write.was_named(me, { name: "Dana" });
const standup = await $projections.standup.get(id, { synchronous: true });
console.log(`They belong to ${standup?.data.under_way.map(({ owner }) => owner).join(" and ")}.`);

await board.batch(
  id,
  doing.map(({ number }) => ({ type: "had_card_finished", data: { number } })),
);

const state = (await board.get(id))?.data;
console.log(`${state?.points_done} of ${state?.points_planned} points are done.`);
