import { randomUUID } from "node:crypto";
import { SignJWT } from "jose";
import { closed, specOf } from "./compiled.js";
import { callerOf } from "./server.js";

export const ISSUER = {
  issuer: "https://id.example.test",
  audience: "desk",
  secret: "thirty-two bytes or more, to be safe",
};

export const secondsFromNow = (seconds) => Math.floor(Date.now() / 1000) + seconds;

/** A token of ISSUER. A claim that is given as undefined is left out. */
export function tokenFor(claims, { key = Buffer.from(ISSUER.secret), header = { alg: "HS256" } } = {}) {
  const usual = { iss: ISSUER.issuer, aud: ISSUER.audience, sub: randomUUID(), exp: secondsFromNow(3600) };
  return new SignJWT({ ...usual, ...claims }).setProtectedHeader(header).sign(key);
}

export function unsigned(token) {
  return `${Buffer.from('{"alg":"none"}').toString("base64url")}.${token.split(".")[1]}.`;
}

/** Requests with a public key and, if one is given, a token. Writes name no actor. */
export function callerWith(url, publicKey, token) {
  const { call } = callerOf(url, publicKey);
  const send = (method, path, body, headers) => call(method, path, body, { "x-j17-token": token, ...headers });
  return {
    call: send,
    get: (path) => send("GET", path),
    write: (path, data = {}, metadata, headers) => send("POST", path, { data, metadata }, headers),
    batch: (path, events, metadata) => send("POST", path, { events, metadata }),
    /** The text that a live stream has sent so far, and whether it has ended. */
    async watch(path, { headers, body } = {}) {
      const stopping = new AbortController();
      const response = await fetch(url + path, {
        method: body ? "POST" : "GET",
        headers: {
          authorization: `Bearer ${publicKey}`,
          accept: "text/event-stream",
          ...(token && { "x-j17-token": token }),
          ...headers,
        },
        body,
        signal: stopping.signal,
      });
      const stream = { status: response.status, text: "", hasEnded: false, stop: () => stopping.abort() };
      const read = async () => {
        for await (const chunk of response.body) stream.text += Buffer.from(chunk);
      };
      const end = () => Object.assign(stream, { hasEnded: true });
      read().then(end, end);
      return stream;
    },
  };
}

const text = { type: "string" };
const sameOrg = { equals: ["@.org", "$auth.org"] };
const asksOwnOrg = { equals: ["$.where.org", "$auth.org"] };
const isMember = { in: ["$auth.sub", "$project.members"] };
const set = (target, value) => ({ set: { target, value } });

/** Tickets belong to the token's organisation. Notes belong to a project, whose members the backend keeps. */
export const deskSpec = specOf(
  {
    ticket: {
      access: {
        read: sameOrg,
        history: { and: [sameOrg, { equals: ["$auth.role", "agent"] }] },
        write: { and: [sameOrg, { not: { exists: "@.locked" } }] },
      },
      queries: {
        inbox: { by: ["org"], access: asksOwnOrg },
        not_internal: { by: ["org"], access: { not_equals: ["$.where.org", "internal"] } },
        all: { by: [] },
      },
      events: {
        was_opened: {
          creates: true,
          access: { write: { equals: ["$.data.org", "$auth.org"] } },
          schema: closed({ org: text, title: text }),
          handler: [set("org", "$.data.org"), set("title", "$.data.title"), set("author", "$.metadata.actor.id")],
        },
        was_renamed: {
          schema: closed({ title: text }),
          guards: [{ require: { not_equals: ["@.title", "$.data.title"] }, code: "same_title" }],
          handler: [set("title", "$.data.title")],
        },
        was_locked: {
          schema: closed({}),
          handler: [set("locked", true)],
          implications: [{ emit: { aggregate_type: "tally", id: "global", event_type: "counted" } }],
        },
        was_moved: { access: { write: false }, schema: closed({ org: text }), handler: [set("org", "$.data.org")] },
        breached_sla: { internal: true, schema: closed({}), handler: [] },
      },
    },
    project: {
      events: {
        had_members_set: {
          schema: closed({ members: { type: "array", items: text } }),
          handler: [set("members", "$.data.members")],
        },
      },
    },
    note: {
      access: {
        with: { project: { type: "project", id: { $coalesce: ["@.project", "$.data.project"] } } },
        read: isMember,
        history: isMember,
        write: isMember,
      },
      queries: { of_project: { by: ["project"], access: isMember } },
      events: {
        was_taken: { creates: true, schema: closed({ project: text }), handler: [set("project", "$.data.project")] },
        was_edited: { schema: closed({ text }), handler: [set("text", "$.data.text")] },
      },
    },
    tally: {
      access: { read: true },
      events: { counted: { schema: closed({}), handler: [{ increment: { target: "n" } }] } },
    },
  },
  {
    auth: { issuers: [ISSUER], claims: closed({ org: text, role: { enum: ["agent", "customer"] } }, []) },
    projections: {
      titles: {
        for_each: "ticket",
        sources: { ticket: "$key" },
        select: { org: "$.ticket.org", title: "$.ticket.title" },
        access: { read: sameOrg },
      },
      owners: {
        for_each: "ticket",
        sources: { ticket: "$key" },
        select: { owner: { org: "$.ticket.org" } },
        queries: { of: { by: ["owner.org"], access: { equals: ["$.where.owner.org", "$auth.org"] } } },
      },
      notes: {
        for_each: "note",
        sources: { note: "$key" },
        select: { project: "$.note.project" },
        access: { with: { project: { type: "project", id: "@.project" } }, read: isMember },
        queries: { of_project: { by: ["project"], access: isMember } },
      },
      private: { for_each: "ticket", sources: { ticket: "$key" }, select: { title: "$.ticket.title" } },
    },
  },
);
