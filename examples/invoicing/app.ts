// An invoice from draft to payment. The spec does the sums, and says which transfers to leave out.
// With `j17 dev examples/invoicing/spec.json` running:  J17_API_KEY=<its key> npx tsx examples/invoicing/app.ts
import { createClient, RefusedError } from "../../generated/invoicing/index.js";

const { invoice, customer, $projections } = createClient({
  url: process.env.J17_URL ?? "http://127.0.0.1:1717",
  apiKey: process.env.J17_API_KEY ?? "",
  actor: { type: "user", id: crypto.randomUUID() },
});

const euros = (cents = 0): string => (cents / 100).toLocaleString("en", { style: "currency", currency: "EUR" });

const acme = crypto.randomUUID();
await customer.write.was_registered(acme, { name: "Acme", office: { lat: 52.5163, lng: 13.3777 } });

const number = `INV-${Date.now()}`;
await invoice.batch(number, [
  { type: "was_drafted", data: { customer: "Acme", customer_id: acme, currency: "EUR", tax_percent: 19 } },
  { type: "had_line_set", data: { description: "Design", quantity: 2.5, unit_cents: 8999 } },
  { type: "had_line_set", data: { description: "Hosting", quantity: 3, unit_cents: 1250 } },
  { type: "was_issued", data: { due_on: "2030-01-31" } },
]);
const issued = (await invoice.get(number))?.data;
console.log(`${euros(issued?.net_cents)} and ${euros(issued?.tax_cents)} tax make ${euros(issued?.total_cents)}.`);

// On the way through Berlin: who is within walking distance, and what do they owe?
for (const { id, distance, properties } of await customer.nearby({ lat: 52.5251, lng: 13.3694, radius: 2000 })) {
  const account = await $projections.account.get(id, { synchronous: true });
  console.log(
    `${properties.name} is ${Math.round(distance)} m away, and owes ${euros(account?.data.owed_cents ?? 0)}.`,
  );
}

// The bank reports one transfer twice.
const statement = [
  { reference: "T-1", cents: 20_000 },
  { reference: "T-1", cents: 20_000 },
  { reference: "T-2", cents: 11_235 },
];
for (const transfer of statement) {
  try {
    await invoice.write.had_payment_recorded(number, transfer);
  } catch (error) {
    if (!(error instanceof RefusedError && error.code === "already_recorded")) throw error;
    console.log(`Skipped ${transfer.reference}: ${error.message}`);
  }
}

const settled = (await invoice.get(number))?.data;
console.log(`The invoice is ${settled?.status}, with ${euros(settled?.owed_cents)} owed.`);
