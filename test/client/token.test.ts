import { randomUUID } from "node:crypto";
import { expect, test, vi } from "vitest";
import { compiled, sdkOf } from "../harness/compiled.js";
import { deskSpec, secondsFromNow, tokenFor } from "../harness/end-users.js";
import { startGateway } from "../harness/gateway.js";
import { startServer } from "../harness/server.js";

const files = await compiled(deskSpec);
const sdk = sdkOf(files);
const server = await startServer(files);
const apiKey = await server.loaded.createKey({ scope: "public" });
const connect = (token, options) => sdk.createClient({ url: server.url, apiKey, token, ...options });
const sub = randomUUID();
const good = await tokenFor({ sub, org: "acme" });
const expired = await tokenFor({ sub, org: "acme", exp: secondsFromNow(-1) });
const opening = { org: "acme", title: "first" };

test("a client with a token needs no actor, and its calls still share requests", async () => {
  const { url, seen } = await startGateway(server.url);
  const { ticket } = connect(async () => good, { url });
  const ids = [randomUUID(), randomUUID(), randomUUID()];
  await Promise.all(ids.map((id) => ticket.write.was_opened(id, opening)));
  expect(seen.map(({ path }) => path)).toContain("/_calls");
  expect((await connect(good).ticket.get(ids[2])).data.author).toBe(sub);
  expect(await connect(() => null).ticket.get(ids[2])).toBeNull();
  await expect(ticket.write.was_moved(ids[0], { org: "x" })).rejects.toMatchObject({
    name: "AuthError",
    code: "forbidden",
  });
});

test("after a 401 it asks for a new token, once", async () => {
  const renewing = vi.fn(({ refresh }) => (refresh ? good : expired));
  await connect(renewing).ticket.write.was_opened(randomUUID(), opening);
  const stuck = vi.fn(() => expired);
  const refusal = { name: "AuthError", code: "invalid_token", outcomeUnknown: false };
  await expect(connect(stuck).ticket.write.was_opened(randomUUID(), opening)).rejects.toMatchObject(refusal);
  for (const { mock } of [renewing, stuck]) expect(mock.calls).toEqual([[{ refresh: false }], [{ refresh: true }]]);
});

test("a token function that fails is tried again, and a write that was never sent is not in doubt", async () => {
  const offline = () => Promise.reject(new Error("offline"));
  expect(await connect(vi.fn(() => good).mockImplementationOnce(offline)).tally.length("global")).toBe(0);
  const write = (token, options) =>
    connect(token, { retries: 0, ...options }).ticket.write.was_opened(randomUUID(), opening);
  await expect(write(offline)).rejects.toMatchObject({
    message: expect.stringContaining("offline"),
    outcomeUnknown: false,
  });
  await expect(write(() => new Promise(() => {}), { timeoutMs: 20 })).rejects.toMatchObject({ outcomeUnknown: false });
  await expect(write(`Bearer ${good}`)).rejects.toMatchObject({
    code: "invalid_token",
    message: expect.not.stringContaining(good),
  });
  expect(() => connect(Promise.resolve(good))).toThrow("token must be");
  expect(() => connect(good, { url: "localhost:1717" })).toThrow("must start with http");
});

test("a watch goes on with a new token when its own expires, and throws when access ends", async () => {
  const id = randomUUID();
  await connect(good).ticket.write.was_opened(id, opening);
  const brief = await tokenFor({ sub, org: "acme", exp: secondsFromNow(2) });
  const token = vi.fn(({ refresh }) => (refresh || token.mock.calls.some(([asked]) => asked.refresh) ? good : brief));
  const states = connect(token).ticket.watch(id)[Symbol.asyncIterator]();
  expect((await states.next()).value.data.title).toBe("first");
  await vi.waitFor(() => expect(token).toHaveBeenCalledWith({ refresh: true }), { timeout: 10_000 });
  await server.write(`/ticket/${id}/was_renamed`, { title: "second" });
  expect((await states.next()).value.data.title).toBe("second");
  await server.write(`/ticket/${id}/was_moved`, { org: "other" });
  await expect(states.next()).rejects.toMatchObject({ name: "AuthError", code: "forbidden" });
});
