/** Turns a seed into a list of steps. A seed always gives the same steps, but how they interleave is up to the machine. */
import { EMAILS, HANDLES, IDS, LAST_EDITION } from "./spec.js";

const STEPS = 40;

/** Mulberry32. `below(n)` is a whole number from 0 to n - 1. */
export function randomFrom(seed) {
  let state = seed;
  function below(limit) {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) % limit;
  }
  return { below, pick: (items) => items[below(items.length)] };
}

/** `name` starts the name of every write. */
export function planOf(seed, name, isShared) {
  const { below, pick } = randomFrom(seed);
  const orders = [];
  let count = 0;
  let edition = 0;
  let isLagging = false;

  const event = (type, data) => ({ type, data: { op: `${name}_${++count}`, ...data } });
  const write = (aggregate, id, ...events) => ({ aggregate, id, events });
  const deposit = () => event("deposited", { amount: 1 + below(5) });
  const profile = () => ({ email: pick(EMAILS), handle: pick(HANDLES) });
  function order() {
    const ordered = event("ordered");
    orders.push(ordered.data.op);
    return write("account", pick(IDS), ordered);
  }
  const calls = [
    [4, () => write("account", pick(IDS), deposit())],
    [1, () => write("account", pick(IDS), deposit(), event("promised"), deposit())],
    [1, () => ({ ...write("account", pick(IDS), deposit()), sentTwice: true })],
    [1, () => ({ ...write("account", pick(IDS), deposit()), readsLength: true })],
    [3, () => write("account", pick(IDS), event("withdrew", { amount: 1 + below(9) }))],
    [2, () => write("account", pick(IDS), event("promised"))],
    [1, () => write("account", pick(IDS), event("settled"))],
    [2, order],
    [2, () => (orders.length ? write("payment", pick(orders.slice(-3)), event(pick(["paid", "declined"]))) : order())],
    [2, () => write("member", pick(IDS), event("joined", profile()))],
    [3, () => write("member", pick(IDS), event("changed", profile()))],
    [3, () => ({ aggregate: "account", id: pick(IDS) })],
  ];
  const choose = (choices) => pick(choices.flatMap(([weight, make]) => Array(weight).fill(make)))();
  const burst = () => ({ kind: "call", calls: Array.from({ length: 1 + below(6) }, () => choose(calls)) });

  // Each seed leaves out some kinds of fault, so that the others are not always hidden behind an outage.
  const sometimes = (weight) => (below(4) === 0 ? 0 : weight);
  const steps = [
    [24, burst],
    [sometimes(3), () => ({ kind: "jump", minutes: pick([20, 70, 200]) })],
    [sometimes(2), () => (edition < LAST_EDITION ? { kind: "deploy", edition: ++edition } : burst())],
    [sometimes(1), () => ({ kind: "erase", id: pick(IDS) })],
    [sometimes(2), () => ({ kind: "loseAnswer" })],
    [sometimes(1), () => ({ kind: "kill" })],
  ];
  function failover() {
    isLagging = !isLagging;
    return { kind: isLagging ? "detachReplica" : "promoteReplica" };
  }
  if (isShared) {
    steps.push(
      [sometimes(3), () => ({ kind: "drop", what: pick(["request", "reply", "reply", "connections"]) })],
      [sometimes(3), failover],
    );
  }
  const plan = Array.from({ length: STEPS }, () => ({
    ...(isLagging && below(5) === 0 ? failover() : choose(steps)),
    node: isShared ? below(2) : 0,
    pauseMs: pick([0, 0, 0, 5, 20, 100]),
  }));
  return isLagging ? [...plan, { ...failover(), node: 0, pauseMs: 0 }] : plan;
}
