// The shop's order, as a careful person would reduce it: in place, with no generic code, and without changing an event.

function indexOf(items, sku) {
  for (let index = 0; index < items.length; index++) if (items[index].sku === sku) return index;
  return -1;
}

const copyItem = ({ sku, price, quantity }) => ({ sku, price, quantity });

export function evolveByHand(state, { type, data, metadata }) {
  switch (type) {
    case "was_placed":
      state.status = "placed";
      state.customer_id = metadata.actor.id;
      state.email = data.email;
      state.items = data.items.map(copyItem);
      if (data.gift_note !== undefined) state.gift_note = data.gift_note;
      break;
    case "had_item_added":
      state.items = (state.items ?? []).filter((item) => item.sku !== data.sku);
      state.items.push(copyItem(data));
      state.edits = (state.edits ?? 0) + 1;
      break;
    case "had_quantity_changed":
      for (const item of state.items ?? []) if (item.sku === data.sku) item.quantity = data.quantity;
      state.edits = (state.edits ?? 0) + 1;
      break;
    case "had_item_removed": {
      const index = state.items ? indexOf(state.items, data.sku) : -1;
      if (index >= 0) {
        state.last_removed = state.items[index];
        state.items = state.items.filter((item) => item.sku !== data.sku);
      }
      state.edits = (state.edits ?? 0) + 1;
      break;
    }
    case "had_note_added":
      state.notes ??= [];
      state.notes.push({ text: data.text, by: metadata.actor.type, at: metadata.timestamp });
      break;
    case "was_paid":
      state.payment = { amount: (state.payment?.amount ?? 0) + data.amount, method: data.method };
      if (state.status === "placed") state.status = "paid";
      break;
    case "was_shipped": {
      let complete = true;
      for (const item of state.items ?? []) {
        if (data.skus.includes(item.sku)) item.tracking_code = data.tracking_code;
        complete &&= item.tracking_code !== undefined;
      }
      state.status = complete ? "shipped" : "partly_shipped";
      break;
    }
    case "was_cancelled":
      state.status = "cancelled";
      if (data.reason !== undefined) state.cancel_reason = data.reason;
      break;
  }
  state.created_at ??= metadata.timestamp;
  state.updated_at = metadata.timestamp;
}

export function replayByHand(events) {
  const state = {};
  for (const event of events) evolveByHand(state, event);
  return state;
}
