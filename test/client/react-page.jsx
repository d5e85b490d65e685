/** The page of react.test.ts. It is bundled beside the generated code, for the server and for the browser. */
import { StrictMode, useLayoutEffect, useState } from "react";
import { hydrateRoot } from "react-dom/client";
import { renderToString } from "react-dom/server";
import { createClient } from "./client.js";
import { useAggregate, useCount, useEvents, useQuery } from "./react.js";

function Lines({ client, id, name }) {
  const { data, error, loading } = useAggregate(client.note, id);
  const text = loading ? "loading" : (error?.code ?? data?.lines.join() ?? "none");
  globalThis.renders?.push(`${id} ${text}`);
  return <p id={name}>{text}</p>;
}

function History({ client, id }) {
  return <p id="history">{useEvents(client.note, id).data?.length}</p>;
}

function Page({ client, firstId }) {
  const [id, setId] = useState(firstId);
  globalThis.showNote = setId;
  return (
    <>
      <Lines client={client} id={id} name="first" />
      <Lines client={client} id={id} name="second" />
      <History client={client} id={id} />
    </>
  );
}

function Titled({ client, title, keepPrevious }) {
  const query = client.note.queries.by_title;
  const { data, loading, stale } = useQuery(query, { title }, { limit: 2, keepPrevious });
  const count = useCount(query, { title });
  const text = loading ? "loading" : `${data.items.map((item) => item.data.title)}${stale ? " (stale)" : ""}`;
  useLayoutEffect(() => {
    const seen = keepPrevious ? globalThis.renders.kept : globalThis.renders.plain;
    if (seen.at(-1) !== text) seen.push(text);
  });
  return <p>{`${text} of ${count.data}`}</p>;
}

/** Two lists of the same page. Their arguments are new objects in each render. */
export function showLists(title) {
  globalThis.root.render(
    <StrictMode>
      <Titled client={globalThis.client} title={title} />
      <Titled client={globalThis.client} title={title} keepPrevious />
    </StrictMode>,
  );
}

export const render = (options, id) => renderToString(<Page client={createClient(options)} firstId={id} />);

export function hydrate(options, id) {
  globalThis.renders = [];
  globalThis.client = createClient(options);
  const page = (
    <StrictMode>
      <Page client={globalThis.client} firstId={id} />
    </StrictMode>
  );
  globalThis.root = hydrateRoot(document.querySelector("main"), page);
}
