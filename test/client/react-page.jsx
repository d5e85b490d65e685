/** The page of react.test.ts. It is bundled beside the generated code, for the server and for the browser. */
import { StrictMode, useState } from "react";
import { hydrateRoot } from "react-dom/client";
import { renderToString } from "react-dom/server";
import { createClient } from "./client.js";
import { useAggregate, useEvents } from "./react.js";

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
